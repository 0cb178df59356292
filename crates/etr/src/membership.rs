//! Joins and leaves multicast groups (RFC 8378 section 5.1.2).

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use lisp_tree_daemon::{Now, Route, Transport};
use lisp_wire::{
    AddressBuf, Authentication, CONTROL_PORT, Eid, Group, LocatorSet, Receiver, Record,
    Registration, RegistrationKind,
};

use crate::config::Config;
use crate::registrar::{INTERVAL, Nonces};

/// No Map-Notify answers these messages, so a change is sent again after this long.
const REPEAT: Duration = Duration::from_secs(1);

/// One ETR's place in one group, at one replica.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Member {
    etr: IpAddr,
    map_server: IpAddr,
    group: Group,
}

#[derive(Default)]
pub(crate) struct Membership {
    /// Each with the index of its site.
    joined: Vec<(Member, usize)>,
    /// Each with its site as it was.
    left: Vec<(Member, Config)>,
    due: Duration,
    has_sent: bool,
}

impl Membership {
    /// Only a site's first ETR joins, or the site would get every packet twice.
    pub(crate) fn new(sites: &[Config], local: &[IpAddr]) -> Self {
        let mut joined = Vec::new();
        for (index, site) in sites.iter().enumerate() {
            for register in site.register.iter().filter(|register| !register.groups.is_empty()) {
                let reaches = |etr: IpAddr| {
                    register.map_servers.iter().filter(move |to| to.is_ipv4() == etr.is_ipv4())
                };
                let first = site.addresses.iter().find(|&&etr| reaches(etr).next().is_some());
                let Some(&etr) = first.filter(|etr| local.contains(etr)) else { continue };
                for &map_server in reaches(etr) {
                    let member = |&group| (Member { etr, map_server, group }, index);
                    joined.extend(register.groups.iter().map(member));
                }
            }
        }
        Self { joined, ..Self::default() }
    }

    /// Takes over from `old`, and leaves the groups that only it has.
    pub(crate) fn succeed(&mut self, old: Self, old_sites: &[Config]) {
        let kept: HashSet<_> = self.joined.iter().map(|&(member, _)| member).collect();
        let site = |index: usize| Config { register: Vec::new(), ..old_sites[index].clone() };
        let joined = old.joined.into_iter().map(|(member, index)| (member, site(index)));
        self.left = joined.chain(old.left).filter(|(member, _)| !kept.contains(member)).collect();
    }

    /// The site that has joined a group that overlaps `group`, at the ETR `etr`.
    pub(crate) fn site(&self, etr: IpAddr, group: Group) -> Option<usize> {
        let overlaps = |own: Group| own.contains(group) || group.contains(own);
        self.joined.iter().find(|(it, _)| it.etr == etr && overlaps(it.group)).map(|it| it.1)
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        (!self.joined.is_empty() || !self.left.is_empty()).then_some(self.due)
    }

    pub(crate) fn wake(
        &mut self,
        sites: &[Config],
        nonces: &mut Nonces,
        now: Now,
        out: &mut dyn Transport,
    ) {
        if now.steady < self.due {
            return;
        }
        for (member, site) in &self.left {
            member.register(site, 0, nonces.next(now), out);
        }
        for &(member, site) in &self.joined {
            member.register(&sites[site], sites[site].ttl_minutes, nonces.next(now), out);
        }
        let is_repeat = std::mem::replace(&mut self.has_sent, true);
        self.left.retain(|_| !is_repeat);
        self.due = now.steady + if is_repeat { INTERVAL } else { REPEAT };
    }
}

impl Member {
    fn register(self, site: &Config, ttl_minutes: u32, nonce: u64, out: &mut dyn Transport) {
        let (list, mut locators) =
            (AddressBuf::replication_list([Receiver::new(self.etr)]), LocatorSet::default());
        locators.push_address(list.as_address(), 1, 100, true);
        let record = Record::new(Eid::Group(self.group), ttl_minutes, locators.as_locators());
        let mut register = Registration::new(RegistrationKind::Register, nonce, [record].into());
        (register.merge, register.proxy_reply, register.use_ttl) = (true, true, ttl_minutes == 0);
        let mut bytes = Vec::new();
        register.encode(&site.key, Authentication::new(site.algorithm), &mut bytes);
        let [from, to] = [self.etr, self.map_server].map(|end| SocketAddr::new(end, CONTROL_PORT));
        out.send(Route::udp(from, to), &bytes);
    }
}
