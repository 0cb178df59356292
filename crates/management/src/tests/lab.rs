//! One managed tree in this process. Each replica runs from its own copy of its folder.

use std::collections::BTreeMap;
use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hyper::Method;
use lisp_tree_daemon::{Nat, Network};
use lisp_tree_inspect::check;
use lisp_tree_lig::Itr;
use lisp_tree_node::Now;
use lisp_wire::Key;
use serde_json::Value;
use tempfile::TempDir;
use zonegen::{Plan, WriteOptions};

use crate::api::{self, Report};
use crate::bundle::Bundle;
use crate::client::Target;
use crate::operator::{self, Difference, Options, Run};
use crate::tls::Credentials;
use crate::{Agent, CallError, Client, Error};

pub(super) const SECRET: &str = "a secret that is long enough";
pub(super) const RESOLVER: u8 = 3;
/// The address of every site's ETR.
pub(super) const ETR: u8 = 4;

pub(super) struct Lab {
    /// The tree has the addresses 127.61.`network`.x.
    network: u8,
    pub(super) dns_port: u16,
    home: TempDir,
    plan: Option<Plan>,
    agents: BTreeMap<u8, Agent>,
    /// The replicas whose `--listen` is not the host that names them.
    listens_on: BTreeMap<u8, u8>,
    etr: Option<lisp_tree_etr::Server>,
}

impl Lab {
    pub(super) fn new(network: u8) -> Self {
        let home = tempfile::tempdir().unwrap();
        Self {
            network,
            dns_port: 10053,
            home,
            plan: None,
            agents: BTreeMap::new(),
            listens_on: BTreeMap::new(),
            etr: None,
        }
    }

    pub(super) fn address(&self, host: u8) -> IpAddr {
        [127, 61, self.network, host].into()
    }

    pub(super) fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.home.path().join(relative)
    }

    pub(super) fn out(&self) -> PathBuf {
        self.path("tree")
    }

    /// A plan's entry for a server. `kind` is `lts` or `map_server`.
    pub(super) fn server(&self, kind: &str, name: &str, hosts: &[u8], prefixes: &[&str]) -> String {
        let addresses: Vec<String> =
            hosts.iter().map(|&host| self.address(host).to_string()).collect();
        format!("[[{kind}]]\nname = '{name}'\naddresses = {addresses:?}\nprefixes = {prefixes:?}\n")
    }

    /// A root at .1, the resolver, and the site `office` with 10.1.0.0/16.
    pub(super) fn base(&self) -> String {
        let root = self.server("lts", "root", &[1], &["0.0.0.0/0"]);
        let resolver = format!(
            "[[resolver]]\nname = 'resolver'\naddresses = ['{}']\n",
            self.address(RESOLVER)
        );
        format!("{resolver}{}{root}", site("office", "10.1.0.0/16"))
    }

    pub(super) fn parse(&self, top: &str, entries: &str) -> Plan {
        Plan::parse("plan", &format!("{top}\ndns_port = {}\n{entries}", self.dns_port)).unwrap()
    }

    /// Changes the plan, and does what `lisp-tree zonegen` does.
    pub(super) fn generate(&mut self, entries: &str) {
        let plan = self.parse("managed = true", entries);
        plan.write(self.out(), &WriteOptions::default()).unwrap();
        operator::write_folders(&plan, &self.out()).unwrap();
        self.plan = Some(plan);
    }

    pub(super) fn plan(&self) -> &Plan {
        self.plan.as_ref().unwrap()
    }

    pub(super) fn listen_on(&mut self, host: u8, inside: u8) {
        self.listens_on.insert(host, inside);
    }

    /// Starts the replica at `host`. Its folder is copied there the first time only.
    pub(super) async fn start(&mut self, node: &str, host: u8) {
        let folder = self.path(host.to_string());
        if !folder.exists() {
            copy(&self.out().join(node), &folder);
        }
        let role = Bundle::read(&folder).unwrap().unwrap().spec.role;
        let listen = self.address(*self.listens_on.get(&host).unwrap_or(&host));
        let agent = Agent::start(role, &folder.join("config.toml"), Some(listen)).await;
        self.agents.insert(host, agent.unwrap());
    }

    /// Generates `entries`, and starts each replica that does not run yet.
    pub(super) async fn grow(&mut self, entries: &str) {
        self.generate(entries);
        let plan = self.plan().clone();
        let servers = plan.servers().iter().filter(|server| !server.external);
        let stock: Vec<_> = plan.servers().iter().flat_map(|server| server.stock.keys()).collect();
        let servers = servers.map(|server| (&server.name, &server.addresses));
        let resolvers =
            plan.resolvers().iter().map(|resolver| (&resolver.name, &resolver.addresses));
        for (name, addresses) in servers.chain(resolvers) {
            for address in addresses.iter().filter(|address| !stock.contains(address)) {
                let IpAddr::V4(address) = address else { unreachable!() };
                let host = address.octets()[3];
                if !self.agents.contains_key(&host) {
                    self.start(name, host).await;
                }
            }
        }
    }

    pub(super) async fn stop(&mut self, host: u8) {
        self.agents.remove(&host).unwrap().stop().await;
    }

    pub(super) async fn restart(&mut self, node: &str, host: u8) {
        self.stop(host).await;
        self.start(node, host).await;
    }

    /// Has the ETR register `prefix` with the Map-Server replicas at `hosts`, from now on.
    pub(super) async fn register(&mut self, prefix: &str, hosts: &[u8]) {
        let map_servers = hosts.iter().map(|&host| self.address(host)).collect();
        let mut config =
            lisp_tree_etr::Config::new(prefix, vec![self.address(ETR)], Key::new(SECRET));
        config
            .register
            .push(lisp_tree_etr::Register::new(map_servers, vec![prefix.parse().unwrap()]));
        let configs = vec![config];
        match &self.etr {
            Some(etr) => etr.reload(configs).unwrap(),
            None => {
                self.etr = Some(
                    lisp_tree_etr::Server::start(configs, None, Network::default()).await.unwrap(),
                )
            }
        }
        self.etr.as_ref().unwrap().registered(Duration::from_secs(20)).await.unwrap();
    }

    pub(super) async fn begin(&self, options: &Options) -> Result<Run, Error> {
        Run::begin(self.plan(), &self.out(), options).await
    }

    /// Takes every step, and looks each of `eids` up after each. Returns the steps and what is left.
    pub(super) async fn apply(&self, eids: &[&str]) -> (Vec<String>, Difference) {
        let mut run = self.begin(&Options::default()).await.unwrap();
        let mut taken = Vec::new();
        while let Some(step) = run.step().await.unwrap() {
            println!("{step}");
            taken.push(format!("{}: {}", step.node, step.text));
            for eid in eids {
                self.assert_found(eid).await;
            }
        }
        let left = run.difference();
        run.end().await;
        (taken, left)
    }

    pub(super) async fn diff(&self) -> Difference {
        operator::diff(self.plan(), &self.out(), &Options::default()).await.unwrap()
    }

    /// Applies `entries` with the next generation of keys, and looks `eid` up until all have rolled.
    pub(super) async fn roll_keys(&mut self, entries: &str, eid: &str) {
        let anchors = self.report("resolver", RESOLVER).await.trust_anchors;
        self.generate(&format!("{entries}generation = 1\n"));
        let (_, left) = self.apply(&[eid]).await;
        assert!(left.rollovers[0].text.ends_with("its successor is about to be made"), "{left}");
        eventually("every rollover has ended", async || {
            self.assert_found(eid).await;
            self.diff().await.rollovers.is_empty()
        })
        .await;
        assert_ne!(self.report("resolver", RESOLVER).await.trust_anchors, anchors);
        self.apply(&[eid]).await;
        self.assert_found(eid).await;
    }

    /// Runs the live check with which `lisp-tree apply` ends.
    pub(super) fn assert_sound(&self) {
        let report = check::live_folder(&self.out(), &check::Options::default()).unwrap();
        assert!(report.findings.is_empty(), "{report}");
    }

    /// Asks the tree's resolver, whose caches are warm, and one that starts from the root.
    pub(super) async fn assert_found(&self, eid: &str) {
        let itr = Itr::new(self.address(RESOLVER), Some(self.address(200))).await.unwrap();
        let reply = itr.with_tries(1, Duration::from_secs(10)).lookup(eid.parse().unwrap()).await;
        let reply = reply.unwrap_or_else(|error| panic!("{eid}: {error}"));
        let locators: Vec<_> =
            reply.best().unwrap().locators.iter().map(|locator| &*locator.address).collect();
        assert_eq!(locators, [self.address(ETR).to_string()], "{eid}");

        let mut config =
            map_resolver::Config::load(self.path(format!("{RESOLVER}/config.toml"))).unwrap();
        config.require_signed = true;
        config.addresses = vec![self.address(201)];
        config.nat = Nat::default();
        let cold = map_resolver::MapResolver::embed(&config).await.unwrap();
        let outcome = cold.resolve(eid.parse().unwrap()).await.outcome.to_string();
        assert!(outcome.contains(&self.address(ETR).to_string()), "{eid}: {outcome}");
        cold.stop().await;
    }

    pub(super) fn operator(&self) -> Client {
        Client::open(&self.out()).unwrap()
    }

    /// A client with the key and certificates in `pem`.
    pub(super) fn client(&self, pem: String) -> Client {
        let authority = fs::read_to_string(self.out().join("_management/ca.pem")).unwrap();
        Client::new(self.operator().port(), move |_| {
            Credentials::new(&pem, &authority, Now::real().unix())
        })
        .unwrap()
    }

    /// The body of the response to a request, or the status of a refusal.
    pub(super) async fn call(
        &self,
        client: &Client,
        (node, host): (&str, u8),
        request: &str,
        body: Value,
    ) -> Result<Value, (u16, String)> {
        let (method, path) = request.split_once(' ').unwrap();
        let method: Method = method.parse().unwrap();
        match client.call(Target::new(node, self.address(host)), method, path, &body).await {
            Ok(body) => Ok(body),
            Err(Error::Call { error: CallError::Refused { status, message }, .. }) => {
                Err((status, message))
            }
            Err(other) => Err((0, other.to_string())),
        }
    }

    pub(super) async fn report(&self, node: &str, host: u8) -> Report {
        self.operator().get(Target::new(node, self.address(host)), api::NODE).await.unwrap()
    }

    pub(super) async fn page(&self, node: &str, host: u8, page: &str) -> String {
        self.operator().page(node, self.address(host), page).await.unwrap().1
    }

    pub(super) fn audit_log(&self, host: u8) -> String {
        fs::read_to_string(self.path(format!("{host}/state/audit.log"))).unwrap()
    }
}

pub(super) fn site(name: &str, prefix: &str) -> String {
    format!("[[site]]\nname = '{name}'\nprefixes = ['{prefix}']\nkey = '{SECRET}'\n")
}

pub(super) fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

/// Waits until `holds`, for about two minutes at most.
pub(super) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..600 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    panic!("it never happened that {what}");
}
