//! Each fault that `check` must find in files, made by editing a sound folder.

use std::fs;
use std::path::{Path, PathBuf};

use lisp_tree_inspect::check::{self, Kind, Options};
use lisp_tree_node::Now;
use lts_server::{Signer, Zone};
use tempfile::TempDir;
use zonegen::{Plan, WriteOptions};

const PLAN: &str = r#"
lts = [
    { name = "root", addresses = ["127.0.1.1", "127.0.1.2"], prefixes = ["0.0.0.0/0"] },
    { name = "rer", addresses = ["127.0.2.1"], prefixes = ["192.0.0.0/8"] },
]
map_server = [{ name = "ms", addresses = ["127.0.4.1"], prefixes = ["192.0.0.0/22"] }]
"#;
const RER_ZONE: &str = "rer/zones/0.c.ip4.iid0.lisp.internal.zone";
const DAY: u32 = 86_400;

struct Folder(TempDir);

impl Folder {
    fn new(sign: bool) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let mut options = WriteOptions::default();
        options.sign = sign;
        Plan::parse("plan", PLAN).unwrap().write(folder.path(""), &options).unwrap();
        folder
    }

    fn path(&self, file: &str) -> PathBuf {
        self.0.path().join("tree").join(file)
    }

    fn edit(self, file: &str, from: &str, to: &str) -> Self {
        let text = fs::read_to_string(self.path(file)).unwrap();
        assert!(text.contains(from), "{text}");
        fs::write(self.path(file), text.replace(from, to)).unwrap();
        self
    }

    fn signed_ago(self, seconds: u32) -> Self {
        self.signed(seconds, 30 * DAY)
    }

    fn signed(self, seconds_ago: u32, lifetime: u32) -> Self {
        let zone = Zone::read(self.path(RER_ZONE), &"lisp.internal".parse().unwrap()).unwrap();
        let signer = Signer::load(self.path("rer/keys"), lifetime).unwrap();
        let zone = signer.sign(&zone, None, Now::real().unix() - seconds_ago).unwrap();
        fs::write(self.path(RER_ZONE), zone.to_text()).unwrap();
        self
    }

    fn kinds(&self) -> Vec<Kind> {
        let report = check::folder(&self.path(""), &Options::default()).unwrap();
        report.findings.iter().map(|finding| finding.kind).collect()
    }
}

fn replace_keys(folder: &Path, with: &Path) {
    fs::remove_dir_all(folder).unwrap();
    fs::rename(with, folder).unwrap();
}

#[test]
fn a_generated_folder_is_sound() {
    for sign in [false, true] {
        let report = check::folder(&Folder::new(sign).path(""), &Options::default()).unwrap();
        assert_eq!(report.to_string(), "6 zones on 4 servers: 0 errors, 0 warnings\n");
    }
}

#[test]
fn a_child_without_its_zone_is_lame() {
    let shrunk = Folder::new(true).edit("ms/config.toml", "/22", "/23");
    let report = check::folder(&shrunk.path(""), &Options::default()).unwrap();
    let expected = "error: lame-delegation at 127.0.4.1 in 2.0.0.0.0.c.ip4.iid0.lisp.internal. \
                    and 1 more zone\n  \"ms\" does not have this zone\n";
    assert!(report.to_string().starts_with(expected), "{report}");

    let emptied = Folder::new(false);
    fs::remove_file(emptied.path(RER_ZONE)).unwrap();
    assert_eq!(emptied.kinds(), [Kind::LameDelegation]);
}

#[test]
fn glue_must_be_the_childs_addresses() {
    for (file, from, to) in [
        (RER_ZONE, "127.0.4.1", "127.0.4.9"),
        (RER_ZONE, "127.0.2.1", "127.0.2.9"),
        ("ms/config.toml", "\"127.0.4.1\"", "\"127.0.4.1\", \"127.0.4.2\""),
    ] {
        assert_eq!(Folder::new(false).edit(file, from, to).kinds(), [Kind::GlueMismatch]);
    }
}

#[test]
fn a_new_key_needs_a_new_ds() {
    for keys in ["rer/keys", "ms/keys"] {
        let folder = Folder::new(true);
        replace_keys(&folder.path(keys), &Folder::new(true).path(keys));
        assert_eq!(folder.kinds(), [Kind::DsMismatch]);
    }
    let folder = Folder::new(true);
    fs::copy(Folder::new(true).path("trust-anchor.ds"), folder.path("trust-anchor.ds")).unwrap();
    assert_eq!(folder.kinds(), [Kind::DsMismatch; 2]);
    let unsigned = Folder::new(true).edit("ms/config.toml", "keys = \"keys\"", "");
    assert_eq!(unsigned.kinds(), [Kind::DsMismatch]);
}

#[test]
fn signatures_must_fit_and_last() {
    assert_eq!(Folder::new(true).edit(RER_ZONE, "/22", "/21").kinds(), [Kind::BadSignature]);
    assert_eq!(Folder::new(true).signed_ago(20 * DAY).kinds(), []);
    assert_eq!(Folder::new(true).signed_ago(25 * DAY).kinds(), [Kind::ExpiringSignature]);
    assert_eq!(Folder::new(true).signed(0, DAY / 2).kinds(), [Kind::ExpiringSignature]);
    assert_eq!(Folder::new(true).signed_ago(31 * DAY).kinds(), [Kind::ExpiredSignature]);
}

#[test]
fn a_server_that_is_not_here_is_not_passed_over_in_silence() {
    let folder = Folder::new(true);
    fs::remove_dir_all(folder.path("ms")).unwrap();
    assert_eq!(folder.kinds(), [Kind::Unchecked]);
}

#[test]
fn a_prefix_that_the_parent_does_not_delegate_is_found() {
    for more in ["192.0.8.0/24", "10.0.0.0/8", "[7]10.0.0.0/8"] {
        let grown = format!("/22\", \"{more}\"");
        let folder = Folder::new(false).edit("ms/config.toml", "/22\"", &grown);
        let report = check::folder(&folder.path(""), &Options::default()).unwrap();
        assert_eq!(folder.kinds(), [Kind::Undelegated]);
        assert_eq!(report.errors, 1);
        assert!(report.findings[0].message.contains(more), "{report}");
    }
}

#[test]
fn each_half_of_a_rollover_is_found() {
    let folder = Folder::new(true);
    let generate = || {
        Plan::parse("plan", PLAN).unwrap().write(folder.path(""), &Default::default()).unwrap();
    };
    let expect = |words: &str| {
        let report = check::folder(&folder.path(""), &Options::default()).unwrap();
        assert_eq!(folder.kinds(), [Kind::UnfinishedRollover]);
        assert!(report.findings[0].message.contains(words), "{report}");
    };
    let old = zonegen::keys::list(&folder.path("rer")).unwrap()[0].tag;
    let new = zonegen::keys::add(&folder.path("rer"), None).unwrap().tag;
    expect(&format!("no DS record for key {new}"));
    generate();
    expect("retire the old one");
    zonegen::keys::retire(&folder.path("rer"), Some(old), true).unwrap();
    expect(&format!("key {old}, which the zone lacks"));
    generate();
    assert_eq!(folder.kinds(), []);
}

#[test]
fn a_ds_record_of_an_unknown_algorithm_is_named() {
    let folder = Folder::new(true).edit(RER_ZONE, " 15 2 ", " 16 2 ");
    let report = check::folder(&folder.path(""), &Options::default()).unwrap();
    let unsigned = report.findings.iter().find(|found| found.kind == Kind::UnsignedDelegation);
    assert!(unsigned.unwrap().message.contains("unknown algorithm (16)"), "{report}");

    let unknown = "0.0.0.0.0.c.ip4.iid0.lisp.internal. 86400 DS 1 16 2 00ff\n; end of file";
    let folder = Folder::new(true).edit(RER_ZONE, "; end of file", unknown);
    assert_eq!(folder.kinds(), [Kind::BadSignature, Kind::UnknownAlgorithm]);
}

fn report_of(plan: &str) -> String {
    let out = tempfile::tempdir().unwrap();
    Plan::parse("plan", plan).unwrap().write(&out, &WriteOptions::default()).unwrap();
    check::folder(out.path(), &Options::default()).unwrap().to_string()
}

#[test]
fn a_stock_replica_counts_as_its_node() {
    let plan = PLAN.replace("name = \"root\",", "name = 'root', stock = { '127.0.1.2' = 'nsd' },");
    assert_eq!(report_of(&plan), "6 zones on 4 servers: 0 errors, 0 warnings\n");
}

#[test]
fn a_site_with_too_many_holes_is_found() {
    let hosts: Vec<_> = (0..60).map(|host| format!("'192.0.1.{host}'")).collect();
    let cover = "{ name = 'cover', key = 'a', prefixes = ['192.0.0.0/23'] }";
    let holes = format!("{{ name = 'holes', key = 'b', prefixes = [{}] }}", hosts.join(", "));
    let report = report_of(&format!("{PLAN}site = [{cover}, {holes}]"));
    assert!(report.starts_with("warning: too-many-holes at 127.0.4.1"), "{report}");
    assert!(report.contains("192.0.0.0/23 has 60 holes"), "{report}");
}
