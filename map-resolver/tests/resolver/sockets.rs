//! The resolver on real sockets: hickory's transports, reloads and the admin endpoint.
//! Each test has its own 127.60.n.x.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use dns_wire::dnssec::SigningKey;
use eid_tree::Delegation;
use futures_util::future::join_all;
use lisp_tree_daemon::Network;
use lisp_tree_daemon::admin::get;
use lisp_wire::{Key, Prefix};
use map_resolver::{Cause, Config, MapResolver, Mode, Outcome, Tls};
use map_server::{MapServer, Site};
use tempfile::TempDir;

use crate::plan::new_key;
use crate::{MODES, SECOND, prefix};

const PORT: u16 = 10053;
const TLS_PORT: u16 = 10853;

/// A signed tree of one Map-Server at x.1, with a certificate for that address and for x.3.
struct Tree {
    range: u8,
    folder: TempDir,
    _server: MapServer,
}

fn host(range: u8, host: u8) -> IpAddr {
    [127, 60, range, host].into()
}

fn write(folder: &Path, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
    std::fs::write(folder.join(name), text).unwrap();
    folder.join(name)
}

impl Tree {
    async fn start(range: u8) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let pem = new_key();
        let write = |name, text: String| write(folder.path(), name, text);
        let names = [host(range, 1).to_string(), host(range, 3).to_string(), "tree.test".into()];
        let identity = rcgen::generate_simple_self_signed(names).unwrap();
        let certificate = write("tls.crt", identity.cert.pem());
        let key = write("tls.key", identity.signing_key.serialize_pem());
        write("hints", format!("@ 60 NS ns1\nns1 60 A {}\n", host(range, 1)));
        write("anchor", format!("@ DNSKEY {}\n", SigningKey::from_pem(&pem).unwrap().public()));
        write("key.pem", pem);

        let whole = vec![prefix("0.0.0.0/0")];
        let mut config = map_server::Config::new("server", vec![host(range, 1)], whole);
        config.dns_port = PORT;
        config.keys = Some(folder.path().into());
        let tls = format!("port = {TLS_PORT}\ncertificate = {certificate:?}\nkey = {key:?}");
        config.tls = Some(toml::from_str(&tls).unwrap());
        config.sites = vec![Site::new("site", vec![prefix("20.0.0.0/16")], Key::new("key"))];
        config.allow_recursion = vec![host(range, 2).into()];
        // Nothing answers at x.9.
        config.delegations =
            vec![Delegation::new(vec![host(range, 9)], vec![prefix("30.0.0.0/8")])];
        let _server = MapServer::start(&config, None, Network::default()).await.unwrap();
        Self { range, folder, _server }
    }

    fn config(&self, mode: Mode) -> Config {
        let mut config = Config::new("resolver", vec![host(self.range, 2)], mode);
        config.root_hints = Some(self.folder.path().join("hints"));
        config.trust_anchor = Some(self.folder.path().join("anchor"));
        // A busy machine must not look like loss.
        config.dns_port = PORT;
        config.limits.retry_ms = 2000;
        config
    }

    fn tls(&self, server_name: Option<&str>) -> Option<Tls> {
        let mut tls = Tls::new(self.folder.path().join("tls.crt"));
        tls.port = TLS_PORT;
        tls.server_name = server_name.map(String::from);
        Some(tls)
    }
}

/// Looks up `count` addresses of the site at once.
async fn expect_site(resolver: &MapResolver, count: u32) {
    let address = |n: u32| Prefix::host(0, (0x1400_0000 + n).to_be_bytes().into());
    for resolution in join_all((0..count).map(|n| resolver.resolve(address(n)))).await {
        let Outcome::Negative(negative) = resolution.outcome else { panic!("{resolution:?}") };
        assert_eq!((negative.prefix, negative.secure), (prefix("20.0.0.0/16"), true));
    }
}

async fn cause(resolver: &MapResolver) -> Cause {
    let outcome = resolver.resolve(prefix("20.0.0.1")).await.outcome;
    if let Outcome::Failed(failure) = outcome { failure.cause } else { panic!("{outcome}") }
}

#[tokio::test]
async fn bursts_resolve_in_both_modes_with_and_without_tls() {
    let tree = Tree::start(1).await;
    for mode in MODES {
        for tls in [None, tree.tls(None), tree.tls(Some("tree.test"))] {
            let mut config = tree.config(mode);
            let port = tls.as_ref().map_or(PORT, |tls| tls.port);
            config.tls = tls;
            let resolver = MapResolver::embed(&config).await.unwrap();
            expect_site(&resolver, 150).await;
            let steps = resolver.trace(prefix("20.0.0.1")).await.steps;
            let server = SocketAddr::new(host(1, 1), port).to_string();
            assert_eq!(serde_json::to_value(&steps).unwrap()[0]["server"], server);
        }
    }
}

#[tokio::test]
async fn a_silent_subtree_holds_up_no_other_query_over_tls() {
    let tree = Tree::start(7).await;
    let mut config = tree.config(Mode::Recursive);
    config.tls = tree.tls(None);
    let resolver = MapResolver::embed(&config).await.unwrap();
    expect_site(&resolver, 1).await;
    let silent =
        ["30.0.0.1", "30.0.0.2", "30.0.0.3"].map(|address| resolver.resolve(prefix(address)));
    tokio::select! {
        biased;
        _ = join_all(silent) => panic!("the silent subtree came first"),
        healthy = resolver.trace(prefix("20.0.0.1")) => assert_eq!(healthy.steps.len(), 1),
    }
}

#[tokio::test]
async fn a_certificate_for_another_name_or_by_another_authority_is_refused() {
    let tree = Tree::start(2).await;
    let other = Tree::start(3).await;
    for tls in [tree.tls(Some("other.test")), other.tls(Some("tree.test"))] {
        let mut config = tree.config(Mode::Iterative);
        config.tls = tls;
        assert_eq!(cause(&MapResolver::embed(&config).await.unwrap()).await, Cause::Unreachable);
    }
}

#[tokio::test]
async fn a_reload_takes_up_a_new_anchor_and_a_bad_one_changes_nothing() {
    let tree = Tree::start(4).await;
    let other = Tree::start(5).await;
    let mut config = tree.config(Mode::Iterative);
    config.threads = 2;
    let resolver = MapResolver::start(&config).await.unwrap();
    let page = async |target| get(resolver.admin_addresses()[0], target).await.unwrap();
    expect_site(&resolver, 3).await;

    write(tree.folder.path(), "anchor", "\n@ DS 1 15");
    assert!(resolver.reload(&config).unwrap_err().to_string().contains("anchor:2"));
    expect_site(&resolver, 3).await;
    assert_eq!(page("/health").await.0, 200);
    let status: serde_json::Value = serde_json::from_str(&page("/status").await.1).unwrap();
    assert_eq!(status["round_trips"]["items"][0]["server"], "127.60.4.1");

    config.trust_anchor = other.config(Mode::Iterative).trust_anchor;
    resolver.reload(&config).unwrap();
    assert!(matches!(cause(&resolver).await, Cause::Bogus(_)));
    let (code, problem) = page("/health").await;
    assert!(code == 503 && problem.contains("trust anchor"), "{problem}");
    assert!(page("/metrics").await.1.contains("resolver_lookups_total{result=\"negative\"} 6"));

    resolver.stop().await;
    MapResolver::start(&config).await.expect("its ports are free again");
}

struct Unbound(Child);

impl Drop for Unbound {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[tokio::test]
#[ignore = "needs unbound"]
async fn unbound_can_be_the_upstream_over_udp_and_tls() {
    let tree = Tree::start(6).await;
    let folder = tree.folder.path();
    let [server, upstream] = [host(6, 1), host(6, 3)];
    let settings = format!(
        "server:\n interface: {upstream}@{PORT}\n interface: {upstream}@{TLS_PORT}\n \
         tls-port: {TLS_PORT}\n tls-service-pem: tls.crt\n tls-service-key: tls.key\n \
         directory: {folder:?}\n chroot: \"\"\n username: \"\"\n pidfile: \"\"\n use-syslog: no\n \
         do-not-query-localhost: no\n outgoing-interface: {upstream}\n do-ip6: no\n \
         module-config: iterator\n \
         stub-zone:\n name: lisp.internal\n stub-addr: {server}@{PORT}\n \
         stub-zone:\n name: .\n stub-addr: {server}@{PORT}\n"
    );
    let mut command = Command::new("unbound");
    command.arg("-dc").arg(write(folder, "unbound.conf", settings)).stderr(Stdio::null());
    let _unbound = Unbound(command.spawn().unwrap());
    for _ in 0..300 {
        if tokio::net::TcpStream::connect((upstream, PORT)).await.is_ok() {
            break;
        }
        tokio::time::sleep(SECOND / 10).await;
    }
    for (port, tls) in [(PORT, None), (TLS_PORT, tree.tls(None))] {
        let mut config = tree.config(Mode::Recursive);
        config.root_hints = None;
        config.upstreams = vec![(upstream, port).into()];
        config.tls = tls;
        let resolver = MapResolver::embed(&config).await.unwrap();
        expect_site(&resolver, 20).await;
        let outside = resolver.resolve(prefix("2001:db8::1")).await.outcome;
        assert!(
            matches!(outside, Outcome::Negative(negative) if negative.secure && negative.prefix.length() == 0)
        );
    }
}
