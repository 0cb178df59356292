//! The planner against a model of the tree: after every step, every look-up must still be right.

mod unmanaged;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::net::IpAddr;

use eid_tree::Node;
use lisp_tree_rollover::{KeyRing, KeyStatus};
use lisp_wire::Prefix;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use zonegen::Plan;

use super::folder::{Inventory, Known};
use super::planner;
use super::step::{Goal, Step, Task};
use super::survey::{Silent, Survey};
use super::trust::{self, Root};
use crate::api::{Lifecycle, Report};
use crate::error::Error;
use crate::learnt_ds::LearntDs;
use crate::settings::Settings;
use crate::spec::Spec;

fn goal(text: &str) -> Goal {
    let plan = Plan::parse("plan", &format!("managed = true\n{text}")).unwrap();
    let configs = plan.configs(tempfile::tempdir().unwrap().path()).unwrap();
    let mut specs = Spec::all(&plan, &Settings::of(&plan).unwrap(), &configs).unwrap();
    for spec in &mut specs {
        spec.settings.remove("replica_key");
    }
    Goal { specs, root: Root::of(&plan), recorded_anchors: Vec::new(), may_replace_anchor: false }
}

/// Replicas that do what they are told, and the site prefixes that each has registered.
#[derive(Clone, Default)]
struct Model {
    reports: BTreeMap<IpAddr, Report>,
    registered: BTreeSet<(IpAddr, Prefix)>,
    inventory: Inventory,
}

impl Model {
    /// A tree that runs `goal`, with every site registered.
    fn running(goal: &Goal) -> Self {
        let mut model = Self::default();
        model.apply(goal, usize::MAX, |_| {}).unwrap();
        for (&address, report) in &model.reports {
            model.registered.extend(report.spec.site_prefixes().map(|prefix| (address, prefix)));
            let known = Known {
                node: report.spec.name.clone(),
                has_zones: report.spec.has_zones(),
                applied: Some(report.spec.digest()),
            };
            model.inventory.replicas.insert(address, known);
        }
        model
    }

    /// Starts the replicas that `goal` adds, and asks all but those at `down`.
    fn survey(&mut self, goal: &Goal, down: &[&str]) -> Survey {
        for spec in &goal.specs {
            for &address in &spec.replicas {
                let process = self.reports.len() as u64;
                self.reports.entry(address).or_insert_with(|| Report {
                    process,
                    lifecycle: Lifecycle::New,
                    spec: spec.clone(),
                    keys: Vec::new(),
                    is_rolling: false,
                    learnt_ds: LearntDs::default(),
                    trust_anchors: Vec::new(),
                    api_prefixes: Vec::new(),
                    awaited: Vec::new(),
                });
            }
        }
        let mut survey = Survey::default();
        for (&address, report) in &self.reports {
            let is_planned = goal.specs.iter().any(|spec| spec.replicas.contains(&address));
            if down.contains(&&*address.to_string()) {
                survey.silent.push(Silent {
                    node: report.spec.name.clone(),
                    address,
                    is_planned,
                    reason: String::new(),
                });
            } else {
                survey.add(address, is_planned, report.clone());
            }
        }
        survey
    }

    /// Takes at most `limit` steps, and returns how many there were.
    fn apply(
        &mut self,
        goal: &Goal,
        limit: usize,
        after_each: impl Fn(&Self),
    ) -> Result<usize, Error> {
        let mut survey = self.survey(goal, &[]);
        let steps = planner::plan(goal, &survey, &self.inventory)?.steps;
        for step in steps.iter().take(limit) {
            println!("{}: {}", survey.replicas[step.replica].addresses[0], step.summary);
            self.take(step, goal, &mut survey);
            after_each(self);
        }
        Ok(steps.len())
    }

    fn take(&mut self, step: &Step, goal: &Goal, survey: &mut Survey) {
        let address = survey.replicas[step.replica].addresses[0];
        let mut report = survey.replicas[step.replica].report.clone();
        match &step.task {
            Task::MakeKeys => report.keys = new_keys(&report.spec),
            Task::FetchKeys => {
                let shares = |other: &&Report| {
                    !other.keys.is_empty()
                        && other.spec.name == report.spec.name
                        && other.spec.replicas.contains(&address)
                };
                let others =
                    report.spec.replicas.iter().filter_map(|other| self.reports.get(other));
                report.keys =
                    others.clone().find(shares).expect("a replica shares its keys").keys.clone();
            }
            Task::Retire => {
                report.lifecycle = Lifecycle::Retired;
                report.keys.clear();
                report.spec.sites.clear();
            }
            Task::Configure { spec, transfers, is_final } => {
                if spec.has_zones() {
                    spec.holdings().expect("the spec loads");
                } else if let Some(anchors) = goal.root.missing_anchors(&report, survey, false) {
                    report.trust_anchors = anchors;
                }
                let space = spec.space();
                let sites: BTreeSet<Prefix> = spec.site_prefixes().collect();
                assert!(
                    sites.iter().all(|&site| space.holds(site)),
                    "{} has a foreign site",
                    spec.name
                );
                assert_eq!(sites.len(), spec.site_prefixes().count());
                for transfer in transfers {
                    let source = survey.replicas[transfer.source].addresses[0];
                    for &prefix in &transfer.prefixes {
                        if self.registered.contains(&(source, prefix)) {
                            self.registered.insert((address, prefix));
                        }
                    }
                }
                self.registered.retain(|(at, prefix)| *at != address || sites.contains(prefix));
                report.learnt_ds.extend(trust::missing_ds(spec, &report, survey));
                report.learnt_ds.prune(spec);
                report.spec = Spec::clone(spec);
                if *is_final {
                    report.lifecycle = Lifecycle::Applied;
                }
            }
        }
        self.reports.insert(address, report.clone());
        survey.replicas[step.replica].report = report;
    }

    /// Follows every referral for `site` from the replica at `address`, and checks each DS record.
    fn look_up(&self, address: IpAddr, site: Prefix) {
        let report = &self.reports[&address];
        let name = &report.spec.name;
        assert_ne!(report.lifecycle, Lifecycle::Retired, "{site}: {name} is retired");
        let location = report.spec.holdings().unwrap().locate(Node::Prefix(site.first()));
        let Some((cut, child)) = location.unwrap_or_else(|| panic!("{site}: {name} refuses")).cut
        else {
            assert!(
                self.registered.contains(&(address, site)),
                "{site}: a false negative from {name}"
            );
            return;
        };
        let child = &report.spec.children[child as usize];
        let ds = report.learnt_ds.at(&report.spec.origin.name(Node::Prefix(cut)), child);
        for &next in &child.delegation.addresses {
            let is_vouched = |key: &KeyStatus| ds.iter().any(|ds| ds.matches(&key.public));
            assert!(
                self.reports[&next].keys.iter().any(is_vouched),
                "{site}: {name} lacks the DS of {}",
                child.name
            );
            let zone = self.reports[&next].spec.holdings().unwrap().locate(Node::Prefix(cut));
            let apex = zone.map(|zone| zone.apex);
            assert_eq!(apex, Some(Node::Prefix(cut)), "{site}: {} lacks the zone", child.name);
            self.look_up(next, site);
        }
    }
}

fn new_keys(spec: &Spec) -> Vec<KeyStatus> {
    KeyRing::generate(&spec.schedule(), 0).keys().map(|(_, status)| status).collect()
}

const SITES: [&str; 5] =
    ["10.1.1.0/26", "10.1.2.0/26", "10.2.1.0/26", "10.128.0.0/26", "11.1.1.0/26"];
/// Each site lies in one of the first two. Some end between two hex digits.
const HELD: [&str; 9] = [
    "10.0.0.0/8",
    "11.0.0.0/8",
    "10.0.0.0/7",
    "10.0.0.0/9",
    "10.0.0.0/14",
    "10.1.0.0/16",
    "10.2.0.0/16",
    "10.1.0.0/22",
    "10.1.1.0/24",
];

/// A plan that deals prefixes to some of four Map-Servers, each with one or two of three replicas.
fn random_plan(random: &mut StdRng) -> String {
    let mut held = vec![Vec::new(); 4];
    for (index, prefix) in HELD.into_iter().enumerate() {
        if index < 2 || random.random_bool(0.4) {
            held[random.random_range(0..4)].push(prefix);
        }
    }
    let mut text = format!("{ROOT}{RESOLVER}");
    for (number, prefixes) in held.iter().enumerate().filter(|(_, prefixes)| !prefixes.is_empty()) {
        let replicas = [&[1][..], &[1], &[1, 2], &[3]][random.random_range(0..4)];
        let addresses: Vec<_> =
            replicas.iter().map(|replica| format!("198.18.{number}.{replica}")).collect();
        writeln!(text, "[[map_server]]\nname = 'ms{number}'\naddresses = {addresses:?}\nprefixes = {prefixes:?}").unwrap();
    }
    for (number, prefix) in SITES.iter().enumerate() {
        text += &site(&format!("site{number}"), prefix);
    }
    text
}

const ROOT: &str = "[[lts]]\nname = 'root'\naddresses = ['192.0.2.1']\nprefixes = ['0.0.0.0/0']\n";
const RESOLVER: &str = "[[resolver]]\nname = 'resolver'\naddresses = ['192.0.2.3']\n";

fn site(name: &str, prefix: &str) -> String {
    format!(
        "[[site]]\nname = '{name}'\nprefixes = ['{prefix}']\nkey = 'a secret that is long enough'\n"
    )
}

fn map_server(name: &str, address: &str, prefixes: &[&str]) -> String {
    format!("[[map_server]]\nname = '{name}'\naddresses = ['{address}']\nprefixes = {prefixes:?}\n")
}

#[test]
fn no_step_between_two_random_plans_loses_a_look_up_wherever_a_run_stops() {
    /// Plans in which a parent has a cut during the change alone.
    const RARE: [u64; 1] = [139];
    let seeds = std::env::var("PLANNER_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    for seed in (0..seeds).chain(RARE) {
        let random = &mut StdRng::seed_from_u64(seed);
        let [before, after] = [random_plan(random), random_plan(random)].map(|text| goal(&text));
        let mut model = Model::running(&before);
        let look_up_all = |model: &Model| {
            for site in SITES {
                model.look_up("192.0.2.1".parse().unwrap(), site.parse().unwrap());
            }
        };
        println!("seed {seed}:\n{}\nbecomes\n{}", outline(&before), outline(&after));
        model.apply(&after, random.random_range(0..12), look_up_all).unwrap();
        model.apply(&after, usize::MAX, look_up_all).unwrap();
        assert_eq!(model.apply(&after, 0, look_up_all).unwrap(), 0);
        for spec in &after.specs {
            assert!(spec.replicas.iter().all(|address| model.reports[address].spec == *spec));
        }
    }
}

fn outline(goal: &Goal) -> String {
    let line = |spec: &Spec| format!("{} {:?} {:?}", spec.name, spec.addresses, spec.prefixes);
    goal.specs.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn summaries(model: &mut Model, goal: &Goal, down: &[&str]) -> (Vec<String>, bool) {
    let survey = model.survey(goal, down);
    let steps = planner::plan(goal, &survey, &model.inventory).unwrap();
    let line = |step: &Step| format!("{}: {}", survey.replicas[step.replica].name(), step.summary);
    (steps.steps.iter().map(line).collect(), steps.is_held_back)
}

#[test]
fn a_silent_replica_holds_back_only_what_concerns_it() {
    let tree = |east: &[&str], west: &[&str], more: &str| {
        let servers =
            map_server("east", "192.0.2.10", east) + &map_server("west", "192.0.2.11", west);
        let north = map_server("north", "192.0.2.12", &["13.0.0.0/8"]);
        goal(&format!("{ROOT}{RESOLVER}{servers}{north}{}{more}", site("office", "11.1.0.0/16")))
    };
    let mut model = Model::running(&tree(&["10.0.0.0/8", "11.0.0.0/8"], &["12.0.0.0/8"], ""));
    let moved = tree(&["10.0.0.0/8"], &["12.0.0.0/8", "11.0.0.0/8"], &site("shop", "13.1.0.0/16"));
    let only_the_site = vec!["north: adds the site shop".to_owned()];
    assert_eq!(summaries(&mut model, &moved, &["192.0.2.10"]), (only_the_site, true));

    let moved = tree(&["10.0.0.0/8"], &["12.0.0.0/8", "11.0.0.0/8"], "");
    let (steps, is_held_back) = summaries(&mut model, &moved, &["192.0.2.12", "192.0.2.3"]);
    assert!(!is_held_back);
    assert_eq!(
        steps[0],
        "west: takes up 11.0.0.0/8; adds the site office; gets registrations from east"
    );
    assert_eq!(steps.last().unwrap(), "east: gives up 11.0.0.0/8; removes the site office");
}

#[test]
fn a_renamed_root_is_refused_unless_the_operator_asks() {
    let rest = format!("{RESOLVER}{}", map_server("ms", "192.0.2.2", &["10.0.0.0/8"]));
    let mut model = Model::running(&goal(&format!("{ROOT}{rest}")));
    let mut renamed = goal(&format!("{}{rest}", ROOT.replace("root", "top").replace("2.1", "2.9")));
    assert!(matches!(model.apply(&renamed, 0, |_| {}), Err(Error::TrustAnchor(_))));
    renamed.may_replace_anchor = true;
    let (steps, _) = summaries(&mut model, &renamed, &[]);
    assert!(
        steps
            .iter()
            .any(|step| step.starts_with("resolver:") && step.ends_with("gets the trust anchor"))
    );
}

#[test]
fn a_server_that_narrows_its_own_prefix_serves_both_zones_until_its_parent_has_switched() {
    let tree = |prefix| goal(&format!("{ROOT}{}", map_server("ms", "192.0.2.2", &[prefix])));
    let mut model = Model::running(&tree("10.0.0.0/8"));
    let (steps, _) = summaries(&mut model, &tree("10.1.0.0/16"), &[]);
    assert_eq!(steps[0], "ms: serves 10.1.0.0/16 as an interim zone");
    assert!(steps[1].starts_with("root: delegates 10.1.0.0/16 to ms"), "{steps:?}");
    assert_eq!(steps.last().unwrap(), "ms: gives up 10.0.0.0/8; ends the interim zone 10.1.0.0/16");
}

#[test]
fn a_move_of_multicast_groups_gets_a_warning() {
    let tree = |name, address| {
        let server = map_server(name, address, &["232.0.0.0/8"]);
        goal(&format!("{ROOT}{RESOLVER}{server}{}", site("video", "232.1.0.0/16")))
    };
    let mut model = Model::running(&tree("old", "192.0.2.10"));
    let moved = tree("new", "192.0.2.11");
    let survey = model.survey(&moved, &[]);
    let warnings = planner::plan(&moved, &survey, &model.inventory).unwrap().warnings;
    assert!(warnings[0].contains("groups in 232.1.0.0/16 are not handed over"), "{warnings:?}");
}
