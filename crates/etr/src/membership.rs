//! Joins and leaves multicast groups (RFC 8378 section 5.1.2).

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_node::{Now, Route, Transport};
use lisp_wire::{
    AddressBuf, Algorithm, Authentication, CONTROL_PORT, Group, Key, LocatorSet, Receiver, Record,
    Registration, RegistrationKind,
};

use crate::config::Config;
use crate::database::Database;
use crate::nonces::Nonces;
use crate::registrar::REFRESH_INTERVAL;
use crate::site::Site;

/// No Map-Notify answers a join or a leave, so each is sent a second time after this long.
const REPEAT_AFTER: Duration = Duration::from_secs(1);

/// One ETR's place in one group, at one replica.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Member {
    etr: IpAddr,
    map_server: IpAddr,
    group: Group,
}

struct Joined {
    member: Member,
    /// The index of its site.
    site: usize,
}

/// A member that is owed a leave. It has its own key, since its site may be gone.
struct Leaving {
    member: Member,
    key: Key,
    algorithm: Algorithm,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    /// The groups have changed, and nothing has been sent since.
    #[default]
    Changed,
    /// The change has been sent at least once.
    Sent,
}

/// The groups that the local ETRs are in.
#[derive(Default)]
pub(crate) struct Membership {
    joined: Vec<Joined>,
    leaving: Vec<Leaving>,
    phase: Phase,
    due: Duration,
}

impl Membership {
    /// Only a site's first ETR joins, or the site would get every packet twice.
    pub(crate) fn new(database: &Database) -> Self {
        let mut joined = Vec::new();
        for (site, config) in database.sites().iter().map(Site::config).enumerate() {
            for register in config.register.iter().filter(|register| !register.groups.is_empty()) {
                let reached_from = |etr: IpAddr| {
                    register.map_servers.iter().filter(move |to| to.is_ipv4() == etr.is_ipv4())
                };
                let first =
                    config.addresses.iter().find(|&&etr| reached_from(etr).next().is_some());
                let Some(&etr) = first.filter(|&&etr| database.is_local(etr)) else { continue };
                for &map_server in reached_from(etr) {
                    for &group in &register.groups {
                        joined.push(Joined { member: Member { etr, map_server, group }, site });
                    }
                }
            }
        }
        Self { joined, ..Self::default() }
    }

    /// Takes over from `old`, and leaves the groups that only it has.
    pub(crate) fn take_over(&mut self, old: Self, old_sites: &[Site]) {
        let kept: HashSet<_> = self.joined.iter().map(|joined| joined.member).collect();
        let leave = |Joined { member, site }| {
            let Config { key, algorithm, .. } = old_sites[site].config();
            Leaving { member, key: key.clone(), algorithm: *algorithm }
        };
        let all = old.joined.into_iter().map(leave).chain(old.leaving);
        self.leaving = all.filter(|leaving| !kept.contains(&leaving.member)).collect();
    }

    /// The index of the site that has joined a group that overlaps `group`, at the ETR `etr`.
    pub(crate) fn site(&self, etr: IpAddr, group: Group) -> Option<usize> {
        let overlaps = |Joined { member, .. }: &&Joined| {
            member.etr == etr && (member.group.contains(group) || group.contains(member.group))
        };
        self.joined.iter().find(overlaps).map(|joined| joined.site)
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        (!self.joined.is_empty() || !self.leaving.is_empty()).then_some(self.due)
    }

    pub(crate) fn wake(
        &mut self,
        sites: &[Site],
        nonces: &mut Nonces,
        now: Now,
        out: &mut dyn Transport,
    ) {
        if now.steady < self.due {
            return;
        }
        for Leaving { member, key, algorithm } in &self.leaving {
            member.register(key, *algorithm, 0, nonces.next(now), out);
        }
        for Joined { member, site } in &self.joined {
            let config = sites[*site].config();
            member.register(
                &config.key,
                config.algorithm,
                config.ttl_minutes,
                nonces.next(now),
                out,
            );
        }
        match self.phase {
            Phase::Changed => {
                self.phase = Phase::Sent;
                self.due = now.steady + REPEAT_AFTER;
            }
            Phase::Sent => {
                self.leaving.clear();
                self.due = now.steady + REFRESH_INTERVAL;
            }
        }
    }
}

impl Member {
    /// Sends the Map-Register that joins the group, or with a TTL of 0 leaves it.
    fn register(
        self,
        key: &Key,
        algorithm: Algorithm,
        ttl_minutes: u32,
        nonce: u64,
        out: &mut dyn Transport,
    ) {
        let list = AddressBuf::replication_list([Receiver::new(self.etr)]);
        let mut locators = LocatorSet::default();
        locators.push_address(list.as_address(), 1, 100, true);
        let record = Record::new(self.group, ttl_minutes, locators.as_locators());
        let mut register = Registration::new(RegistrationKind::Register, nonce, [record].into());
        register.merge = true;
        register.proxy_reply = true;
        register.use_ttl = ttl_minutes == 0;
        let mut bytes = Vec::new();
        register.encode(key, Authentication::new(algorithm), &mut bytes);
        let [from, to] = [self.etr, self.map_server].map(|end| SocketAddr::new(end, CONTROL_PORT));
        out.send(Route::udp(from, to), &bytes);
    }
}
