//! A whole LTS: its zones, sockets and timers.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_daemon::admin::{Admin, Role};
use lisp_tree_daemon::{Network, Node, Now, local_addresses};
use tokio::sync::Mutex;
use tokio::task::JoinSet;

use crate::catalog::{Catalog, Files, Slot};
use crate::secondary::Feed;
use crate::status::Status;
use crate::{Config, Error, Signer, load};
use lisp_tree_authority::Policy;
use lisp_tree_authority::Responder;
use lisp_tree_authority::{Service, blocking};

/// A running LISP-TREE server. Dropping this stops it.
pub struct LtsServer {
    service: Service<Responder<Files>>,
    catalog: Arc<ArcSwap<Catalog>>,
    listen: Option<IpAddr>,
    feeds: Arc<ArcSwap<Vec<Arc<Feed>>>>,
    /// Renews signatures and copies zones. The lock also keeps two reloads apart.
    upkeep: Mutex<JoinSet<()>>,
    admin: Admin,
}

/// All that a config brings.
struct Loaded {
    policy: Policy,
    catalog: Catalog,
    signer: Option<Signer>,
    feeds: Vec<Arc<Feed>>,
}

impl Loaded {
    fn new(
        config: &Config,
        addresses: Vec<IpAddr>,
        served: &Catalog,
        now: Now,
    ) -> Result<Self, Error> {
        let mut policy = Policy::new(addresses, config.dns_port, &config.rate_limit);
        (policy.allow_recursion, policy.limits) = (config.allow_recursion.clone(), config.limits);
        policy.ddt = config.ddt.then(|| config.origin.clone());
        policy.open(&config.transfer, config.tls.as_ref())?;
        let mut feeds = Vec::new();
        for secondary in &config.secondaries {
            secondary.key.iter().try_for_each(|key| policy.add_key(key))?;
            let feed = Arc::new(Feed::new(secondary)?);
            policy.feeds.push(feed.clone());
            feeds.push(feed);
        }
        let signer = load::signer(config)?;
        Ok(Self {
            policy,
            catalog: load::catalog(config, signer.as_ref(), served, now.unix())?,
            signer,
            feeds,
        })
    }

    async fn read(
        config: &Config,
        listen: Option<IpAddr>,
        served: Arc<Catalog>,
        old: Vec<Arc<Feed>>,
    ) -> Result<Self, Error> {
        let (config, now) = (config.clone(), Now::real());
        blocking(move || {
            let mut loaded =
                Self::new(&config, local_addresses(&config.addresses, listen)?, &served, now)?;
            loaded
                .feeds
                .iter()
                .for_each(|feed| feed.restore(&mut loaded.catalog, &served, &old, now));
            Ok(loaded)
        })
        .await
    }
}

impl LtsServer {
    /// Reads the zones and starts to serve: on `listen`, or else on each address that is local.
    pub async fn start(
        config: &Config,
        listen: Option<IpAddr>,
        network: Network,
    ) -> Result<Self, Error> {
        let Loaded { policy, catalog, signer, feeds } =
            Loaded::read(config, listen, Arc::default(), Vec::new()).await?;
        let catalog = Arc::new(ArcSwap::from_pointee(catalog));
        let feeds = Arc::new(ArcSwap::from_pointee(feeds));
        let worker = |policy| Responder::new(Files::new(catalog.clone()), policy);
        let service = Service::start(
            policy,
            Arc::new(crate::catalog::Source(catalog.clone())),
            (config.threads, config.ddt.then_some(lisp_wire::CONTROL_PORT)),
            &network,
            worker,
        )
        .await?;
        let (status, policy) = (
            Status { catalog: catalog.clone(), feeds: feeds.clone(), service: service.watch() },
            service.policy(),
        );
        let admin = Admin::start(
            &config.admin,
            Role::LtsServer,
            &config.name,
            policy.sources.addresses(),
            status,
        )
        .await?;
        let upkeep = Mutex::new(upkeep(&catalog, &feeds.load(), &policy, signer));
        Ok(Self { service, catalog, listen, feeds, upkeep, admin })
    }

    /// Takes up `config` and reads the zones and keys again. After an error nothing has changed.
    pub async fn reload(&self, config: &Config) -> Result<(), Error> {
        let mut tasks = self.upkeep.lock().await;
        let old = self.feeds.load().to_vec();
        let Loaded { policy, mut catalog, signer, feeds } =
            Loaded::read(config, self.listen, self.catalog.load_full(), old).await?;
        self.service.reload(policy, config.threads)?;
        tasks.shutdown().await;
        catalog.revision = self.catalog.load().revision + 1;
        self.catalog.store(Arc::new(catalog));
        for worker in self.service.watch().workers {
            worker.with(|worker, _, _| worker.zones().catch_up());
        }
        self.feeds.store(Arc::new(feeds));
        *tasks = upkeep(&self.catalog, &self.feeds.load(), &self.service.policy(), signer);
        Ok(())
    }

    /// The addresses that it serves on.
    pub fn addresses(&self) -> Vec<IpAddr> {
        self.service.policy().sources.addresses().to_vec()
    }

    /// Stops, and waits until the sockets are closed.
    pub async fn stop(self) {
        self.upkeep.into_inner().shutdown().await;
        self.admin.stop().await;
        self.service.stop().await;
    }

    /// The server of `config` as a node for virtual time, without transfers or renewal.
    pub fn node(config: &Config, now: Now) -> Result<impl Node + use<>, Error> {
        let Loaded { policy, catalog, .. } =
            Loaded::new(config, config.addresses.clone(), &Catalog::default(), now)?;
        let files = Files::new(Arc::new(ArcSwap::from_pointee(catalog)));
        Ok(Responder::new(files, Arc::new(ArcSwap::from_pointee(policy))))
    }
}

fn upkeep(
    catalog: &Arc<ArcSwap<Catalog>>,
    feeds: &[Arc<Feed>],
    policy: &Policy,
    signer: Option<Signer>,
) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    for feed in feeds {
        tasks.spawn(feed.clone().run(catalog.clone(), policy.sources.clone()));
    }
    if let Some(signer) = signer {
        tasks.spawn(keep_signed(catalog.clone(), Arc::new(signer)));
    }
    tasks
}

async fn keep_signed(catalog: Arc<ArcSwap<Catalog>>, signer: Arc<Signer>) {
    loop {
        tokio::time::sleep(Duration::from_secs((signer.lifetime() / 8).min(600).into())).await;
        let (served, signer) = (catalog.load_full(), signer.clone());
        let renew = move || {
            let now = Now::real().unix();
            let due = served.iter().filter_map(|(_, slot)| match slot {
                Slot::Own(zone) if !signer.is_current(zone, now) => {
                    Some(load::renewed(zone, &signer, now))
                }
                _ => None,
            });
            let log = |error: &_| tracing::error!(%error, "cannot renew signatures");
            due.filter_map(|zone| zone.inspect_err(log).ok()).collect::<Vec<_>>()
        };
        let zones = blocking(renew).await;
        if !zones.is_empty() {
            tracing::info!(zones = zones.len(), "signatures renewed");
            catalog.rcu(|catalog| {
                let mut catalog = Catalog::clone(catalog);
                zones
                    .iter()
                    .for_each(|zone| _ = catalog.insert(zone.apex(), Slot::Own(zone.clone())));
                catalog
            });
        }
    }
}
