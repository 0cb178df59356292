//! Small trees whose nodes are processes, and the messages that a router sends them.

use std::fmt::Write;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use dns_wire::Name;
use dns_wire::dnssec::{Ds, PublicKey};
use eid_tree::{Node, Origin};
use lisp_wire::{
    Algorithm, Authentication, CONTROL_PORT, Family, InstanceForm, IpEid, Key, LocatorSet, Prefix,
    Record, Registration, RegistrationKind,
};
use tempfile::TempDir;
use zonegen::{Plan, WriteOptions};

use crate::client::{Client, Exchange};
use crate::expect::{Binding, Content, Expect};
use crate::population;
use crate::process::{Process, child_command};
use crate::subnet::{DNS_PORT, Subnet};

/// So high that the limiter does all its work for each message, and still lets each through.
pub(crate) const RATE_LIMIT: u32 = 100_000_000;
pub(crate) const RECORDS_PER_REGISTER: usize = 25;
/// A day, with the T bit: nothing expires during a run.
const TTL_MINUTES: u32 = 1440;

const MODES: [&str; 2] = ["iterative", "recursive"];

/// Where and how a tree runs.
#[derive(Clone, Copy)]
pub(crate) struct Setup<'a> {
    pub(crate) program: &'a Path,
    pub(crate) subnet: Subnet,
    /// The third byte of its addresses.
    pub(crate) number: u8,
    pub(crate) sign: bool,
    /// The Map-Server's workers.
    pub(crate) threads: usize,
    /// Whether the Map-Server takes subscriptions. Its answers then name it, and are longer.
    pub(crate) has_subscribers: bool,
}

/// A root, a Map-Server and two resolvers, written out by zonegen. The Map-Server runs.
pub(crate) struct Tree {
    pub(crate) map_server: Process,
    pub(crate) address: Ipv4Addr,
    /// Each site's key for Map-Registers.
    keys: Vec<Key>,
    /// The key that subscribers share with the Map-Server.
    push_key: Key,
    /// The Map-Server's DNSKEY, if the tree is signed.
    public_key: Option<Arc<PublicKey>>,
    origin: Origin,
    folder: TempDir,
}

pub(crate) struct RunningResolver {
    pub(crate) address: Ipv4Addr,
    pub(crate) process: Process,
}

/// How a router registers.
#[derive(Clone, Copy)]
pub(crate) struct RegisterOptions {
    pub(crate) algorithm: Algorithm,
    pub(crate) proxy_reply: bool,
}

impl RegisterOptions {
    pub(crate) const PROXIED: Self = Self { algorithm: Algorithm::HmacSha256, proxy_reply: true };
}

/// Runs the node whose config is `config`, with the subcommand `kind`.
pub(crate) fn node(program: &Path, kind: &str, config: &Path) -> Result<Process> {
    let mut command = child_command(program);
    Process::serve(command.args([kind, "--config"]).arg(config), &config.with_extension("log"))
}

fn record<'a>(binding: &Binding, locators: &'a LocatorSet) -> Record<'a> {
    Record::new(
        IpEid::new(binding.prefix, InstanceForm::default()),
        TTL_MINUTES,
        locators.as_locators(),
    )
}

fn list(prefixes: &[Prefix]) -> String {
    format!("{:?}", prefixes.iter().map(Prefix::to_string).collect::<Vec<_>>())
}

impl Tree {
    /// A tree whose Map-Server holds `held` and has `sites`.
    pub(crate) fn start(setup: Setup<'_>, held: &[Prefix], sites: &[Vec<Prefix>]) -> Result<Self> {
        let Setup { program, subnet, number, sign, threads, has_subscribers } = setup;
        let [root, address] = [1, 2].map(|host| subnet.host(number, host));
        let rate_limit = format!("config.rate_limit.per_second = {RATE_LIMIT}");
        let spaces = [Family::V4, Family::V6].map(|family| Prefix::whole(0, family));
        let mut plan = format!("dns_port = {DNS_PORT}\n");
        for (kind, address, prefixes) in [("lts", root, &spaces[..]), ("map_server", address, held)]
        {
            writeln!(plan, "[[{kind}]]\nname = '{kind}'\naddresses = ['{address}']")?;
            writeln!(plan, "{rate_limit}\nprefixes = {}", list(prefixes))?;
        }
        writeln!(plan, "config.threads = {threads}")?;
        let push_key = format!("{:032x}", rand::random::<u128>());
        if has_subscribers {
            let subscriber =
                format!("networks = ['{}/22'], key = '{push_key}'", subnet.subscribers());
            writeln!(plan, "config.subscriber = [{{ {subscriber} }}]")?;
        }
        for (host, mode) in (3..).zip(MODES) {
            writeln!(plan, "[[resolver]]\nname = '{mode}'\nmode = '{mode}'")?;
            writeln!(plan, "{rate_limit}\naddresses = ['{}']", subnet.host(number, host))?;
        }
        for (index, prefixes) in sites.iter().enumerate() {
            let key = rand::random::<u128>();
            writeln!(plan, "[[site]]\nname = 'site-{index}'\nkey = '{key:032x}'")?;
            writeln!(plan, "more_specifics = true\nprefixes = {}", list(prefixes))?;
        }
        let plan = Plan::parse("the plan", &plan)?;
        let folder = TempDir::with_prefix("lisp-tree-")?;
        let mut options = WriteOptions::default();
        options.sign = sign;
        plan.write(&folder, &options)?;

        let home = folder.path().join("map_server");
        let signers = if sign { zonegen::keys::list(&home)? } else { Vec::new() };
        Ok(Self {
            map_server: node(program, "map-server", &home.join("config.toml"))?,
            address,
            keys: plan.sites().iter().map(|site| site.key.clone()).collect(),
            public_key: signers.into_iter().next().map(|key| Arc::new(key.public_key)),
            push_key: Key::new(&push_key),
            origin: plan.origin().clone(),
            folder,
        })
    }

    pub(crate) fn start_root(&self, program: &Path) -> Result<Process> {
        node(program, "lts-server", &self.folder.path().join("lts/config.toml"))
    }

    /// Starts one of the resolvers. It needs the root.
    pub(crate) fn start_resolver(
        &self,
        program: &Path,
        recursive: bool,
    ) -> Result<RunningResolver> {
        let config = self.folder.path().join(MODES[usize::from(recursive)]).join("config.toml");
        let process = node(program, "map-resolver", &config)?;
        let address = Ipv4Addr::from_bits(self.address.to_bits() + 1 + u32::from(recursive));
        Ok(RunningResolver { address, process })
    }

    /// The DS record of the Map-Server's zone for `prefix`.
    pub(crate) fn ds(&self, prefix: Prefix) -> Ds {
        let key = self.public_key.as_ref().expect("only signed trees have DS records");
        key.ds(&self.name(prefix))
    }

    pub(crate) fn name(&self, prefix: Prefix) -> Name {
        self.origin.name(Node::Prefix(prefix))
    }

    /// A subscriber's Map-Notify of `binding`, or its acknowledgement.
    pub(crate) fn push_message(
        &self,
        kind: RegistrationKind,
        nonce: u64,
        binding: Binding,
    ) -> Vec<u8> {
        let locators = LocatorSet::of_ips(&[binding.locator]);
        let mut bytes = Vec::new();
        let message = Registration::new(kind, nonce, [record(&binding, &locators)].into());
        message.encode(&self.push_key, Authentication::new(Algorithm::HmacSha256), &mut bytes);
        bytes
    }

    /// The Map-Register of `bindings` for `site`.
    pub(crate) fn register(
        &self,
        site: usize,
        bindings: &[Binding],
        options: RegisterOptions,
    ) -> Exchange {
        let locators: Vec<_> =
            bindings.iter().map(|binding| LocatorSet::of_ips(&[binding.locator])).collect();
        let records = bindings.iter().zip(&locators).map(|(binding, set)| record(binding, set));
        let mut message =
            Registration::new(RegistrationKind::Register, rand::random(), records.collect());
        message.proxy_reply = options.proxy_reply;
        message.use_ttl = true;
        message.want_notify = true;
        let [request, notify] =
            [RegistrationKind::Register, RegistrationKind::Notify].map(|kind| {
                let mut bytes = Vec::with_capacity(128);
                message.kind = kind;
                message.encode(
                    &self.keys[site],
                    Authentication::new(options.algorithm),
                    &mut bytes,
                );
                bytes
            });
        let to = SocketAddrV4::new(self.address, CONTROL_PORT);
        Exchange { to, request, expect: Expect::Bytes(notify) }
    }

    /// The query for `address`, whose signed answer must be `binding`.
    pub(crate) fn query(&self, address: Prefix, binding: Binding) -> Exchange {
        let key = self.public_key.clone().expect("only signed trees are queried");
        let to = SocketAddrV4::new(self.address, DNS_PORT);
        Exchange::query(to, self.name(address), Content::Live { address, binding, key })
    }
}

/// A tree in which sites have registered scattered /24s, for proxy replies. Each /16 is a zone.
pub(crate) struct Sites {
    pub(crate) tree: Tree,
    /// Binding `i` belongs to site `i` modulo the number of sites.
    pub(crate) bindings: Vec<Binding>,
}

impl Sites {
    pub(crate) fn start(
        setup: Setup<'_>,
        client: &mut Client,
        sites: usize,
        prefixes: usize,
    ) -> Result<Self> {
        let sites = sites.clamp(1, prefixes);
        let prefixes = population::prefixes(prefixes, 24);
        let mut held: Vec<_> = prefixes.iter().map(|prefix| prefix.truncate(16)).collect();
        held.sort_unstable();
        held.dedup();
        let prefixes_of = |site| prefixes[site..].iter().step_by(sites).copied().collect();
        let tree = Tree::start(setup, &held, &Vec::from_iter((0..sites).map(prefixes_of)))?;
        let bind = |(index, prefix)| Binding { prefix, locator: setup.subnet.locator(index) };
        let this = Self { tree, bindings: prefixes.into_iter().enumerate().map(bind).collect() };
        client.run(
            (0..this.bindings.len()).map(|index| this.register(index, RegisterOptions::PROXIED)),
        )?;
        Ok(this)
    }

    /// Random indices of bindings, without end.
    pub(crate) fn draws(&self) -> impl Iterator<Item = usize> + use<> {
        population::draws(self.bindings.len())
    }

    pub(crate) fn register(&self, index: usize, options: RegisterOptions) -> Exchange {
        self.tree.register(index % self.tree.keys.len(), &self.bindings[index..=index], options)
    }

    /// The Map-Request to `server` for some address of a binding.
    pub(crate) fn lookup(&self, server: Ipv4Addr, index: usize) -> Exchange {
        let binding = self.bindings[index];
        Exchange::lookup(server, population::inside(binding.prefix, rand::random()), binding)
    }

    /// The DNS query for some address of a binding. The answer names the Map-Server, as the proxy.
    pub(crate) fn query(&self, index: usize) -> Exchange {
        let binding = Binding { locator: self.tree.address.into(), ..self.bindings[index] };
        self.tree.query(population::inside(binding.prefix, rand::random()), binding)
    }
}
