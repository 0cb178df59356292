//! Takes the steps, and checks each before the next.

use std::collections::BTreeSet;
use std::fs::File;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::{Duration, Instant};

use dns_wire::{Name, Rtype};
use hyper::Method;
use lisp_tree_node::Now;
use zonegen::{Plan, WriteOptions};

use super::difference::{Difference, ReplicaNote};
use super::folder::{Folder, Inventory, Known, is_managed_tree};
use super::planner;
use super::step::{Goal, Step, Steps, Task, Transfer};
use super::stock;
use super::survey::{Replica, Survey};
use super::trust::{self, Root};
use crate::api::{self, Action, Change, Export, Lifecycle, Order, Report};
use crate::client::Client;
use crate::dns::Connection;
use crate::error::Error;
use crate::settings::Settings;
use crate::spec::Spec;

/// How many zones, and how many cuts, are asked for after a step. The live check covers the rest.
const SAMPLES: usize = 4;

/// What the operator allows beyond the plan.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Give the resolvers the keys of a root that is not the one that they trust.
    pub replace_trust_anchor: bool,
    /// Let a node stop and start its server, for a setting that it cannot reload.
    pub restart: bool,
    /// Replicas that have left the plan, and will never answer again.
    pub forget: Vec<IpAddr>,
    /// As [`WriteOptions::max_records`].
    pub max_records: Option<u64>,
}

/// What `diff` and `apply` both start from.
struct Tree {
    folder: Folder,
    settings: Settings,
    client: Client,
    inventory: Inventory,
    goal: Goal,
}

/// One `apply`. It has the lock of the folder and of every node, and no key rolls meanwhile.
pub struct Run {
    tree: Tree,
    survey: Survey,
    steps: Steps,
    may_restart: bool,
    holder: String,
    locked_at: Instant,
    _folder_lock: File,
}

/// Compares the running nodes with `plan`. It changes nothing, here or there.
pub async fn diff(plan: &Plan, out: &Path, options: &Options) -> Result<Difference, Error> {
    let tree = Tree::read(plan, out, options)?;
    let survey = Survey::take(&tree.client, &tree.goal.specs, &tree.inventory, None).await?;
    let steps = planner::plan(&tree.goal, &survey, &tree.inventory)?;
    Ok(tree.difference(&survey, &steps))
}

impl Tree {
    fn read(plan: &Plan, out: &Path, options: &Options) -> Result<Self, Error> {
        let settings = Settings::of(plan)?;
        let folder = Folder::new(out);
        let client = folder.client(settings.port.get())?;
        let mut inventory = folder.inventory()?;
        inventory.port = settings.port.get();
        inventory.replicas.retain(|address, _| !options.forget.contains(address));
        let goal = Goal {
            specs: Spec::all(plan, &settings, &plan.configs(out)?)?,
            root: Root::of(plan),
            recorded_anchors: folder.recorded_anchors()?,
            may_replace_anchor: options.replace_trust_anchor,
        };
        Ok(Self { folder, settings, client, inventory, goal })
    }

    fn difference(&self, survey: &Survey, steps: &Steps) -> Difference {
        let mut difference = Difference::new(&self.goal, survey, steps);
        difference.warnings.extend(self.settings.warnings());
        difference
    }
}

impl Run {
    /// Brings the folder `out` up to date as zonegen would, locks the nodes, and plans the steps.
    pub async fn begin(plan: &Plan, out: &Path, options: &Options) -> Result<Self, Error> {
        Settings::of(plan)?;
        if !is_managed_tree(out) {
            return Err(Error::NoAuthority(out.into()));
        }
        let folder_lock = Folder::new(out).lock()?;
        let mut write_options = WriteOptions::default();
        write_options.max_records = options.max_records;
        plan.write(out, &write_options)?;
        let tree = Tree::read(plan, out, options)?;
        tree.folder.write(&tree.goal.specs, &tree.settings)?;

        let holder = tree.folder.holder();
        let locked_at = Instant::now();
        let survey =
            Survey::take(&tree.client, &tree.goal.specs, &tree.inventory, Some(&holder)).await?;
        let mut run = Self {
            tree,
            survey,
            steps: Steps::default(),
            may_restart: options.restart,
            holder,
            locked_at,
            _folder_lock: folder_lock,
        };
        if let Err(error) = run.plan_steps() {
            run.end().await;
            return Err(error);
        }
        Ok(run)
    }

    fn plan_steps(&mut self) -> Result<(), Error> {
        self.steps = planner::plan(&self.tree.goal, &self.survey, &self.tree.inventory)?;
        self.record_replicas()
    }

    /// What is left to do, by the replicas' latest reports.
    pub fn difference(&self) -> Difference {
        self.tree.difference(&self.survey, &self.steps)
    }

    /// Takes the next step, and returns it once it is checked. `None` means that all are taken.
    pub async fn step(&mut self) -> Result<Option<ReplicaNote>, Error> {
        if self.steps.steps.is_empty() {
            self.record()?;
            return Ok(None);
        }
        if self.locked_at.elapsed() > Duration::from_secs(api::LOCK_SECONDS / 3) {
            self.locked_at = Instant::now();
            self.survey.renew_locks(&self.tree.client, &self.holder).await?;
        }
        let step = &self.steps.steps[0];
        let replica = &self.survey.replicas[step.replica];
        let order = Order {
            holder: self.holder.clone(),
            planned_from: replica.report.spec.digest(),
            action: self.action(step).await?,
        };
        let report: Report =
            self.tree.client.call(replica.target(), Method::POST, api::NODE, &order).await?;
        let failed = |reason| Error::NotServing {
            node: replica.name().into(),
            address: replica.addresses[0],
            reason,
        };
        check(replica, &report).await.map_err(failed)?;

        let Step { replica, summary, .. } = self.steps.steps.remove(0);
        self.survey.replicas[replica].report = report;
        stock::wait(&self.survey.replicas[replica], &self.survey, &self.tree.goal).await?;
        Ok(Some(ReplicaNote::new(&self.survey.replicas[replica], summary)))
    }

    /// Unlocks the nodes. Without this their locks lapse after two minutes.
    pub async fn end(self) {
        self.survey.unlock(&self.tree.client, &self.holder).await;
    }

    async fn action(&self, step: &Step) -> Result<Action, Error> {
        let (spec, transfers, is_final) = match &step.task {
            Task::MakeKeys => return Ok(Action::MakeKeys),
            Task::FetchKeys => return Ok(Action::FetchKeys),
            Task::Retire => return Ok(Action::Retire),
            Task::Configure { spec, transfers, is_final } => (spec, transfers, *is_final),
        };
        let report = &self.survey.replicas[step.replica].report;
        let Goal { root, may_replace_anchor, .. } = &self.tree.goal;
        let needs_anchors = !spec.has_zones() && is_final && !self.steps.is_held_back;
        let is_move = transfers.iter().any(|transfer| transfer.is_move);
        Ok(Action::Configure(Box::new(Change {
            spec: Spec::clone(spec),
            ds: trust::missing_ds(spec, report, &self.survey),
            trust_anchors: root
                .missing_anchors(report, &self.survey, *may_replace_anchor)
                .filter(|_| needs_anchors),
            import: self.export(transfers).await?,
            is_move,
            is_final,
            may_restart: self.may_restart,
        })))
    }

    /// Gets the registrations of `transfers`, once for each prefix and router.
    async fn export(&self, transfers: &[Transfer]) -> Result<Export, Error> {
        let mut all = Export::default();
        let mut seen = BTreeSet::new();
        for Transfer { source, prefixes, .. } in transfers {
            let source = self.survey.replicas[*source].target();
            let mut export: Export =
                self.tree.client.call(source, Method::POST, api::EXPORT, prefixes).await?;
            export
                .registrations
                .retain(|registration| !seen.contains(&(registration.prefix, registration.router)));
            seen.extend(
                export
                    .registrations
                    .iter()
                    .map(|registration| (registration.prefix, registration.router)),
            );
            all.registrations.extend(export.registrations);
            all.sites.extend(export.sites);
        }
        Ok(all)
    }

    /// Notes every replica before any step, so that a later run can find one that has left the plan.
    fn record_replicas(&mut self) -> Result<(), Error> {
        let changing: BTreeSet<usize> = self.steps.steps.iter().map(|step| step.replica).collect();
        let inventory = &mut self.tree.inventory;
        for (index, replica) in self.survey.replicas.iter().enumerate() {
            let report = &replica.report;
            let is_settled = report.lifecycle == Lifecycle::Applied && !changing.contains(&index);
            let known = Known {
                node: replica.name().into(),
                has_zones: report.spec.has_zones(),
                applied: is_settled.then(|| report.spec.digest()),
            };
            for address in &replica.addresses {
                if report.lifecycle == Lifecycle::Retired
                    || (is_settled && !report.spec.replicas.contains(address))
                {
                    inventory.replicas.remove(address);
                } else {
                    inventory.replicas.insert(*address, known.clone());
                }
            }
        }
        self.tree.folder.store_inventory(inventory)
    }

    /// Brings the folder in line with the tree, after the last step.
    fn record(&mut self) -> Result<(), Error> {
        let Goal { root, may_replace_anchor, .. } = &self.tree.goal;
        let anchors = root.anchors(&self.survey, *may_replace_anchor);
        if !self.steps.is_held_back && !anchors.is_empty() {
            self.tree.folder.record_anchors(&anchors)?;
            self.tree.inventory.root = Some(root.name.clone());
        }
        self.record_replicas()?;
        if self.steps.is_held_back {
            return Ok(());
        }
        let Tree { folder, goal, settings, .. } = &self.tree;
        let planned: BTreeSet<&str> = goal.specs.iter().map(|spec| &*spec.name).collect();
        for replica in &self.survey.replicas {
            folder.remove_keys(replica.name())?;
            if !planned.contains(replica.name()) {
                folder.remove_bundle(replica.name())?;
            }
        }
        folder.write(&goal.specs, settings)
    }
}

/// Asks a server that has just given `report` for its keys and DS records, as a resolver would.
async fn check(before: &Replica, report: &Report) -> Result<(), String> {
    let spec = &report.spec;
    if report.keys.is_empty() {
        return Ok(());
    }
    let mut server = Connection::new(SocketAddr::new(before.addresses[0], spec.dns_port));

    let old_zones: BTreeSet<Name> = before.report.spec.zones().into_iter().collect();
    let mut zones = spec.zones();
    zones.sort_by_key(|zone| old_zones.contains(zone));
    for zone in zones.iter().take(SAMPLES) {
        let dnskey = server.rrset(zone, Rtype::DNSKEY).await.map_err(|error| error.to_string())?;
        if !report
            .keys
            .iter()
            .any(|key| dnskey.signed_by(&key.public, Now::real().unix()).is_some())
        {
            return Err(format!("its signatures in {zone} do not hold here; compare the clocks"));
        }
    }

    let cuts = spec.cuts().into_iter().map(|(cut, child)| (cut, &spec.children[child]));
    let changed = cuts.filter(|(cut, child)| {
        before.report.learnt_ds.entry(cut, child) != report.learnt_ds.entry(cut, child)
    });
    for (cut, child) in changed.take(SAMPLES) {
        let served = server.rrset(&cut, Rtype::DS).await.map_err(|error| error.to_string())?;
        if served.is_empty() != report.learnt_ds.at(&cut, child).is_empty() {
            return Err(format!("it does not serve the DS records of {cut}"));
        }
    }
    Ok(())
}
