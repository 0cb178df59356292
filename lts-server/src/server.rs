//! A whole LTS: its zones, sockets and timers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use lisp_tree_authority::{Error, Policy, Service, Signer, blocking};
use lisp_tree_daemon::admin::{Admin, Endpoint, Role};
use lisp_tree_daemon::{Host, Network, Problem, Problems, Sources};
use lisp_tree_node::{Node, Now};
use lisp_wire::CONTROL_PORT;
use tokio::sync::Mutex;
use tokio::task::JoinSet;

use crate::config::Config;
use crate::ddt::DdtNode;
use crate::load::{self, Files};
use crate::observer::Observer;
use crate::renewal;
use crate::secondary::{Earlier, Secondaries};
use crate::worker::Worker;
use crate::zones::{SharedZones, ZoneTable};

const BAD_FILE: &str = "zone-not-loaded";
const KEY_MISFIT: &str = "key-fits-no-ds";

/// A running LISP-TREE server. Dropping this stops it.
pub struct LtsServer {
    service: Service<Worker>,
    host: Host,
    has_ddt: bool,
    zones: SharedZones,
    secondaries: Arc<ArcSwap<Secondaries>>,
    problems: Problems,
    /// The lock also keeps two reloads apart.
    upkeep: Mutex<Upkeep>,
    admin: Admin,
}

/// What lasts from one reload to the next.
struct Upkeep {
    /// These renew signatures and copy zones.
    tasks: JoinSet<()>,
    /// The zone files that have had a mistake since the start.
    bad_files: BTreeSet<PathBuf>,
}

/// All that a config brings.
struct Loaded {
    policy: Policy,
    zones: ZoneTable,
    content: Content,
}

/// What keeps the zones current, and what is wrong with them.
struct Content {
    signer: Option<Signer>,
    secondaries: Arc<Secondaries>,
    bad_files: BTreeMap<PathBuf, Error>,
    warnings: Vec<Problem>,
}

impl Loaded {
    fn new(
        config: &Config,
        sources: Sources,
        earlier: &Earlier<'_>,
        now: u32,
    ) -> Result<Self, Error> {
        if config.zones.is_none() && config.secondaries.is_empty() {
            let mistake = "there is nothing to serve; set zones, or add a [[secondary]]";
            return Err(Error::Settings(mistake.into()));
        }
        let mut policy = Policy::new(Vec::new(), config.dns_port, &config.rate_limit);
        policy.sources = sources;
        policy.allow_recursion = config.allow_recursion.clone();
        policy.parents = config.parents.clone();
        policy.limits = config.limits;
        policy.open(&config.transfer, config.tls.as_ref())?;
        for key in config.secondaries.iter().filter_map(|secondary| secondary.key.as_ref()) {
            policy.add_key(key)?;
        }
        let signer = load::signer(config)?;
        let Files { mut table, bad, warnings } =
            load::files(config, signer.as_ref(), earlier.zones, now)?;
        let secondaries =
            Arc::new(Secondaries::new(&config.secondaries, &policy.sources, &mut table, earlier)?);
        policy.notify_receiver = Some(secondaries.clone());
        Ok(Self {
            policy,
            zones: table,
            content: Content { signer, secondaries, bad_files: bad, warnings },
        })
    }

    /// Loads `config` on a thread that may block, to follow the running `zones` and `secondaries`.
    async fn read(
        config: &Config,
        host: &Host,
        zones: Arc<ZoneTable>,
        secondaries: Arc<Secondaries>,
    ) -> Result<Self, Error> {
        let config = config.clone();
        let sources = host.sources();
        let now = Now::real();
        blocking(move || {
            let earlier = Earlier { zones: &zones, secondaries: &secondaries, now: now.steady };
            Self::new(&config, sources, &earlier, now.unix())
        })
        .await
    }
}

impl Content {
    /// Fails with the mistake of the first bad zone file that is not `tolerated`. The others'
    /// mistakes are logged, so that all can be corrected at once.
    fn refuse_bad_files(&mut self, tolerated: impl Fn(&PathBuf) -> bool) -> Result<(), Error> {
        let Some(first) = self.bad_files.keys().find(|file| !tolerated(file)).cloned() else {
            return Ok(());
        };
        let error = self.bad_files.remove(&first);
        for other in self.bad_files.values() {
            tracing::error!("{other}");
        }
        error.map_or(Ok(()), Err)
    }

    /// Reports what is wrong, and starts the tasks that keep `zones` current.
    fn start(self, zones: &SharedZones, problems: &Problems) -> Upkeep {
        let bad_file = |(file, error): (&PathBuf, &Error)| {
            let message = format!("a zone is not served: {error}");
            Problem::new(BAD_FILE, message, "correct the file and reload").about(file.display())
        };
        problems.set(BAD_FILE, self.bad_files.iter().map(bad_file));
        problems.set(KEY_MISFIT, self.warnings);
        let mut tasks = JoinSet::new();
        tasks.spawn(self.secondaries.run(zones.clone()));
        if let Some(signer) = self.signer {
            tasks.spawn(renewal::run(zones.clone(), Arc::new(signer), problems.clone()));
        }
        Upkeep { tasks, bad_files: self.bad_files.into_keys().collect() }
    }
}

impl LtsServer {
    /// Reads the zones and starts to serve: on `listen`, or else on each address that is local.
    ///
    /// A zone file that has a mistake is reported on `/health`, and its zone gets SERVFAIL. It is
    /// an error only if that leaves nothing to serve.
    pub async fn start(
        config: &Config,
        listen: Option<IpAddr>,
        mut network: Network,
    ) -> Result<Self, Error> {
        let host = Host::find(&config.addresses, listen, &config.nat)?;
        network.host = Some(host.clone());
        let Loaded { policy, zones, mut content } =
            Loaded::read(config, &host, Arc::default(), Arc::default()).await?;
        let has_others = zones.has_files() || !config.secondaries.is_empty();
        content.refuse_bad_files(|_| has_others)?;

        let zones = SharedZones::new(zones);
        let worker = |policy| Worker::new(&zones, policy, DdtNode::of(config));
        let ports = (config.threads, config.ddt.then_some(CONTROL_PORT));
        let service =
            Service::start(policy, Arc::new(zones.clone()), ports, &network, worker).await?;
        let secondaries = Arc::new(ArcSwap::new(content.secondaries.clone()));
        let problems = Problems::default();
        let upkeep = Mutex::new(content.start(&zones, &problems));
        let observer = Observer {
            zones: zones.clone(),
            secondaries: secondaries.clone(),
            service: service.watch(),
            problems: problems.clone(),
        };
        let addresses = host.addresses();
        let admin =
            Admin::start(&config.admin, Role::LtsServer, &config.name, &addresses, observer)
                .await?;
        admin.endpoint().attach(Arc::new(host.clone()));
        Ok(Self { service, host, has_ddt: config.ddt, zones, secondaries, problems, upkeep, admin })
    }

    /// Takes up `config` and reads the zones and keys again. After an error nothing has changed.
    pub async fn reload(&self, config: &Config) -> Result<(), Error> {
        let mut upkeep = self.upkeep.lock().await;
        let Loaded { policy, zones, mut content } =
            Loaded::read(config, &self.host, self.zones.current(), self.secondaries.load_full())
                .await?;
        content.refuse_bad_files(|file| upkeep.bad_files.contains(file))?;
        if config.ddt != self.has_ddt {
            return Err(Error::needs_other_sockets());
        }
        self.service.check_reload(&policy, config.threads)?;
        self.host.reload(&config.addresses, &config.nat)?;
        self.service.reload(policy, config.threads)?;

        upkeep.tasks.shutdown().await;
        self.zones.update(|table| *table = zones.clone());
        for worker in self.service.watch().workers {
            worker.with(|worker, _, _| worker.reloaded(DdtNode::of(config)));
        }
        self.secondaries.store(content.secondaries.clone());
        *upkeep = content.start(&self.zones, &self.problems);
        Ok(())
    }

    /// The addresses that it serves on.
    pub fn addresses(&self) -> Vec<IpAddr> {
        self.host.addresses()
    }

    /// Its `/health`, `/metrics` and `/status`.
    #[doc(hidden)]
    pub fn endpoint(&self) -> &Endpoint {
        self.admin.endpoint()
    }

    /// Stops, and waits until the sockets are closed.
    pub async fn stop(self) {
        self.upkeep.into_inner().tasks.shutdown().await;
        self.admin.stop().await;
        self.service.stop().await;
    }

    /// The server of `config` as a node for virtual time, without transfers or renewal.
    pub fn node(config: &Config, now: Now) -> Result<impl Node + use<>, Error> {
        let earlier = Earlier {
            zones: &ZoneTable::default(),
            secondaries: &Secondaries::default(),
            now: now.steady,
        };
        let sources = Sources::new(config.addresses.clone());
        let Loaded { policy, zones, mut content } =
            Loaded::new(config, sources, &earlier, now.unix())?;
        content.refuse_bad_files(|_| false)?;
        let policy = Arc::new(ArcSwap::from_pointee(policy));
        Ok(Worker::new(&SharedZones::new(zones), policy, DdtNode::of(config)))
    }
}
