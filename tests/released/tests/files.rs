//! What a release has written still opens and serves: its plan, zones, keys, configs and store.
//!
//! `write.sh` had the release write these files with its clock a year behind. So their signatures
//! and registrations have run out already, and the passing of time changes nothing here.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use lisp_tree_daemon::Network;
use lisp_tree_lab::{Itr, Tree};
use lisp_wire::{Algorithm, Authentication, CONTROL_PORT, Key, LocatorSet};
use lisp_wire::{Record, Registration, RegistrationKind};
use map_resolver::Outcome;
use map_server::{MapServer, status};
use tempfile::TempDir;
use tokio::net::UdpSocket;
use tokio::sync::Mutex;
use zonegen::{Plan, WriteOptions};

const RELEASE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/written/434f26e");
const RESOLVERS: [&str; 2] = ["iterative", "recursive"];
const CHANNEL: &str = "(192.0.2.1,233.252.0.1)";

/// The files name their addresses, so only one test at a time can serve them.
static ADDRESSES: Mutex<()> = Mutex::const_new(());

/// Every file below `folder`, by its path from there.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let entry = entry.unwrap();
        let name = PathBuf::from(entry.file_name());
        if entry.path().is_dir() {
            files.extend(files_in(&entry.path()).iter().map(|file| name.join(file)));
        } else {
            files.push(name);
        }
    }
    files
}

/// A copy of the folder that the release has written, with its store unpacked.
fn written_tree() -> TempDir {
    let original = Path::new(RELEASE).join("tree");
    let copy = TempDir::new().unwrap();
    for file in files_in(&original) {
        let target = copy.path().join(file.to_str().unwrap().trim_end_matches(".gz"));
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        let mut bytes = lisp_tree_input::open(original.join(file), 64 << 20).unwrap();
        std::io::copy(&mut bytes, &mut File::create(target).unwrap()).unwrap();
    }
    copy
}

/// The files that cannot be made again: the signing keys and the store.
fn irreplaceable(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut contents = BTreeMap::new();
    for file in files_in(folder) {
        if let Some("pem" | "redb") = file.extension().and_then(|text| text.to_str()) {
            let bytes = fs::read(folder.join(&file)).unwrap();
            contents.insert(file, bytes);
        }
    }
    contents
}

/// The trust anchor's records, without the comments around them.
fn trust_anchor(folder: &Path) -> Vec<String> {
    let text = fs::read_to_string(folder.join("trust-anchor.ds")).unwrap();
    text.lines().filter(|line| line.contains(" DS ")).map(String::from).collect()
}

async fn status_of(server: &MapServer) -> status::Status {
    let (_, json) = server.endpoint().get("/status").await;
    serde_json::from_str(&json).unwrap()
}

/// Requires both resolvers to validate `eid` as `expected`: a prefix, with its locators if any.
async fn expect_validated(tree: &Tree, eid: &str, expected: &str) {
    for name in RESOLVERS {
        let resolution = tree.resolver(name).unwrap().resolve(eid.parse().unwrap()).await;
        let found = match resolution.outcome {
            Outcome::Mapping(mapping) if mapping.secure => {
                let locators: Vec<_> = mapping.locators.as_locators().ips().collect();
                format!("{} {locators:?}", mapping.prefix)
            }
            Outcome::Negative(negative) if negative.secure => negative.prefix.to_string(),
            other => panic!("{eid} at {name} is not validated: {other}"),
        };
        assert_eq!(found, expected, "{eid} at {name}");
    }
}

/// Looks up what needs no ETR, in the zones of the Map-Server, the RER and the root.
async fn expect_stored_answers(tree: &Tree) {
    expect_validated(tree, "192.0.2.1", "192.0.2.0/25 [127.62.6.1]").await;
    expect_validated(tree, "2001:db8:1::1", "2001:db8:1::/48 [127.62.6.1]").await;
    expect_validated(tree, "192.0.2.193", "192.0.2.192/27").await;
    expect_validated(tree, "192.128.0.1", "192.128.0.0/9").await;
    expect_validated(tree, "10.0.0.1", "0.0.0.0/1").await;
    for name in RESOLVERS {
        let resolver = tree.resolver(name).unwrap().addresses()[0];
        let mut itr = Itr::new(resolver, None).await.unwrap();
        let reply = itr.request(CHANNEL.parse().unwrap()).await.unwrap();
        let list = &reply.records[0].locators[0].address;
        assert!(list.contains("127.62.7.1"), "{list} at {name}");
    }
}

/// Sends a Map-Register of the office's ETR that is older than any which the release has taken.
async fn replay_map_register(map_server: IpAddr) {
    let etr: IpAddr = "127.62.6.1".parse().unwrap();
    let mut locators = LocatorSet::default();
    locators.push_ip(etr, 1, 100, true);
    let prefix: lisp_wire::Prefix = "192.0.2.0/25".parse().unwrap();
    let record = Record::new(prefix, 10, locators.as_locators());
    let register = Registration::new(RegistrationKind::Register, 1, [record].into());
    let mut bytes = Vec::new();
    let key = Key::new("office-example-key");
    register.encode(&key, Authentication::new(Algorithm::HmacSha256), &mut bytes);
    let socket = UdpSocket::bind((etr, 0)).await.unwrap();
    socket.send_to(&bytes, (map_server, CONTROL_PORT)).await.unwrap();
}

#[tokio::test]
async fn the_store_opens_whole_and_again_after_it_has_been_written() {
    let _addresses = ADDRESSES.lock().await;
    let folder = written_tree();
    let config = map_server::Config::load(folder.path().join("ms/config.toml")).unwrap();
    for _ in 0..2 {
        let server = MapServer::start(&config, None, Network::default()).await.unwrap();
        let (code, problems) = server.endpoint().get("/health").await;
        assert_eq!(code, 200, "{problems}");
        let registrations = status_of(&server).await.registrations.items;
        let found: Vec<_> = registrations
            .iter()
            .map(|row| format!("{} {} {} {}", row.site, row.prefix, row.from, row.proxy_reply))
            .collect();
        let expected = [
            "office 192.0.2.0/25 127.62.6.1 true",
            "branch 192.0.2.128/26 127.62.6.2 false",
            "office 2001:db8:1::/48 127.62.6.1 true",
            "viewers (192.0.2.1,233.252.0.1) 127.62.7.1 true",
        ];
        assert_eq!(found, expected);

        // The Map-Request is answered after the Map-Register has been dealt with.
        let address = server.addresses()[0];
        replay_map_register(address).await;
        let mut itr = Itr::new(address, None).await.unwrap();
        itr.lookup("192.0.2.1".parse().unwrap()).await.unwrap();
        let refusals = status_of(&server).await.refusals.items;
        let reasons: Vec<_> = refusals.iter().map(|refusal| refusal.reason.as_str()).collect();
        assert_eq!(reasons, ["replay"]);
        server.stop().await;
    }
}

#[tokio::test]
async fn the_folder_serves_as_it_is_and_validates_under_its_trust_anchor() {
    let _addresses = ADDRESSES.lock().await;
    let folder = written_tree();
    let tree = Tree::start(folder.path(), Network::default()).await.unwrap();
    expect_stored_answers(&tree).await;
    tree.stop().await;
}

#[tokio::test]
async fn zonegen_brings_the_folder_up_to_date_and_keeps_anchor_keys_and_store() {
    let _addresses = ADDRESSES.lock().await;
    let folder = written_tree();
    let before = irreplaceable(folder.path());
    assert_eq!(before.len(), 4, "{:?}", before.keys());
    let anchor = trust_anchor(folder.path());
    assert_eq!(anchor.len(), 1);
    let plan = Plan::read(Path::new(RELEASE).join("plan.toml")).unwrap();
    let mut options = WriteOptions::default();
    options.sign = true;
    plan.write(folder.path(), &options).unwrap();

    assert_eq!(trust_anchor(folder.path()), anchor);
    let after = irreplaceable(folder.path());
    assert!(before.keys().eq(after.keys()), "{:?}", after.keys());
    for (file, bytes) in &before {
        assert!(after[file] == *bytes, "{} has changed", file.display());
    }
    // zonegen has written the ETRs' folders too, so the site without proxy replies now resolves.
    let tree = Tree::start(folder.path(), Network::default()).await.unwrap();
    expect_stored_answers(&tree).await;
    expect_validated(&tree, "192.0.2.129", "192.0.2.128/26 [127.62.6.2]").await;
    tree.stop().await;
}
