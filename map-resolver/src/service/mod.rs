//! A resolver on real sockets.

mod dns_client;
mod observer;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use eid_tree::Node;
use lisp_tree_daemon::admin::{Admin, Endpoint, Role};
use lisp_tree_daemon::{Host, Network, Running};
use lisp_tree_node::{Now, Transport};
use lisp_wire::{CONTROL_PORT, Prefix};
use tokio::sync::oneshot;

use self::dns_client::{HickoryClient, Pool};
use self::observer::Observer;
use crate::config::error::Error;
use crate::config::file::Config;
use crate::config::roots::Roots;
use crate::config::settings::Settings;
use crate::report::failure::{Cause, Failure};
use crate::report::outcome::Outcome;
use crate::report::trace::Resolution;
use crate::resolver::Resolver;

type Done = Box<dyn FnOnce(Resolution) + Send>;

/// A running Map-Resolver. Dropping it stops it.
///
/// ```no_run
/// use map_resolver::{Config, MapResolver};
///
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let resolver = MapResolver::embed(&Config::load("tree/resolver/config.toml")?).await?;
/// println!("{}", resolver.resolve("192.0.2.20".parse()?).await.outcome);
/// # Ok(()) }
/// ```
pub struct MapResolver {
    workers: Vec<Running<Resolver>>,
    dns_client: Arc<HickoryClient>,
    admin: Option<Admin>,
    host: Host,
    addresses: Vec<IpAddr>,
    /// The config as it was given at the start.
    initial: Config,
}

impl MapResolver {
    /// Serves ITRs on port 4342 of each configured address that this machine has.
    pub async fn start(config: &Config) -> Result<Self, Error> {
        Self::start_on(config, None, Network::default()).await
    }

    /// Like [`start`](Self::start), but on `network`, and only at `listen` if that is given.
    pub async fn start_on(
        config: &Config,
        listen: Option<IpAddr>,
        network: Network,
    ) -> Result<Self, Error> {
        let mut resolver = Self::launch(config, listen, network, true)?;
        let observer = Observer::new(resolver.workers.iter().map(Running::handle).collect());
        let addresses = &resolver.addresses;
        let admin =
            Admin::start(&config.admin, Role::MapResolver, &config.name, addresses, observer);
        let admin = admin.await?;
        admin.endpoint().attach(Arc::new(resolver.host.clone()));
        resolver.admin = Some(admin);
        Ok(resolver)
    }

    /// Starts a resolver for this program alone. It listens on no port, not even 4342.
    pub async fn embed(config: &Config) -> Result<Self, Error> {
        Self::launch(config, None, Network::default(), false)
    }

    fn launch(
        config: &Config,
        listen: Option<IpAddr>,
        mut network: Network,
        serve: bool,
    ) -> Result<Self, Error> {
        let host = Host::find(&config.addresses, listen, &config.nat)?;
        let addresses = host.addresses();
        let settings = Settings::with_sources(config, &Roots::load(config)?, host.sources())?;
        network.host = Some(host.clone());
        let dns_client =
            Arc::new(HickoryClient::new(Pool::new(config.tls.as_ref(), host.clone())?));
        network.carrier.get_or_insert(dns_client.clone());
        let served = addresses.iter().filter(|_| serve);
        let sockets: Vec<_> = served.map(|&ip| SocketAddr::new(ip, CONTROL_PORT)).collect();
        let worker = || Resolver::with_settings(settings.clone());
        let workers = Running::start_workers(config.threads, worker, &sockets, &network)?;
        Ok(Self { workers, dns_client, admin: None, host, addresses, initial: config.clone() })
    }

    /// The configured addresses that are in use.
    pub fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    /// Where metrics, health and status are served.
    pub fn admin_addresses(&self) -> &[SocketAddr] {
        self.admin.as_ref().map_or(&[], Admin::addresses)
    }

    /// The pages of the admin endpoint. An embedded resolver has none.
    #[doc(hidden)]
    pub fn endpoint(&self) -> Option<&Endpoint> {
        self.admin.as_ref().map(Admin::endpoint)
    }

    /// Looks up the first address of `eid`. See [`Resolver::look_up`].
    pub async fn resolve(&self, eid: Prefix) -> Resolution {
        self.call(eid, Resolver::look_up).await
    }

    /// Like [`resolve`](Self::resolve), but with each step.
    pub async fn trace(&self, eid: Prefix) -> Resolution {
        self.call(eid, Resolver::trace).await
    }

    /// Like [`trace`](Self::trace), but with the site's holes too. See [`Resolver::trace_reply`].
    pub async fn trace_reply(&self, eid: Prefix) -> Resolution {
        self.call(eid, Resolver::trace_reply).await
    }

    async fn call(
        &self,
        eid: Prefix,
        method: impl FnOnce(&mut Resolver, Now, Prefix, &mut dyn Transport, Done),
    ) -> Resolution {
        let (sender, receiver) = oneshot::channel();
        let done = Box::new(move |resolution| _ = sender.send(resolution));
        // Neighbouring addresses share a worker, and so its referrals.
        let worker = &self.workers[(eid.bits() >> 112) as usize % self.workers.len()];
        worker.with(|resolver, now, out| method(resolver, now, eid, out, done));
        receiver.await.unwrap_or_else(|_| Resolution {
            eid,
            outcome: Outcome::Failed(Failure { zone: Node::Origin, cause: Cause::Stopped }),
            elapsed: Duration::ZERO,
            steps: Vec::new(),
        })
    }

    /// Takes up `config` and reads its files again. No look-up is lost, and on an error the old
    /// settings stay in service.
    pub fn reload(&self, config: &Config) -> Result<(), Error> {
        let Config { addresses, threads, admin, .. } = &self.initial;
        if (&config.addresses, &config.threads, &config.admin) != (addresses, threads, admin) {
            let mistake = "addresses, threads and admin change only with a restart";
            return Err(Error::Settings(mistake.into()));
        }
        let roots = Roots::load(config)?;
        let pool = Pool::new(config.tls.as_ref(), self.host.clone())?;
        let settings = Settings::with_sources(config, &roots, self.host.sources())?;
        self.host.reload(&config.addresses, &config.nat)?;
        self.dns_client.replace_pool(pool);
        for worker in &self.workers {
            worker.with(|resolver, now, out| resolver.apply_settings(now, settings.clone(), out));
        }
        Ok(())
    }

    /// Stops the resolver, and waits until its sockets are closed.
    pub async fn stop(self) {
        if let Some(admin) = self.admin {
            admin.stop().await;
        }
        for worker in self.workers {
            worker.stop().await;
        }
    }
}
