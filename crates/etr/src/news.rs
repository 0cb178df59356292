//! Map-Notify messages that answer nothing: a group has changed, or a prefix has moved away.

use lisp_tree_daemon::{Now, Route, Verdict};
use lisp_wire::{Eid, RegistrationKind, Signed};
use tracing::{info, warn};

use crate::node::Etr;
use crate::solicitor::Cached;

impl Etr {
    /// Returns the acknowledgement, if the message concerns a site here.
    pub(crate) fn news(&mut self, now: Now, route: Route, notify: &Signed<'_>) -> Option<Vec<u8>> {
        let (local, records) = (route.local.ip(), &notify.content.records);
        let owner = |prefix| Some(*self.databases.get(&local)?.longest_match(prefix)?.1 as usize);
        let site = records.iter().find_map(|record| match record.eid {
            Eid::Group(group) => {
                self.membership.site(local, group).or(group.source().and_then(owner))
            }
            other => owner(other.ip()?.network()),
        });
        let site = &self.sites[site?];
        let (mut ack, mut bytes) = (notify.content.clone(), Vec::new());
        ack.kind = RegistrationKind::NotifyAck;
        let Ok(authentication) = notify.verify(&site.key) else {
            // A group's Map-Server shares no key with a source under another (RFC 8378 section 5.3).
            let [record] = records[..] else { return None };
            let Eid::Group(group) = record.eid else { return None };
            owner(group.source()?)?;
            if self.limiter.check(now.steady, route.peer.ip()) != Verdict::Send {
                return None;
            }
            let locators = record.locators.iter().map(|it| it.address).collect::<Vec<_>>();
            info!(site = ?site.name, %group, ?locators, "unverified hint: a group has changed");
            ack.encode_unauthenticated(&mut bytes);
            return Some(bytes);
        };
        let mut moved = Vec::new();
        for record in records {
            let (eid, own) = (record.eid, |ip| site.etrs().any(|etr| etr == ip));
            let locators: Vec<_> = record.locators.iter().map(|it| it.address).collect();
            match eid.ip() {
                None => info!(site = ?site.name, group = %eid, ?locators, "a group has changed"),
                Some(_) if record.locators.ips().any(own) => {}
                Some(prefix) => {
                    warn!(site = ?site.name, %eid, ?locators, "registered elsewhere; take it out of this config");
                    moved.push(prefix.network());
                }
            }
        }
        let mut stale: Vec<_> = self.listed_itrs(site, &moved).collect();
        if !moved.is_empty() {
            let is_moved = |cached: Cached| moved.iter().any(|it| it.contains(cached.address));
            stale.extend(self.solicitor.take(now, is_moved));
            self.solicitor.solicit(now, stale);
        }
        ack.encode(&site.key, authentication, &mut bytes);
        Some(bytes)
    }
}
