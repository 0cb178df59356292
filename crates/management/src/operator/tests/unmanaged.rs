//! zonegen's steps for an unmanaged tree, held to the same model as the steps of `apply`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use eid_tree::Node;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use zonegen::Kind;
use zonegen::changes::{self, Layout, NodeLayout, Step};

use super::{HELD, Model, SITES, goal, map_server, new_keys, outline, random_plan};
use crate::api::Report;
use crate::learnt_ds::LearntDs;
use crate::operator::step::Goal;
use crate::operator::trust;
use crate::spec::{Role, Spec};

fn layout(goal: &Goal) -> Layout {
    let node = |spec: &Spec| {
        let kind = match spec.role {
            Role::LtsServer => Kind::Lts,
            Role::MapServer => Kind::MapServer,
            Role::MapResolver => Kind::Resolver,
        };
        let mut node = NodeLayout::new(kind, spec.addresses.clone());
        node.is_root = spec.is_root();
        node.zones = spec.holdings().unwrap().apexes().filter_map(Node::prefix).collect();
        node.sites =
            spec.sites.iter().map(|site| (site.name.clone(), site.prefixes.clone())).collect();
        (spec.name.clone(), node)
    };
    Layout { nodes: goal.specs.iter().map(node).collect() }
}

/// What the files that zonegen writes for `goal` have each of its replicas run.
fn files(model: &mut Model, goal: &Goal) -> Vec<(IpAddr, Report)> {
    let running = model.survey(goal, &[]);
    for spec in goal.specs.iter().filter(|spec| spec.has_zones()) {
        let keys = running.keys_of(&spec.name).map_or_else(|| new_keys(spec), <[_]>::to_vec);
        for address in &spec.replicas {
            model.reports.get_mut(address).unwrap().keys.clone_from(&keys);
        }
    }
    let survey = model.survey(goal, &[]);
    let mut files = Vec::new();
    for spec in &goal.specs {
        for &address in &spec.replicas {
            let mut report = model.reports[&address].clone();
            report.spec = spec.clone();
            report.learnt_ds = LearntDs::default();
            report.learnt_ds = trust::missing_ds(spec, &report, &survey);
            files.push((address, report));
        }
    }
    files
}

fn take(model: &mut Model, step: &Step, files: &[(IpAddr, Report)]) {
    let replicas = |node: &String| {
        let node = node.clone();
        files.iter().filter(move |(_, report)| report.spec.name == node)
    };
    match step {
        Step::Start { node, .. } | Step::Reload { node } => {
            for (address, report) in replicas(node) {
                let sites: BTreeSet<_> = report.spec.site_prefixes().collect();
                model.registered.retain(|(at, site)| at != address || sites.contains(site));
                model.reports.insert(*address, report.clone());
            }
        }
        Step::Register { to, prefixes, .. } => {
            for (address, _) in replicas(to) {
                model.registered.extend(prefixes.iter().map(|&prefix| (*address, prefix)));
            }
        }
        Step::Stop { addresses, .. } => {
            model.reports.retain(|address, _| !addresses.contains(address));
        }
        _ => {}
    }
}

#[test]
fn no_step_of_zonegen_loses_a_look_up_unless_it_gives_a_caution() {
    let seeds = std::env::var("PLANNER_SEEDS").map_or(300, |seeds| seeds.parse().unwrap());
    let mut checked = 0;
    for seed in 0..seeds {
        let random = &mut StdRng::seed_from_u64(seed);
        let before = random_plan(random);
        let after = moved(&before, random);
        let [before, after] = [before, after].map(|text| goal(&text));
        let changed = after.specs.iter().filter(|spec| !before.specs.contains(spec));
        let changed = changed.map(|spec| spec.name.clone()).collect();
        let steps = changes::steps(&layout(&before), &layout(&after), &changed);
        if steps.is_empty() || matches!(steps[0], Step::Caution(_)) {
            continue;
        }
        let mut model = Model::running(&before);
        let files = files(&mut model, &after);
        println!("seed {seed}:\n{}\nbecomes\n{}", outline(&before), outline(&after));
        for step in &steps {
            println!("{step}");
            take(&mut model, step, &files);
            for site in SITES {
                model.look_up("192.0.2.1".parse().unwrap(), site.parse().unwrap());
            }
        }
        checked += 1;
    }
    assert!(checked > seeds / 5, "only {checked} changes had no caution");
}

/// `plan`, with one prefix given to another Map-Server, which may be new.
fn moved(plan: &str, random: &mut StdRng) -> String {
    let prefix = toml::Value::from(HELD[random.random_range(0..HELD.len())]);
    let mut plan: toml::Table =
        (plan.to_owned() + &map_server("new", "198.18.9.1", &[])).parse().unwrap();
    let servers = plan["map_server"].as_array_mut().unwrap();
    let receiver = random.random_range(0..servers.len());
    for (index, server) in servers.iter_mut().enumerate() {
        let prefixes = server["prefixes"].as_array_mut().unwrap();
        prefixes.retain(|held| *held != prefix);
        if index == receiver {
            prefixes.push(prefix.clone());
        }
    }
    servers.retain(|server| !server["prefixes"].as_array().unwrap().is_empty());
    plan.to_string()
}
