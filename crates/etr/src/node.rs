use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::PrefixMap;
use foldhash::HashMap;
use lisp_tree_daemon::{Node, Now, RateLimiter, Route, Sources, Transport, Verdict, reply_address};
use lisp_wire::{CONTROL_PORT, IpEid, MapReply, Message, Prefix, Query};
use tracing::debug;

use crate::config::{Config, ConfigError};
use crate::membership::Membership;
use crate::registrar::{Progress, Registrar};
use crate::solicitor::{Cached, Solicitor};

/// The ETRs of any number of sites. Several sites may share an address.
pub struct Etr {
    pub(crate) sites: Vec<Config>,
    /// For each local address, the site of each prefix that it answers for.
    pub(crate) databases: HashMap<IpAddr, PrefixMap<u32>>,
    sources: Sources,
    pub(crate) limiter: RateLimiter,
    registrar: Registrar,
    pub(crate) membership: Membership,
    pub(crate) solicitor: Solicitor,
}

impl Etr {
    /// Those ETRs of `sites` whose addresses are among `local`. They share the first's rate limit.
    pub fn new(mut sites: Vec<Config>, local: &[IpAddr]) -> Result<Self, ConfigError> {
        let mut databases: HashMap<_, _> =
            local.iter().map(|&address| (address, PrefixMap::default())).collect();
        for (index, site) in (0..).zip(&mut sites) {
            site.check()?;
            site.normalise();
            for address in site.etrs() {
                let Some(database) = databases.get_mut(&address) else { continue };
                let taken =
                    |&prefix: &Prefix| database.insert(prefix, index).is_some_and(|i| i != index);
                if let Some(prefix) = site.prefixes().find(taken) {
                    return Err(site.error(format!("another site at {address} also has {prefix}")));
                }
            }
        }
        let limit = sites.first().map(|site| site.rate_limit.clone()).unwrap_or_default();
        Ok(Self {
            sources: Sources::new(local.to_vec()),
            limiter: RateLimiter::new(&limit),
            registrar: Registrar::new(&sites, &local.iter().copied().collect()),
            membership: Membership::new(&sites, local),
            solicitor: Solicitor::new(),
            sites,
            databases,
        })
    }

    /// Becomes `new`. Groups that are gone are left, and ITRs hear of mappings that differ.
    pub fn replace(&mut self, now: Now, new: Self) {
        let mut old = std::mem::replace(self, new);
        self.registrar.nonces = old.registrar.nonces;
        self.membership.succeed(std::mem::take(&mut old.membership), &old.sites);
        let mut solicitor = std::mem::replace(&mut old.solicitor, Solicitor::new());
        let differs = |Cached { etr, address, .. }| {
            let [before, after] = [&old, &*self].map(|node| {
                let (site, scope) = node.lookup(etr, address)?;
                Some((scope, site.locators(etr), site.map_version, site.ttl_minutes))
            });
            before != after
        };
        let mut stale = solicitor.take(now, differs);
        for site in self.sites.iter().filter(|site| !site.solicit.is_empty()) {
            let before = old.sites.iter().filter(|other| other.name == site.name);
            let mut prefixes: Vec<_> = before.chain([site]).flat_map(Config::prefixes).collect();
            prefixes.sort_unstable();
            prefixes.dedup();
            stale.extend(self.listed_itrs(site, &prefixes).filter(|&cached| differs(cached)));
        }
        solicitor.solicit(now, stale);
        self.solicitor = solicitor;
    }

    /// How many prefixes are registered.
    pub fn progress(&self) -> Progress {
        self.registrar.progress
    }

    /// Leaves every group, before the node stops.
    pub(crate) fn leave(&mut self, now: Now, out: &mut dyn Transport) {
        let old = std::mem::take(&mut self.membership);
        self.membership.succeed(old, &self.sites);
        self.membership.wake(&self.sites, &mut self.registrar.nonces, now, out);
    }

    /// The site of `address` at the ETR `local`, and the prefix to answer with.
    fn lookup(&self, local: IpAddr, address: Prefix) -> Option<(&Config, Prefix)> {
        let (_, &site, scope) = self.databases.get(&local)?.scoped_match(address)?;
        Some((&self.sites[site as usize], scope))
    }

    /// Each of `prefixes` at each ITR that the site's config names.
    pub(crate) fn listed_itrs(
        &self,
        site: &Config,
        prefixes: &[Prefix],
    ) -> impl Iterator<Item = Cached> {
        let ends = site.solicit.iter().filter_map(|&itr| {
            let fits = |etr: &IpAddr| etr.is_ipv4() == itr.is_ipv4();
            Some((site.etrs().filter(fits).find(|etr| self.databases.contains_key(etr))?, itr))
        });
        ends.flat_map(move |(etr, itr)| {
            prefixes.iter().map(move |prefix| Cached { etr, itr, address: prefix.first() })
        })
    }

    fn answer(
        &mut self,
        now: Now,
        local: IpAddr,
        query: &Query<'_>,
    ) -> Result<(Route, Vec<u8>), &'static str> {
        let request = &query.request;
        if request.smr || request.dont_reply {
            return Err("it wants no reply");
        }
        let eid = request.eids.first().and_then(|eid| eid.ip()).ok_or("its EID is not IP")?;
        let (site, scope) =
            self.lookup(local, eid.address()).ok_or("its EID is in no site of this ETR")?;
        let (source, itr) = reply_address(&self.sources, local, query.reply_addresses())
            .ok_or("no ITR-RLOC can be reached")?;
        if self.limiter.check(now.steady, itr.ip()) != Verdict::Send {
            return Err("its ITR-RLOC is past the rate limit");
        }

        let mut locators = site.locators(local);
        if request.probe {
            let marked = locators.as_locators().iter().map(|mut locator| {
                locator.probed = locator.local;
                locator
            });
            locators = marked.collect();
        }
        let record = site.record(IpEid::new(scope, eid.form()).into(), &locators);
        let mut reply = MapReply::new(request.nonce, [record]);
        reply.probe = request.probe;
        let mut bytes = Vec::with_capacity(128);
        reply.encode(&mut bytes);
        if source == local {
            let until = now.steady + Duration::from_secs(60 * u64::from(site.ttl_minutes));
            let cached = Cached { etr: local, itr: itr.ip(), address: scope.first() };
            self.solicitor.remember(cached, until);
        }
        Ok((Route::udp(SocketAddr::new(source, CONTROL_PORT), itr), bytes))
    }
}

impl Node for Etr {
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        let sender = route.peer;
        match Query::decode(message, sender) {
            Ok(query) => match self.answer(now, route.local.ip(), &query) {
                Ok((route, reply)) => out.send(route, &reply),
                Err(reason) => debug!(%sender, reason, "dropped a Map-Request"),
            },
            Err(error) => match Message::decode(message) {
                Ok(Message::Notify(notify)) if self.registrar.awaits(sender.ip(), &notify) => {
                    self.registrar.notified(&self.sites, now, sender.ip(), &notify, out);
                }
                Ok(Message::Notify(notify)) => match self.news(now, route, &notify) {
                    Some(ack) => out.send(route, &ack),
                    None => debug!(%sender, "dropped a Map-Notify that is for no site here"),
                },
                _ => debug!(%sender, %error, "dropped a message"),
            },
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let deadlines =
            [self.registrar.deadline(), self.membership.deadline(), self.solicitor.deadline()];
        deadlines.into_iter().flatten().min()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.registrar.wake(&self.sites, now, out);
        self.membership.wake(&self.sites, &mut self.registrar.nonces, now, out);
        self.solicitor.wake(now, out);
    }
}
