//! What a run reports: the files that change, and the steps in their order.

use std::fs;

use tempfile::{TempDir, tempdir};
use zonegen::changes::{Caution, Step};
use zonegen::{Plan, WriteOptions, Written, keys};

use crate::{BASE, server, site};

/// A generated folder.
struct Folder(TempDir);

impl Folder {
    fn new(more: &str, sign: bool) -> Self {
        let folder = Self(tempdir().unwrap());
        let mut options = WriteOptions::default();
        options.sign = sign;
        plan(more).write(&folder.0, &options).unwrap();
        folder
    }

    fn change_to(&self, more: &str) -> Written {
        plan(more).write(&self.0, &WriteOptions::default()).unwrap()
    }
}

fn plan(more: &str) -> Plan {
    let resolver = "[[resolver]]\nname = 'r'\naddresses = ['127.0.5.1']\n";
    Plan::parse("plan", &format!("{BASE}{resolver}{more}")).unwrap()
}

fn steps(written: &Written) -> String {
    let brief = |step: &Step| match step {
        Step::Start { node, .. } => format!("start {node}"),
        Step::Reload { node } => format!("reload {node}"),
        Step::Register { from, to, sites, .. } => format!("{} {from}>{to}", sites.join("+")),
        Step::Install { file, .. } => format!("install {}", file.display()),
        Step::Wait { .. } => "wait".into(),
        Step::Stop { node, .. } => format!("stop {node}"),
        Step::RetireKey { node } => format!("retire {node}"),
        Step::Caution(Caution::Circular { .. }) => "circular".into(),
        Step::Caution(Caution::AnswersAtOnce { .. }) => "at once".into(),
        Step::Caution(Caution::NoKeyKept { .. }) => "no key kept".into(),
        Step::Caution(Caution::ZoneChanges { .. }) => "zone changes".into(),
    };
    written.steps.iter().map(brief).collect::<Vec<_>>().join(", ")
}

fn files(written: &Written) -> Vec<String> {
    written.files.iter().map(|file| format!("{:?} {}", file.change, file.path.display())).collect()
}

fn acme() -> String {
    site("acme", "20.1.0.0/16") + "etrs = ['127.0.6.1']\n"
}

fn map_server(name: &str, host: u8, prefixes: &[&str]) -> String {
    server("map_server", name, &format!("127.0.4.{host}"), &prefixes.join("', '"))
}

#[test]
fn a_new_tree_starts_from_the_leaves() {
    let more = map_server("a", 2, &["20.0.0.0/8"]) + &acme();
    let written = plan(&more).write(tempdir().unwrap(), &WriteOptions::default()).unwrap();
    assert_eq!(steps(&written), "start a, start ms, start root, start acme, start r");
}

#[test]
fn each_change_has_its_order() {
    let a = |prefixes: &[&str]| map_server("a", 2, prefixes) + &acme();
    let b = |prefixes: &[&str]| map_server("b", 3, prefixes);
    let [moving, stays, other] = ["20.0.0.0/8", "21.0.0.0/8", "22.0.0.0/8"];
    let level = server("lts", "rer", "127.0.2.1", "16.0.0.0/4");
    let cases = [
        // The gainer, the routers, the parent and the loser, whichever name sorts first.
        (
            a(&[moving, stays]) + &b(&[other]),
            a(&[stays]) + &b(&[other, moving]),
            "reload b, reload acme, acme a>b, reload root, reload a",
        ),
        (
            a(&[stays]) + &b(&[other, moving]),
            a(&[moving, stays]) + &b(&[other]),
            "reload a, reload acme, acme b>a, reload root, reload b",
        ),
        (
            a(&[moving]),
            b(&[moving]) + &acme(),
            "start b, reload acme, acme a>b, reload root, wait, stop a",
        ),
        (a(&[moving]), a(&[moving]) + &level, "start rer, reload root"),
        (a(&[moving]) + &level, a(&[moving]), "reload root, wait, stop rer"),
        // A Map-Server gives a part away, and takes it back.
        (
            a(&[moving]),
            a(&[moving]) + &b(&["20.1.0.0/16"]),
            "start b, reload acme, acme a>b, reload a",
        ),
        (
            a(&[moving]) + &b(&["20.1.0.0/16"]),
            a(&[moving]),
            "at once, reload a, reload acme, acme b>a, wait, stop b",
        ),
        (
            a(&[moving]),
            a(&[moving]).replace("127.0.4.2", "127.0.4.2', '127.0.4.9"),
            "reload a, start a, reload root, reload acme",
        ),
        (a(&[moving]), a(&[moving]).replace("secret", "another"), "reload a, reload acme"),
        (a(&[moving]), map_server("a", 2, &[moving]), "reload a, stop acme"),
        (b(&[other]), b(&["22.1.0.0/16"]), "zone changes, reload root, reload b"),
        (b(&[other]), b(&[other]).replace("'b'", "'c'"), "stop b, start c"),
    ];
    for (old, new, expected) in cases {
        assert_eq!(steps(&Folder::new(&old, false).change_to(&new)), expected, "{old}\n{new}");
    }

    let folder = Folder::new(&(a(&[moving]) + &b(&[other])), false);
    let swapped = folder.change_to(&(a(&[other]) + &b(&[moving])));
    assert!(steps(&swapped).starts_with("circular"), "{}", steps(&swapped));
}

#[test]
fn a_rollover_lists_its_keys_and_turns_the_order_round() {
    for (node, first, second) in [
        ("ms", "reload ms, reload root, wait, retire ms", "reload root, reload ms"),
        ("root", "reload root, reload r, wait, retire root", "reload r, reload root"),
    ] {
        let folder = Folder::new("", true);
        let home = folder.0.path().join(node);
        let old = keys::list(&home).unwrap()[0].tag;
        let new = keys::add(&home, None).unwrap().tag;
        let written = folder.change_to("");
        assert!(files(&written).contains(&format!("Added {node}/keys/{new:05}.pem")));
        assert_eq!(steps(&written), first);

        keys::retire(&home, Some(old), true).unwrap();
        let written = folder.change_to("");
        assert!(files(&written).contains(&format!("Removed {node}/keys/{old:05}.pem")));
        assert_eq!(steps(&written), second);
    }
}

#[test]
fn a_dry_run_reports_the_same_and_writes_nothing() {
    let folder = Folder::new(&server("lts", "rer", "127.0.2.1", "11.0.0.0/8"), true);
    let new = server("lts", "rer", "127.0.2.1", "12.0.0.0/8");
    let mut options = WriteOptions::default();
    options.dry_run = true;
    let dry = plan(&new).write(&folder.0, &options).unwrap();
    let expected = [
        "Removed rer/zones/b.0.ip4.iid0.lisp.internal.zone",
        "Added rer/zones/c.0.ip4.iid0.lisp.internal.zone",
        "Changed root/zones/lisp.internal.zone",
    ];
    assert_eq!(files(&dry), expected);
    let real = folder.change_to(&new);
    assert_eq!(files(&real), expected);
    assert_eq!(real.steps, dry.steps);

    let parent = tempdir().unwrap();
    options.sign = true;
    assert!(!plan("").write(parent.path().join("tree"), &options).unwrap().files.is_empty());
    assert_eq!(fs::read_dir(&parent).unwrap().count(), 0);
}

#[test]
fn a_stock_replica_starts_before_the_parent_names_it() {
    let rer = server("lts", "rer", "127.0.2.1", "11.0.0.0/8");
    let with_knot =
        rer.replace("127.0.2.1", "127.0.2.1', '127.0.2.2") + "stock.'127.0.2.2' = 'knot'\n";
    let folder = Folder::new(&rer, true);
    let written = folder.change_to(&with_knot);
    assert_eq!(steps(&written), "reload rer, install rer/stock/127.0.2.2.conf, reload root");
    // The secret is kept, and the catalog zone spares Knot a new config for new zones.
    assert_eq!(files(&folder.change_to(&with_knot)), [""; 0]);
    assert_eq!(
        steps(&folder.change_to(&with_knot.replace("11.0.0.0/8", "10.0.0.0/7")))
            .matches("install")
            .count(),
        0
    );
    assert!(files(&folder.change_to(&rer)).contains(&"Removed rer/stock/127.0.2.2.conf".into()));
}
