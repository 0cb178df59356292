//! Runs ETRs on real sockets.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_daemon::{ListenError, Network, Running, local_addresses};
use lisp_wire::CONTROL_PORT;

use crate::config::{Config, ConfigError};
use crate::node::Etr;
use crate::registrar::Progress;

/// Why ETRs cannot start or reload.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A site's config is wrong.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// An address cannot be listened on.
    #[error(transparent)]
    Listen(#[from] ListenError),
    /// A reload would need other sockets.
    #[error("the ETRs' own addresses have changed; that needs a restart")]
    AddressesChanged,
}

/// ETRs on real sockets. Dropping this stops them.
pub struct Server {
    running: Running<Etr>,
    listen: Option<IpAddr>,
    local: Vec<IpAddr>,
}

impl Server {
    /// Starts the ETR at `listen`, or else all those of `sites` whose address is on this machine.
    pub async fn start(
        sites: Vec<Config>,
        listen: Option<IpAddr>,
        network: Network,
    ) -> Result<Self, Error> {
        let local = own_addresses(&sites, listen)?;
        let sockets: Vec<_> = local.iter().map(|&ip| SocketAddr::new(ip, CONTROL_PORT)).collect();
        let running = Running::start(Etr::new(sites, &local)?, &sockets, network)?;
        Ok(Self { running, listen, local })
    }

    /// Serves `sites` from now on, and registers them at once. Prefixes that are gone expire.
    pub fn reload(&self, sites: Vec<Config>) -> Result<(), Error> {
        if own_addresses(&sites, self.listen)? != self.local {
            return Err(Error::AddressesChanged);
        }
        let new = Etr::new(sites, &self.local)?;
        self.running.with(|etr, now, _| etr.replace(now, new));
        Ok(())
    }

    /// How many prefixes are registered.
    pub fn progress(&self) -> Progress {
        self.running.with(|etr, _, _| etr.progress())
    }

    /// Waits until every prefix is registered. Fails once `patience` passes without progress.
    pub async fn registered(&self, patience: Duration) -> Result<Progress, Progress> {
        let mut best = 0;
        let mut since = tokio::time::Instant::now();
        loop {
            match self.progress() {
                progress if progress.is_complete() => return Ok(progress),
                progress if progress.registered > best => {
                    best = progress.registered;
                    since = tokio::time::Instant::now();
                }
                progress if since.elapsed() > patience => return Err(progress),
                _ => {}
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// Leaves their groups, stops the ETRs, and waits until their sockets are closed.
    pub async fn stop(self) {
        self.running.with(Etr::leave);
        self.running.stop().await;
    }
}

fn own_addresses(sites: &[Config], listen: Option<IpAddr>) -> Result<Vec<IpAddr>, Error> {
    sites.iter().try_for_each(Config::check)?;
    let mut all: Vec<_> = sites.iter().flat_map(Config::etrs).collect();
    all.sort_unstable();
    all.dedup();
    Ok(local_addresses(&all, listen)?)
}
