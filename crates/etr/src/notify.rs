//! Map-Notifies that answer no Map-Register: a multicast group's replication list has changed, or
//! one of a site's prefixes has been registered elsewhere.

use std::net::IpAddr;

use lisp_tree_daemon::{RateLimiter, Verdict};
use lisp_tree_node::{Now, Route};
use lisp_wire::{Address, Eid, Group, Prefix, Record, RegistrationKind, Signed};
use tracing::{info, warn};

use crate::database::Database;
use crate::drops::Dropped;
use crate::membership::Membership;
use crate::site::Site;

/// What follows from an unsolicited Map-Notify.
pub(crate) struct Accepted<'a> {
    /// The Map-Notify-Ack.
    pub(crate) ack: Vec<u8>,
    pub(crate) site: &'a Site,
    /// The site's prefixes that are now registered with none of its locators.
    pub(crate) moved: Vec<Prefix>,
}

/// Checks and logs `notify`, which came by `route`.
pub(crate) fn accept<'a>(
    database: &'a Database,
    membership: &Membership,
    limiter: &RateLimiter,
    now: Now,
    route: Route,
    notify: &Signed<'_>,
) -> Result<Accepted<'a>, Dropped> {
    let etr = route.local.ip();
    let records = &notify.content.records;
    let site =
        records.iter().find_map(|record| concerned_site(database, membership, etr, record.eid));
    let site = site.ok_or(Dropped::UnknownEid)?;
    let config = site.config();
    let mut ack = notify.content.clone();
    ack.kind = RegistrationKind::NotifyAck;
    let mut accepted = Accepted { ack: Vec::new(), site, moved: Vec::new() };
    match notify.verify(&config.key) {
        Ok(authentication) => {
            for record in records {
                let locators = addresses(record);
                let is_own = |address| config.etrs().any(|etr| etr == address);
                match record.eid.ip() {
                    None => {
                        info!(site = ?config.name, group = %record.eid, ?locators, "a group has changed")
                    }
                    Some(_) if record.locators.ips().any(is_own) => {}
                    Some(eid) => {
                        warn!(
                            site = ?config.name, eid = %record.eid, ?locators,
                            "registered elsewhere; take it out of this config"
                        );
                        accepted.moved.push(eid.network());
                    }
                }
            }
            ack.encode(&config.key, authentication, &mut accepted.ack);
        }
        // A group's Map-Server shares no key with a source that registers with another Map-Server
        // (RFC 8378 section 5.3), so such a source hears of its list without a MAC.
        Err(error) => {
            let group =
                own_source_group(database, etr, records).ok_or(Dropped::NotAuthentic(error))?;
            if limiter.check(now.steady, route.peer.ip()) != Verdict::Send {
                return Err(Dropped::RateLimited);
            }
            let locators = addresses(&records[0]);
            info!(site = ?config.name, %group, ?locators, "unverified hint: a group has changed");
            ack.encode_unauthenticated(&mut accepted.ack);
        }
    }
    Ok(accepted)
}

/// The site at `etr` that has `eid`, has joined it, or is its source.
fn concerned_site<'a>(
    database: &'a Database,
    membership: &Membership,
    etr: IpAddr,
    eid: Eid<'_>,
) -> Option<&'a Site> {
    let prefix = match eid {
        Eid::Group(group) => match membership.site(etr, group) {
            Some(index) => return database.sites().get(index),
            None => group.source()?,
        },
        other => other.ip()?.network(),
    };
    database.longest_match(etr, prefix).map(|(_, site)| site)
}

/// The group, if `records` is a single multicast entry whose source is behind `etr`.
fn own_source_group(database: &Database, etr: IpAddr, records: &[Record<'_>]) -> Option<Group> {
    let [Record { eid: Eid::Group(group), .. }] = *records else { return None };
    database.longest_match(etr, group.source()?).map(|_| group)
}

fn addresses<'a>(record: &Record<'a>) -> Vec<Address<'a>> {
    record.locators.iter().map(|locator| locator.address).collect()
}
