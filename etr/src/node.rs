use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use eid_tree::PrefixMap;
use foldhash::HashMap;
use lisp_tree_daemon::{Node, Now, Route, Sources, Transport, reply_address};
use lisp_wire::{CONTROL_PORT, IpEid, MapReply, Message, Query};
use tracing::debug;

use crate::config::{Config, ConfigError};
use crate::registrar::{Progress, Registrar};

/// The ETRs of any number of sites. Several sites may share an address.
pub struct Etr {
    sites: Vec<Config>,
    /// For each local address, the site of each prefix that it answers for.
    databases: HashMap<IpAddr, PrefixMap<u32>>,
    sources: Sources,
    registrar: Registrar,
}

impl Etr {
    /// Those ETRs of `sites` whose addresses are among `local`.
    pub fn new(mut sites: Vec<Config>, local: &[IpAddr]) -> Result<Self, ConfigError> {
        let mut databases: HashMap<_, _> =
            local.iter().map(|&address| (address, PrefixMap::default())).collect();
        for (index, site) in (0..).zip(&mut sites) {
            site.addresses.sort_unstable();
            site.addresses.dedup();
            site.check()?;
            for address in &site.addresses {
                let Some(database) = databases.get_mut(address) else { continue };
                let mut prefixes = site.register.iter().flat_map(|group| &group.prefixes);
                let taken =
                    |&&prefix: &&_| database.insert(prefix, index).is_some_and(|i| i != index);
                if let Some(prefix) = prefixes.find(taken) {
                    return Err(site.error(format!("another site at {address} also has {prefix}")));
                }
            }
        }
        let registrar = Registrar::new(&sites, &local.iter().copied().collect());
        Ok(Self { sites, databases, sources: Sources::new(local.to_vec()), registrar })
    }

    /// How many prefixes are registered.
    pub fn progress(&self) -> Progress {
        self.registrar.progress
    }

    fn answer(&self, local: IpAddr, query: &Query<'_>) -> Result<(Route, Vec<u8>), &'static str> {
        let request = &query.request;
        if request.smr || request.dont_reply {
            return Err("it wants no reply");
        }
        let eid = request.eids.first().and_then(|eid| eid.ip()).ok_or("its EID is not IP")?;
        let found = self.databases.get(&local).and_then(|map| map.scoped_match(eid.address()));
        let (_, &site, scope) = found.ok_or("its EID is in no site of this ETR")?;
        let (source, itr) = reply_address(&self.sources, local, query.reply_addresses())
            .ok_or("no ITR-RLOC can be reached")?;

        let site = &self.sites[site as usize];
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
        Ok((Route::udp(SocketAddr::new(source, CONTROL_PORT), itr), bytes))
    }
}

impl Node for Etr {
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport) {
        let sender = route.peer;
        match Query::decode(message, sender) {
            Ok(query) => match self.answer(route.local.ip(), &query) {
                Ok((route, reply)) => out.send(route, &reply),
                Err(reason) => debug!(%sender, reason, "dropped a Map-Request"),
            },
            Err(error) => match Message::decode(message) {
                Ok(Message::Notify(notify)) => {
                    self.registrar.notified(&self.sites, now, sender.ip(), &notify, out);
                }
                _ => debug!(%sender, %error, "dropped a message"),
            },
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.registrar.deadline()
    }

    fn wake(&mut self, now: Now, out: &mut dyn Transport) {
        self.registrar.wake(&self.sites, now, out);
    }
}
