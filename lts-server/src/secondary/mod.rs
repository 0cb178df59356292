//! Keeping copies of other servers' zones.
//!
//! `schedule` says which zone is due, `primaries` whom to ask, `client` makes the transfer, and
//! `copies` keeps the result on disk.

mod client;
mod copies;
mod failure;
mod primaries;
mod schedule;

use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use dns_wire::Name;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use lisp_tree_authority::{Error, NotifyReceiver, Zone, blocking};
use lisp_tree_daemon::{Problem, Problems, Sources};
use lisp_tree_node::Now;
use parking_lot::Mutex;
use tokio::sync::Notify;

pub(crate) use self::failure::Failure;
use self::primaries::Primaries;
use self::schedule::{Refresh, Role, Schedule, Verdict};
use crate::catalog::{self, Members};
use crate::config::Secondary;
use crate::zones::{SharedZones, Slot, ZoneTable};

/// How many zones are refreshed at once.
const PARALLEL_REFRESHES: usize = 16;
const NOT_KEPT: &str = "copies-not-kept";
const CLASH: &str = "catalog-clash";

/// The `[[secondary]]` tables of a config, at work.
#[derive(Default)]
pub(crate) struct Secondaries {
    tables: Vec<Table>,
    schedule: Mutex<Schedule>,
    notified: Notify,
    problems: Problems,
}

struct Table {
    primaries: Primaries,
    folder: PathBuf,
    catalog: Option<Name>,
}

/// Where copies come from at a start or a reload: from the running server, or else from disk.
pub(crate) struct Earlier<'a> {
    pub(crate) zones: &'a ZoneTable,
    pub(crate) secondaries: &'a Secondaries,
    /// The steady time.
    pub(crate) now: Duration,
}

impl Earlier<'_> {
    /// The copy of the zone at `apex`, and when it expires, unless it has.
    fn copy(&self, folder: &Path, apex: &Name) -> Option<(Arc<Zone>, Duration)> {
        let expires = self.secondaries.schedule.lock().expires(apex);
        self.zones.zone(apex).cloned().zip(expires).or_else(|| {
            let (zone, age) = copies::read(folder, apex)?;
            let left = Duration::from_secs(zone.soa().expire.into()).checked_sub(age)?;
            Some((Arc::new(zone), self.now + left))
        })
    }

    /// The members of a catalog. They stay when it has expired (RFC 9432 section 5.1).
    fn members(&self, folder: &Path, apex: &Name) -> Option<Members> {
        let stored = || Some(Arc::new(copies::read(folder, apex)?.0));
        let zone = self.zones.zone(apex).cloned().or_else(stored)?;
        catalog::members(&zone).ok()
    }
}

impl Secondaries {
    /// Gives each zone of `configs` its slot in `zones`, with its `earlier` copy if there is one.
    pub(crate) fn new(
        configs: &[Secondary],
        sources: &Sources,
        zones: &mut ZoneTable,
        earlier: &Earlier<'_>,
    ) -> Result<Self, Error> {
        let mut schedule = Schedule::default();
        // Tells whether the name was free.
        let mut add = |apex: &Name, table: usize, role| {
            if zones.get(apex).is_some() {
                return false;
            }
            let (copy, expires) = earlier.copy(&configs[table].folder, apex).unzip();
            zones.insert(apex, Slot::Copy(copy));
            schedule.add(apex.clone(), table, role, expires);
            true
        };
        let mut tables = Vec::new();
        for (index, config) in configs.iter().enumerate() {
            let primaries = Primaries::new(config, sources.clone())?;
            tables.push(Table {
                primaries,
                folder: config.folder.clone(),
                catalog: config.catalog.clone(),
            });
            let listed = config.zones.iter().map(|apex| (apex, Role::Listed));
            for (apex, role) in
                listed.chain(config.catalog.iter().map(|apex| (apex, Role::Catalog)))
            {
                if !add(apex, index, role) {
                    return Err(Error::Settings(format!(
                        "[[secondary]] lists {apex}, which is served already; list it once"
                    )));
                }
            }
        }
        for (index, table) in tables.iter().enumerate() {
            let members =
                table.catalog.as_ref().and_then(|apex| earlier.members(&table.folder, apex));
            for (apex, node) in members.unwrap_or_default() {
                // The catalog's first refresh reports a clash.
                add(&apex, index, Role::Member(Box::new(node)));
            }
        }
        Ok(Self { tables, schedule: Mutex::new(schedule), ..Self::default() })
    }

    /// Why the last try to copy the zone at `apex` failed, if it did.
    pub(crate) fn failure(&self, apex: &Name) -> Option<Failure> {
        self.schedule.lock().failure(apex).cloned()
    }

    /// The problems that are not those of one copy.
    pub(crate) fn problems(&self) -> Vec<Problem> {
        self.problems.list()
    }

    /// Keeps the copies in `zones` current.
    pub(crate) async fn run(self: Arc<Self>, zones: SharedZones) {
        let mut running = FuturesUnordered::new();
        loop {
            let now = Now::real().steady;
            while running.len() < PARALLEL_REFRESHES {
                let Some(refresh) = self.schedule.lock().begin(now) else { break };
                running.push(self.refresh(refresh, &zones));
            }
            let due =
                self.schedule.lock().next_due().filter(|_| running.len() < PARALLEL_REFRESHES);
            let wait = due.map_or(Duration::MAX, |due| due.saturating_sub(now));
            tokio::select! {
                Some(()) = running.next() => {}
                _ = tokio::time::timeout(wait, self.notified.notified()) => {}
            }
        }
    }

    async fn refresh(&self, refresh: Refresh, zones: &SharedZones) {
        let apex = &refresh.apex;
        let held = zones.current().zone(apex).cloned();
        let result = self.fetch(&refresh, held.as_ref()).await;
        let new = result.clone().ok().flatten();
        let copy = new.clone().or(held);
        let soa = copy.as_ref().map(|zone| zone.soa());
        let is_confirmed = result.is_ok();
        let verdict = self.schedule.lock().end(&refresh, soa, result.err(), Now::real().steady);
        if verdict == Verdict::Expire {
            tracing::error!(zone = %apex, "the copy has expired, and is no longer served");
            zones.update(|table| table.insert(apex, Slot::Copy(None)));
        }
        let Some(copy) = copy.filter(|_| is_confirmed && verdict == Verdict::Keep) else { return };
        let is_new = new.is_some();
        if is_new {
            tracing::info!(zone = %apex, serial = copy.serial(), "zone copied");
            zones.update(|table| table.insert(apex, Slot::Copy(Some(copy.clone()))));
        }
        let removed = if refresh.is_catalog {
            self.follow_catalog(refresh.table, &copy, zones)
        } else {
            Vec::new()
        };
        self.write(refresh.table, move |folder| {
            for member in &removed {
                copies::remove(folder, member)?;
            }
            if is_new { copies::write(folder, &copy) } else { copies::confirm(folder, &copy) }
        })
        .await;
    }

    /// The version that replaces `held`, if any does. A broken catalog replaces nothing, so that
    /// the last sound one is still there after a restart.
    async fn fetch(
        &self,
        refresh: &Refresh,
        held: Option<&Arc<Zone>>,
    ) -> Result<Option<Arc<Zone>>, Failure> {
        let primaries = &self.tables[refresh.table].primaries;
        let new = primaries.refresh(&refresh.apex, held, refresh.notifier).await?;
        if let Some(Err(error)) = new.as_ref().filter(|_| refresh.is_catalog).map(catalog::members)
        {
            tracing::error!(zone = %refresh.apex, %error, "the catalog is broken, and is not acted on");
            return Err(Failure::BrokenCatalog(error.to_string()));
        }
        Ok(new.map(Arc::new))
    }

    /// Makes the members of `catalog` those that are copied for `table`. Returns the removed ones.
    fn follow_catalog(&self, table: usize, catalog: &Zone, zones: &SharedZones) -> Vec<Name> {
        let Ok(mut wanted) = catalog::members(catalog) else { return Vec::new() };
        let served = zones.current();
        let mut schedule = self.schedule.lock();
        let mut removed = Vec::new();
        for (apex, node) in schedule.members(table) {
            if wanted.get(apex) == Some(node) {
                wanted.remove(apex);
            } else {
                removed.push(apex.clone());
            }
        }
        removed.sort();
        let is_free =
            |apex: &Name| served.get(apex).is_none() || removed.binary_search(apex).is_ok();
        let (added, clashing): (Members, Members) =
            wanted.into_iter().partition(|(apex, _)| is_free(apex));
        for apex in &removed {
            schedule.remove(apex);
        }
        for (apex, node) in &added {
            schedule.add(apex.clone(), table, Role::Member(Box::new(node.clone())), None);
        }
        drop(schedule);
        if !added.is_empty() || !removed.is_empty() {
            tracing::info!(catalog = %catalog.apex(), added = added.len(), removed = removed.len(), "the catalog has changed");
            zones.update(|table| {
                for apex in &removed {
                    table.remove(apex);
                }
                for apex in added.keys() {
                    table.insert(apex, Slot::Copy(None));
                }
            });
            self.notified.notify_one();
        }
        self.report_clash(catalog.apex(), clashing.keys().next());
        removed
    }

    /// RFC 9432 section 5.2: a member whose name is taken is ignored.
    fn report_clash(&self, catalog: &Name, member: Option<&Name>) {
        match member {
            None => self.problems.clear_about(CLASH, catalog),
            Some(member) => {
                let message =
                    format!("the catalog {catalog} lists {member}, which is served already");
                let cure = "remove the zone from the catalog, or from this server";
                self.problems.raise(Problem::new(CLASH, message, cure).about(catalog));
            }
        }
    }

    /// Lets `change` work on the folder of `table`.
    async fn write(
        &self,
        table: usize,
        change: impl FnOnce(&Path) -> io::Result<()> + Send + 'static,
    ) {
        let folder = &self.tables[table].folder;
        let owned = folder.clone();
        match blocking(move || change(&owned)).await {
            Ok(()) => self.problems.clear_about(NOT_KEPT, folder.display()),
            Err(error) => {
                let message = format!("cannot keep copies in {}: {error}", folder.display());
                let cure = "make the folder writable, or a restart loses them";
                self.problems.raise(Problem::new(NOT_KEPT, message, cure).about(folder.display()));
            }
        }
    }
}

impl NotifyReceiver for Secondaries {
    fn notify(&self, apex: &Name, from: IpAddr, key: Option<&Name>) -> bool {
        let mut schedule = self.schedule.lock();
        let table = schedule.table_of(apex).map(|table| &self.tables[table]);
        let is_genuine = table.is_some_and(|table| table.primaries.sent(from, key));
        if is_genuine {
            schedule.notify(apex, from);
            self.notified.notify_one();
        }
        is_genuine
    }
}
