//! Keeping copies of other servers' zones (RFC 1034 section 4.3.5).

mod copies;
mod fetch;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use dns_wire::Name;
use foldhash::HashMap;
use futures_util::{StreamExt, stream};
use lisp_tree_daemon::{Now, Sources};
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use tokio::sync::Notify;
use tokio::task::spawn_blocking;
use tokio_rustls::TlsConnector;

use self::fetch::FetchError;
use crate::catalog::{Catalog, Slot};
use crate::{Error, Secondary, Zone};
use lisp_tree_authority::Seal;

const PARALLEL_TRANSFERS: usize = 4;
/// The waits before a zone that has never been copied is tried again: doubling, up to this.
const LONGEST_FIRST_WAIT: u64 = 60;

/// The zones that come from one set of primaries.
pub(crate) struct Feed {
    config: Secondary,
    connector: Option<TlsConnector>,
    server_name: Option<ServerName<'static>>,
    timers: Mutex<HashMap<Name, Timers>>,
    notified: Notify,
}

/// The state of one zone. Times count from 1970.
#[derive(Clone, Default)]
struct Timers {
    due: Duration,
    confirmed: Duration,
    failures: u32,
    last_error: Option<String>,
}

impl Feed {
    pub(crate) fn new(config: &Secondary) -> Result<Self, Error> {
        let mistake = |reason: &str| Error::Settings(format!("[[secondary]] {reason}"));
        if config.primaries.is_empty() {
            return Err(mistake("lists no primaries; add one, such as \"192.0.2.1:53\""));
        }
        if config.server_name.is_some() && config.ca_file.is_none() {
            return Err(mistake("has a server_name, but TLS needs a ca_file too"));
        }
        let server_name = config.server_name.clone().map(ServerName::try_from).transpose();
        Ok(Self {
            connector: config.ca_file.as_deref().map(lisp_tree_authority::connector).transpose()?,
            server_name: server_name
                .map_err(|_| mistake("has a server_name that is not a host name"))?,
            timers: Mutex::new(
                config.zones.iter().map(|apex| (apex.clone(), Timers::default())).collect(),
            ),
            notified: Notify::new(),
            config: config.clone(),
        })
    }

    /// Fills this feed's slots of `catalog` from what `old` feeds have `served`, or else from disk.
    pub(crate) fn restore(
        &self,
        catalog: &mut Catalog,
        served: &Catalog,
        old: &[Arc<Self>],
        now: Now,
    ) {
        for (apex, timers) in self.timers.lock().iter_mut() {
            let confirmed =
                old.iter().find_map(|feed| Some(feed.timers.lock().get(apex)?.confirmed));
            let running = served.get(apex).and_then(Slot::zone).cloned().zip(confirmed);
            let stored = || {
                let (zone, age) = copies::read(&self.config.folder, apex)?;
                (age.as_secs() < zone.soa().expire.into())
                    .then(|| (zone.into(), now.wall.saturating_sub(age)))
            };
            if let Some((zone, confirmed)) = running.or_else(stored) {
                timers.confirmed = confirmed;
                catalog.insert(apex, Slot::Copy(Some(zone)));
            }
        }
    }
}
impl lisp_tree_authority::NotifyReceiver for Feed {
    fn heed(&self, apex: &Name, from: IpAddr, seal: Option<&Seal>) -> bool {
        let Secondary { primaries, key, .. } = &self.config;
        let is_genuine = primaries.iter().any(|primary| primary.ip() == from)
            && key.as_ref().is_none_or(|key| seal.is_some_and(|seal| seal.is_by(key)));
        let mut timers = self.timers.lock();
        let Some(timers) = timers.get_mut(apex).filter(|_| is_genuine) else { return false };
        timers.due = Duration::ZERO;
        self.notified.notify_one();
        true
    }
}
impl Feed {
    /// Why the last try to copy the zone at `apex` failed, if it did.
    pub(crate) fn last_error(&self, apex: &Name) -> Option<String> {
        self.timers.lock().get(apex)?.last_error.clone()
    }

    /// Keeps the feed's zones in `catalog` current.
    pub(crate) async fn run(self: Arc<Self>, catalog: Arc<ArcSwap<Catalog>>, sources: Sources) {
        loop {
            let now = Now::real().wall;
            let mut due = Vec::new();
            for (apex, timers) in
                self.timers.lock().iter_mut().filter(|(_, timers)| timers.due <= now)
            {
                timers.due = Duration::MAX; // a NOTIFY during the transfer sets it back
                due.push(apex.clone());
            }
            let refresh = |apex| self.refresh(apex, &catalog, &sources);
            stream::iter(due).for_each_concurrent(PARALLEL_TRANSFERS, refresh).await;
            let next =
                self.timers.lock().values().map(|timers| timers.due).min().unwrap_or(Duration::MAX);
            let wait = next.saturating_sub(Now::real().wall).min(Duration::from_secs(60));
            let _ = tokio::time::timeout(wait, self.notified.notified()).await;
        }
    }

    async fn refresh(&self, apex: Name, catalog: &ArcSwap<Catalog>, sources: &Sources) {
        let held = catalog.load().get(&apex).and_then(Slot::zone).cloned();
        let publish = |zone: Option<Arc<Zone>>| {
            catalog.rcu(|catalog| {
                let mut catalog = Catalog::clone(catalog);
                catalog.insert(&apex, Slot::Copy(zone.clone()));
                catalog
            })
        };
        let fetched = self
            .fetch_from_any(&apex, held.as_deref(), sources)
            .await
            .map(|zone| zone.map(Arc::new));
        let new = fetched.clone().ok().flatten();
        if let Some(zone) = &new {
            tracing::info!(zone = %apex, serial = zone.serial(), "zone copied");
            publish(new.clone());
        }
        let (zone, now) = (new.clone().or(held), Now::real().wall);
        let soa = zone.as_ref().map(|zone| zone.soa());
        if let Some(timers) = self.timers.lock().get_mut(&apex) {
            timers.last_error = fetched.clone().err();
            (timers.confirmed, timers.failures) = if fetched.is_ok() {
                (now, 0)
            } else {
                (timers.confirmed, timers.failures.saturating_add(1))
            };
            let wait = match &soa {
                Some(soa) => if fetched.is_ok() { soa.refresh } else { soa.retry }.max(1).into(),
                None => (1 << timers.failures.min(8) >> 1).min(LONGEST_FIRST_WAIT),
            };
            timers.due = timers.due.min(now + Duration::from_secs(wait));
            let expiry =
                soa.map(|soa| timers.confirmed + Duration::from_secs(soa.expire.max(1).into()));
            timers.due = timers.due.min(expiry.filter(|&at| at > now).unwrap_or(Duration::MAX));
            if expiry.is_some_and(|at| at <= now) {
                tracing::error!(zone = %apex, "the copy has expired, and is no longer served");
                publish(None);
            }
        }
        if let Some(zone) = zone.filter(|_| fetched.is_ok()) {
            let (folder, keep) = (
                self.config.folder.clone(),
                new.map_or(copies::confirm as fn(&_, &_) -> _, |_| copies::write),
            );
            if let Ok(Err(error)) = spawn_blocking(move || keep(&folder, &zone)).await {
                tracing::warn!(folder = %self.config.folder.display(), %error, "cannot keep the copy on disk");
            }
        }
    }

    /// The first newer version that a primary has, or none if one confirms `held`.
    async fn fetch_from_any(
        &self,
        apex: &Name,
        held: Option<&Zone>,
        sources: &Sources,
    ) -> Result<Option<Zone>, String> {
        let mut outcome = Err(String::new());
        for &primary in &self.config.primaries {
            let route = (sources.toward(primary.ip()), primary);
            let mut result = self.fetch(route, apex, held).await;
            if held.is_some() && matches!(result, Err(FetchError::Refused(_) | FetchError::Bad(_)))
            {
                let is_new = |zone: &Zone| {
                    held.is_none_or(|held| dns_wire::Soa::is_newer(zone.serial(), held.serial()))
                };
                result = self.fetch(route, apex, None).await.map(|zone| zone.filter(is_new));
            }
            match result {
                Ok(Some(zone)) => return Ok(Some(zone)),
                Ok(None) => outcome = Ok(None),
                Err(error) => {
                    tracing::warn!(zone = %apex, %primary, %error, "cannot copy the zone");
                    outcome = outcome.map_err(|_| format!("{primary}: {error}"));
                }
            }
        }
        outcome
    }
}
