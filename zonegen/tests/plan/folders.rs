use std::fs;
use std::path::{Path, PathBuf};

use dns_wire::dnssec::{Algorithm, SigningKey};
use lts_server::Zone;
use tempfile::tempdir;
use zonegen::{Kind, Plan, WriteOptions, keys};

use crate::{plan, server, site};

const ROOT_ZONE: &str = "root/zones/lisp.internal.zone";

fn signing() -> WriteOptions {
    let mut options = WriteOptions::default();
    options.sign = true;
    options
}

fn read(out: impl AsRef<Path>, file: &str) -> String {
    fs::read_to_string(out.as_ref().join(file)).unwrap()
}

fn changed(plan: &Plan, out: impl AsRef<Path>, options: &WriteOptions) -> Vec<PathBuf> {
    plan.write(out, options).unwrap().changed
}

fn with_registry() -> String {
    server("lts", "rer", "127.0.2.1", "11.0.0.0/8")
        + &site("acme", "10.1.0.0/16")
        + "etrs = ['127.0.6.1']\n"
}

#[test]
fn a_second_run_changes_only_what_the_plan_changes() {
    let out = tempdir().unwrap();
    let zone = |file| Zone::read(out.path().join(file), &"lisp.internal".parse().unwrap()).unwrap();
    changed(&plan(&with_registry()), &out, &signing());
    let anchor = read(&out, "trust-anchor.ds");
    let serial = zone(ROOT_ZONE).serial();
    assert!(changed(&plan(&with_registry()), &out, &signing()).is_empty());

    let moved = plan(&with_registry().replace("11.0.0.0/8", "12.0.0.0/8"));
    let written = moved.write(&out, &WriteOptions::default()).unwrap();
    let zones = ["b", "c"].map(|digit| format!("rer/zones/{digit}.0.ip4.iid0.lisp.internal.zone"));
    assert_eq!(written.changed, [&zones[0], &zones[1], ROOT_ZONE].map(PathBuf::from));
    assert!(written.signed && written.warnings[0].contains("stays signed"));
    assert!(!out.path().join(&zones[0]).exists());
    assert!(zone(ROOT_ZONE).serial() > serial && zone(ROOT_ZONE).is_signed());
    assert_eq!(read(&out, "trust-anchor.ds"), anchor);
}

#[cfg(unix)]
#[test]
fn secrets_are_private_and_stay_with_their_node() {
    use std::os::unix::fs::PermissionsExt;
    let out = tempdir().unwrap();
    let mut holders = Vec::new();
    for file in changed(&plan(&with_registry()), &out, &signing()) {
        let text = read(&out, file.to_str().unwrap());
        if text.contains("PRIVATE KEY") || text.contains("secret") {
            let mode = fs::metadata(out.path().join(&file)).unwrap().permissions().mode();
            assert_eq!(mode & 0o777, 0o600, "{file:?}");
            holders.push(file.parent().unwrap().to_owned());
        }
    }
    assert_eq!(holders, ["acme", "ms", "ms/keys", "rer/keys", "root/keys"].map(PathBuf::from));
}

#[test]
fn a_run_that_fails_changes_nothing() {
    let out = tempdir().unwrap();
    changed(&plan(""), &out, &WriteOptions::default());
    let before = read(&out, ROOT_ZONE);
    fs::write(out.path().join("acme"), "in the way").unwrap();
    let error = plan(&with_registry()).write(&out, &signing()).unwrap_err();
    assert!(error.to_string().contains("acme"), "{error}");
    assert_eq!(read(&out, ROOT_ZONE), before);
    assert_eq!(fs::read_dir(&out).unwrap().count(), 4);
    assert!(!out.path().join("root/keys").exists());
}

#[test]
fn a_child_of_someone_else_gets_a_delegation_and_no_folder() {
    let key = SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::EcdsaP256)).unwrap();
    let ds = key.public().ds(&"b.0.ip4.iid0.lisp.internal".parse().unwrap()).to_string();
    let digest = ds.rsplit(' ').next().unwrap();
    let child = server("lts", "other", "192.0.2.53", "11.0.0.0/8") + "external = true\n";
    for known in
        [format!("public_keys = ['{}']", key.public()), format!("ds = ['{ds}']"), "".into()]
    {
        let out = tempdir().unwrap();
        let written = plan(&format!("{child}{known}")).write(&out, &signing()).unwrap();
        let root = read(&out, ROOT_ZONE);
        assert!(root.contains("192.0.2.53") && !out.path().join("other").exists());
        assert_eq!(root.contains(digest), !known.is_empty());
        assert_eq!(written.warnings.is_empty(), !known.is_empty());
    }
}

#[test]
fn further_settings_and_keys_reach_the_configs() {
    let out = tempdir().unwrap();
    let more = site("acme", "10.1.0.0/16")
        + "other_keys = ['next']\n"
        + &server("lts", "rer", "127.0.2.1", "11.0.0.0/8")
        + "[lts.config]\nallow_recursion = ['192.0.2.0/24']\ntransfer.notify = ['192.0.2.9:53']";
    changed(&plan(&more), &out, &WriteOptions::default());
    let rer = lts_server::Config::load(out.path().join("rer/config.toml")).unwrap();
    assert_eq!(format!("{:?}", rer.allow_recursion), "[127.0.1.1/32, 192.0.2.0/24]");
    assert_eq!(rer.transfer.notify, ["192.0.2.9:53".parse().unwrap()]);
    let ms = map_server::Config::load(out.path().join("ms/config.toml")).unwrap();
    assert_eq!(ms.sites[0].other_keys, [lisp_wire::Key::new("next")]);
    let kinds: Vec<_> = zonegen::nodes(&out).unwrap().into_iter().map(|(kind, _)| kind).collect();
    assert_eq!(kinds, [Kind::MapServer, Kind::Lts, Kind::Lts]);
}

#[test]
fn a_key_is_not_retired_before_caches_know_the_next() {
    let out = tempdir().unwrap();
    changed(&plan(""), &out, &signing());
    let root = out.path().join("root");
    assert!(keys::retire(&root, None, true).unwrap_err().to_string().contains("only key"));
    let new = keys::add(&root, Some(Algorithm::EcdsaP256)).unwrap();
    assert!(keys::retire(&root, None, false).unwrap_err().to_string().contains("wait 24 more"));
    changed(&plan(""), &out, &signing());
    assert_eq!(read(&out, "trust-anchor.ds").matches(" DS ").count(), 2);
    assert_ne!(keys::retire(&root, None, true).unwrap().tag, new.tag);
    assert_eq!(keys::list(&root).unwrap().len(), 1);
    assert_eq!(keys::add(&root, None).unwrap().public_key.algorithm(), 13);
}

#[test]
fn file_times_do_not_decide_which_key_is_retired() {
    let out = tempdir().unwrap();
    changed(&plan(""), &out, &signing());
    let root = out.path().join("root");
    let first = keys::list(&root).unwrap().remove(0);
    let second = keys::add(&root, None).unwrap();
    let third = keys::add(&root, None).unwrap();
    changed(&plan(""), &out, &signing());
    let newest = std::fs::File::open(&third.file).unwrap();
    newest.set_modified(std::time::UNIX_EPOCH).unwrap();
    let listed: Vec<u16> = keys::list(&root).unwrap().iter().map(|key| key.tag).collect();
    assert_eq!(listed, [first.tag, second.tag, third.tag]);
    assert_eq!(keys::retire(&root, None, true).unwrap().tag, first.tag);

    std::fs::remove_file(third.file.with_extension("follows")).unwrap();
    assert!(keys::retire(&root, None, true).unwrap_err().to_string().contains("give the tag"));
    assert_eq!(keys::retire(&root, Some(second.tag), true).unwrap().tag, second.tag);
}

#[test]
fn the_example_zones_follow_their_plan() {
    let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("../zones");
    let plan = Plan::read(example.join("plan.toml")).unwrap();
    let copy = tempdir().unwrap();
    let files = changed(&plan, &copy, &WriteOptions::default());
    for file in &files {
        fs::copy(example.join(file), copy.path().join(file)).unwrap();
    }
    let cure = "run: lisp-tree zonegen zones/plan.toml --out zones";
    assert_eq!(changed(&plan, &copy, &WriteOptions::default()), [] as [PathBuf; 0], "{cure}");
    let nodes = |folder| zonegen::nodes(folder).unwrap().len();
    assert_eq!(nodes(example.as_path()), nodes(copy.path()), "{cure}");
}

#[test]
fn replicas_of_a_map_server_keep_the_secret_that_they_share() {
    let out = tempdir().unwrap();
    let replicas = server("map_server", "two", "127.0.4.2', '127.0.4.3", "11.0.0.0/8");
    let key = |name: &str| {
        map_server::Config::load(out.path().join(name).join("config.toml")).unwrap().replica_key
    };
    changed(&plan(&replicas), &out, &WriteOptions::default());
    let first = key("two");
    assert!(first.is_some() && key("ms").is_none());
    let files = changed(
        &plan(&(replicas.clone() + &site("a", "11.1.0.0/16"))),
        &out,
        &WriteOptions::default(),
    );
    assert_eq!(files, [PathBuf::from("two/config.toml")]);
    assert_eq!(key("two"), first);

    let other = tempdir().unwrap();
    changed(&plan(&replicas), &other, &WriteOptions::default());
    assert_ne!(
        map_server::Config::load(other.path().join("two/config.toml")).unwrap().replica_key,
        first
    );
}

#[test]
fn the_plans_settings_reach_the_nodes_that_use_them() {
    let text = format!(
        "exceptions = 0\nddt = true\nrtrs = ['192.0.2.7']\nrtr_key = 'relay'\n{}\
         nat.'127.0.4.1' = '10.0.0.4'\n\
         [[resolver]]\nname = 'r'\naddresses = ['192.0.2.5']\nnat.'192.0.2.5' = '10.0.0.5'\n\
         config.itr = [{{ networks = ['192.0.2.0/24'], key_id = 1, key = 'shared' }}]\n{}\
         etrs = ['127.0.6.1']\nsigned_locators = true\nlisp_sec = true\n",
        crate::BASE,
        site("acme", "10.1.0.0/16")
    );
    let plan = Plan::parse("plan", &text).unwrap();
    let out = tempdir().unwrap();
    let unsigned = plan.write(&out, &WriteOptions::default()).unwrap();
    assert!(unsigned.warnings[0].contains("protects only in a signed tree"));
    changed(&plan, &out, &signing());

    let address = |text: &str| text.parse::<std::net::IpAddr>().unwrap();
    let ms = map_server::Config::load(out.path().join("ms/config.toml")).unwrap();
    assert!(ms.narrow && ms.sites[0].signed_locators);
    assert_eq!(ms.rtrs, [address("192.0.2.7")]);
    assert_eq!(ms.rtr_key, Some(lisp_wire::Key::new("relay")));
    assert_eq!(ms.parents, [address("127.0.1.1")]);
    assert_eq!(ms.nat.inside(address("127.0.4.1")), address("10.0.0.4"));
    let root = lts_server::Config::load(out.path().join("root/config.toml")).unwrap();
    assert_eq!(root.map_servers, [address("127.0.4.1")]);
    let resolver = map_resolver::Config::load(out.path().join("r/config.toml")).unwrap();
    assert!(resolver.narrow && read(&out, "r/config.toml").contains("shared"));
    assert_eq!(resolver.nat.inside(address("192.0.2.5")), address("10.0.0.5"));
    assert!(plan.etr_configs().unwrap()[0].lisp_sec);
}
