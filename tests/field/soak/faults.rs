//! What goes wrong, and how an operator cures it.

use nix::sys::signal::Signal;

use super::network::SITES;
use crate::machines::Machines;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Reload,
    Kill,
    CutOff,
    ReplicasApart,
    LostStore,
    DamagedStore,
    CutConfig,
    CutZoneAtReload,
    CutZoneAtStart,
    WrongKey,
    AddressGone,
}

/// One row of the table: a fault, where it may strike, and the problem that `/health` must name
/// if the fault needs a person.
pub(super) struct Case {
    pub(super) title: &'static str,
    pub(super) fault: Fault,
    pub(super) victims: &'static [&'static str],
    pub(super) problem: Option<&'static str>,
}

const fn case(
    title: &'static str,
    fault: Fault,
    victims: &'static [&'static str],
    problem: Option<&'static str>,
) -> Case {
    Case { title, fault, victims, problem }
}

pub(super) const LTS_REPLICAS: &[&str] = &["root@1", "root@2", "rer@1", "rer@2"];
const MAP_SERVER_REPLICAS: &[&str] = &["ms@1", "ms@2"];
const RER_REPLICAS: &[&str] = &["rer@1", "rer@2"];

/// A Map-Server without a replica has this problem until a registration lifetime has passed.
pub(super) const STATE_LOST: &str = "registrations-lost";

pub(super) const CASES: [Case; 14] = [
    case("The only replica that a site registers with is killed", Fault::Kill, &["ms@1"], None),
    case(
        "A resolver or a lone Map-Server is killed",
        Fault::Kill,
        &["iterative", "recursive", "lone-ms"],
        None,
    ),
    case("A Map-Server replica is cut off", Fault::CutOff, MAP_SERVER_REPLICAS, None),
    case("Map-Server replicas cannot reach each other", Fault::ReplicasApart, &["ms@1"], None),
    case("A replica restarts without its store", Fault::LostStore, &["ms@2"], None),
    case(
        "The only replica that a site registers with loses its store",
        Fault::LostStore,
        &["ms@1"],
        None,
    ),
    case("A replica's store is damaged", Fault::DamagedStore, MAP_SERVER_REPLICAS, None),
    case(
        "A lone Map-Server's store is damaged",
        Fault::DamagedStore,
        &["lone-ms"],
        Some(STATE_LOST),
    ),
    case(
        "A config is cut between two sites, and reloaded",
        Fault::CutConfig,
        MAP_SERVER_REPLICAS,
        Some("reload-failed"),
    ),
    case(
        "A zone file is cut in half, and reloaded",
        Fault::CutZoneAtReload,
        RER_REPLICAS,
        Some("reload-failed"),
    ),
    case(
        "An LTS starts with a zone file cut in half",
        Fault::CutZoneAtStart,
        RER_REPLICAS,
        Some("zone-not-loaded"),
    ),
    case(
        "An LTS gets a key that fits no DS record",
        Fault::WrongKey,
        RER_REPLICAS,
        Some("key-fits-no-ds"),
    ),
    case(
        "A Map-Server gets a key that fits no DS record",
        Fault::WrongKey,
        MAP_SERVER_REPLICAS,
        Some("key-fits-no-ds"),
    ),
    case(
        "A server's address goes away",
        Fault::AddressGone,
        &["root@1", "rer@2", "ms@2", "iterative"],
        Some("address-gone"),
    ),
];

impl Fault {
    pub(super) fn inject(self, machines: &mut Machines, victim: &str) {
        let address = machines.address(victim).to_owned();
        let store = machines.tree.path(&machines.file(victim, "registrations.redb"));
        match self {
            Self::Reload => machines.reload(victim),
            Self::Kill => machines.tree.kill(victim),
            Self::CutOff => {
                let rules = format!("ip saddr {address} drop\nip daddr {address} drop");
                machines.add_rule(&table(victim), "forward", &rules);
            }
            Self::ReplicasApart => {
                let rule = "ip saddr 198.18.4.0/24 ip daddr 198.18.4.0/24 drop";
                machines.add_rule(&table(victim), "forward", rule);
            }
            Self::LostStore => {
                restart_after(machines, victim, |_| std::fs::remove_file(store).unwrap())
            }
            Self::DamagedStore => {
                restart_after(machines, victim, |_| std::fs::write(store, [0x5a; 8192]).unwrap());
            }
            Self::CutConfig => {
                let file = machines.file(victim, "config.toml");
                let text = machines.tree.read(&file);
                machines.tree.write(&file, &text[..text.rfind("[[site]]").unwrap()]);
                machines.reload(victim);
            }
            Self::CutZoneAtReload => {
                cut_zone(machines, victim);
                machines.reload(victim);
            }
            Self::CutZoneAtStart => {
                restart_after(machines, victim, |machines| cut_zone(machines, victim))
            }
            Self::WrongKey => restart_after(machines, victim, |machines| {
                let keys = machines.file(victim, "keys");
                machines.tree.run(&format!("rm -r {keys}"));
                machines.tree.run(&format!("cp -r tree/lone-ms/keys {keys}"));
            }),
            Self::AddressGone => machines.remove_address(victim, &address),
        }
    }

    pub(super) fn cure(self, machines: &mut Machines, victim: &str) {
        match self {
            Self::Reload => {}
            Self::Kill => machines.start(victim),
            Self::CutOff | Self::ReplicasApart => machines.remove_rules(&table(victim)),
            // Routers register again within a minute. This spares the test the wait.
            Self::LostStore | Self::DamagedStore => {
                for site in &SITES {
                    machines.tree.signal(site.name, Signal::SIGHUP);
                }
            }
            Self::CutConfig => restore(machines, victim, "config.toml"),
            Self::CutZoneAtReload | Self::CutZoneAtStart => restore(machines, victim, "zones"),
            Self::WrongKey => restore(machines, victim, "keys"),
            Self::AddressGone => machines.add_address(victim, machines.address(victim)),
        }
    }
}

/// The nftables table that holds the rules of a fault at `victim`.
fn table(victim: &str) -> String {
    victim.replace(['@', '-'], "_")
}

fn restart_after(machines: &mut Machines, victim: &str, damage: impl FnOnce(&Machines)) {
    machines.tree.kill(victim);
    damage(machines);
    machines.start(victim);
}

/// Cuts the zone of 10.0.0.0/8 at the end of a line, so that what is left is still a zone file.
fn cut_zone(machines: &Machines, victim: &str) {
    let file = machines.tree.path(&machines.file(victim, "zones/a.0.ip4.iid0.lisp.internal.zone"));
    let text = std::fs::read_to_string(&file).unwrap();
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    std::fs::write(&file, lines[..lines.len() / 2].concat()).unwrap();
}

/// Copies `file` from the generated folder again, and reloads.
fn restore(machines: &Machines, victim: &str, file: &str) {
    let deployed = machines.file(victim, file);
    let generated = deployed.replacen(victim, "tree", 1);
    machines.tree.run(&format!("rm -r {deployed}"));
    machines.tree.run(&format!("cp -r {generated} {deployed}"));
    machines.reload(victim);
}
