//! What zonegen refuses, warns of, and puts into files so that mistakes show.

use std::fs;

use lts_server::Zone;
use tempfile::tempdir;
use zonegen::{Error, Plan, WriteOptions};

use crate::{BASE, plan, server, site};

const ROOT_ZONE: &str = "root/zones/lisp.internal.zone";

fn options(sign: bool) -> WriteOptions {
    let mut options = WriteOptions::default();
    options.sign = sign;
    options
}

fn warnings(more: &str) -> Vec<String> {
    plan(more).write(tempdir().unwrap(), &options(true)).unwrap().warnings
}

#[test]
fn every_generated_file_is_refused_when_cut_and_repaired_by_the_next_run() {
    let out = tempdir().unwrap();
    let plan =
        plan(&(site("a", "10.1.0.0/16") + "etrs = ['127.0.6.1']\n" + &site("b", "10.2.0.0/16")));
    for file in plan.write(&out, &options(false)).unwrap().changed {
        let path = out.path().join(&file);
        let whole = fs::read_to_string(&path).unwrap();
        let last_line = whole.trim_end().rfind('\n').unwrap() + 1;
        fs::write(&path, &whole[..last_line]).unwrap();
        let error = lisp_tree_input::read_text(&path, 1 << 20).unwrap_err();
        assert!(matches!(error, lisp_tree_input::Error::Incomplete { .. }), "{file:?}");
        assert_eq!(plan.write(&out, &options(false)).unwrap().changed, [file]);
        assert_eq!(fs::read_to_string(&path).unwrap(), whole);
    }
}

#[test]
fn a_streamed_zone_has_the_derived_records_and_keeps_its_serial() {
    let out = tempdir().unwrap();
    let addresses: Vec<_> = (1..=12).map(|host| format!("127.0.7.{host}")).collect();
    let plan = plan(&server("map_server", "many", &addresses.join("', '"), "2001:db8::/125"));
    plan.write(&out, &options(false)).unwrap();
    let zone = Zone::read(out.path().join(ROOT_ZONE), plan.origin().as_name()).unwrap();
    let no_sites = eid_tree::PrefixMap::<eid_tree::NoSite>::default();
    let derived = Zone::derive(&plan.holdings(0), &no_sites, eid_tree::Node::Origin, zone.serial());
    assert!(zone == derived.unwrap());

    // The last release wrote the records in canonical order, and no end mark.
    let released = format!("; Written by lisp-tree zonegen: the zone.\n{}", zone.to_text());
    fs::write(out.path().join(ROOT_ZONE), released).unwrap();
    plan.write(&out, &options(false)).unwrap();
    assert!(zone == Zone::read(out.path().join(ROOT_ZONE), plan.origin().as_name()).unwrap());
    assert!(plan.write(&out, &options(false)).unwrap().changed.is_empty());
}

#[test]
fn the_size_is_known_before_anything_is_written() {
    let prefixes: Vec<_> = (0..20).map(|index| format!("2001:db8:{index:x}::/125")).collect();
    let plan =
        plan(&server("map_server", "deep", "127.0.7.1', '127.0.7.2", &prefixes.join("', '")));
    for sign in [false, true] {
        let parent = tempdir().unwrap();
        let out = parent.path().join("tree");
        let mut options = options(sign);
        options.max_records = Some(100);
        let Err(Error::TooManyRecords { records, .. }) = plan.write(&out, &options) else {
            panic!("the plan was not refused");
        };
        assert_eq!(fs::read_dir(&parent).unwrap().count(), 0);
        options.max_records = Some(records);
        assert!(matches!(plan.write(&out, &options), Err(Error::ZoneTooLarge { .. })));

        options.max_records = Some(10 * records);
        plan.write(&out, &options).unwrap();
        let zone = Zone::read(out.join(ROOT_ZONE), plan.origin().as_name()).unwrap();
        let written = zone.records().count() as u64;
        assert!(records.abs_diff(written) < written / 20, "{records} for {written}");
    }
}

#[test]
fn the_trees_own_nodes_are_exempt_from_rate_limits() {
    let text = BASE.replace("127.0.", "198.18.")
        + &server("map_server", "leaf", "198.18.5.1', '198.18.5.3", "10.1.0.0/20")
        + "config.rate_limit = { slip = 0, exempt = ['192.0.2.0/24'] }\n"
        + "[[resolver]]\nname = 'r'\naddresses = ['198.18.9.1', '127.0.5.1']\n";
    let out = tempdir().unwrap();
    Plan::parse("plan", &text).unwrap().write(&out, &options(false)).unwrap();
    let root = lts_server::Config::load(out.path().join("root/config.toml")).unwrap();
    assert_eq!(format!("{:?}", root.rate_limit.exempt), "[198.18.9.1/32]");
    let leaf = map_server::Config::load(out.path().join("leaf/config.toml")).unwrap();
    let own = "198.18.1.1/32, 198.18.4.1/32, 198.18.5.1/32, 198.18.5.3/32, 198.18.9.1/32";
    assert_eq!(format!("{:?}", leaf.rate_limit.exempt), format!("[{own}, 192.0.2.0/24]"));
    assert_eq!(leaf.rate_limit.slip, 0);
}

#[test]
fn a_short_site_key_is_a_warning_that_does_not_show_it() {
    let [warning] = &warnings(&(site("a", "10.1.0.0/16") + &site("b", "10.2.0.0/16")))[..] else {
        panic!("expected one warning");
    };
    assert!(warning.contains("site \"a\" (and of 1 more) is short"), "{warning}");
    assert!(!warning.contains("secret"));
    let long = site("a", "10.1.0.0/16").replace("secret", "0123456789abcdef");
    assert_eq!(warnings(&long), [""; 0]);
    assert_eq!(warnings(&(long + "other_keys = ['old']")).len(), 1);
}

#[test]
fn a_ds_record_of_an_unknown_algorithm_is_a_warning() {
    let child = server("lts", "other", "192.0.2.53", "11.0.0.0/8") + "external = true\n";
    let ds = |algorithm| format!("'b.0.ip4.iid0.lisp.internal. DS 7 {algorithm} 2 00ff'");
    assert_eq!(warnings(&format!("{child}ds = [{}]", ds(15))), [""; 0]);
    assert!(warnings(&format!("{child}ds = [{}]", ds(16)))[0].contains("as unsigned"));
    assert!(warnings(&format!("{child}ds = [{}, {}]", ds(15), ds(16)))[0].contains("ignore it"));
}

#[test]
fn a_trust_anchor_is_replaced_only_on_request() {
    let out = tempdir().unwrap();
    let anchor = || fs::read_to_string(out.path().join("trust-anchor.ds")).ok();
    plan("").write(&out, &options(true)).unwrap();
    let first = anchor();
    let renamed = |name: &str| Plan::parse("plan", &BASE.replace("root", name)).unwrap();
    let refusal = renamed("top").write(&out, &options(false)).unwrap_err();
    assert!(matches!(refusal, Error::RootRenamed { .. }), "{refusal}");

    fs::rename(out.path().join("root"), out.path().join("top")).unwrap();
    renamed("top").write(&out, &options(false)).unwrap();
    assert_eq!(anchor(), first);

    fs::remove_dir_all(out.path().join("top/keys")).unwrap();
    assert!(matches!(renamed("top").write(&out, &options(true)), Err(Error::TrustAnchor(_))));
    let mut replacing = options(true);
    replacing.replace_trust_anchor = true;
    renamed("top").write(&out, &replacing).unwrap();
    assert_ne!(anchor(), first);

    for node in ["top", "ms"] {
        fs::remove_dir_all(out.path().join(node).join("keys")).unwrap();
    }
    assert!(!renamed("top").write(&out, &options(false)).unwrap().signed);
    assert_eq!(anchor(), None);
}

#[test]
fn a_managed_plan_leaves_keys_and_the_trust_anchor_alone() {
    let out = tempdir().unwrap();
    plan("").write(&out, &options(true)).unwrap();
    let managed = Plan::parse("plan", &format!("managed = true\n{BASE}")).unwrap();
    let written = managed.write(&out, &options(true)).unwrap();
    assert!(!written.signed && written.steps.is_empty());
    assert!(out.path().join("trust-anchor.ds").exists());
    assert_eq!(zonegen::keys::list(&out.path().join("root")).unwrap().len(), 1);
    let config = fs::read_to_string(out.path().join("ms/config.toml")).unwrap();
    assert_eq!(managed.configs(out.path()).unwrap()["ms"], config);
    let error = Plan::parse("plan", &format!("{BASE}[management]\n")).unwrap_err();
    assert!(error.to_string().contains("managed = true"));
}

#[test]
fn a_site_whose_holes_outgrow_a_datagram_is_a_warning() {
    let sites = |holes: usize| {
        let inner =
            (0..holes).map(|index| site(&format!("hole-{index}"), &format!("10.1.{index}.0/24")));
        (site("cover", "10.1.0.0/16") + &String::from_iter(inner))
            .replace("secret", "0123456789abcdef")
    };
    let most = eid_tree::max_holes("10.1.0.0/16".parse().unwrap());
    assert_eq!(warnings(&sites(most)), [""; 0]);
    let expected = format!("site \"cover\": 10.1.0.0/16 has {} holes", most + 1);
    assert!(warnings(&sites(most + 1))[0].starts_with(&expected));
    let narrowing = Plan::parse("plan", &format!("exceptions = 0\n{BASE}{}", sites(most + 1)));
    assert_eq!(
        narrowing.unwrap().write(tempdir().unwrap(), &options(false)).unwrap().warnings,
        [""; 0]
    );
}
