//! Whether the site that has signed a Map-Register may register one of its records.

use std::net::IpAddr;

use lisp_wire::Record;

use super::authenticate::Authenticated;
use crate::refusal::{Limit, RefusalReason};
use crate::registry::{Owner, Registry};
use crate::sites::{SiteId, Sites};

/// Lets `signer` register `record`, whose EID is `owner`'s. Returns the index of the signer's
/// key among the owner's.
pub(crate) fn authorize(
    signer: Authenticated,
    record: &Record<'_>,
    owner: Owner,
    sites: &Sites,
    registry: &Registry,
) -> Result<u8, RefusalReason> {
    let site = &sites[owner.site];
    let key_index = if owner.site == signer.site {
        signer.key_index
    } else {
        // Sites may share a key, and a router may then register for several. That would bypass
        // the owner's replay check, since only the signer's nonces have been looked at.
        site.index_of_key(signer.key(sites))
            .filter(|_| !site.refuses_replays())
            .ok_or_else(|| RefusalReason::NotThisSites(site.name().into()))?
    };
    if record.eid.ip().is_some_and(|eid| eid.prefix().is_err()) {
        return Err(RefusalReason::HostBits);
    }
    check_locators(record)?;
    let is_needless_withdrawal = record.ttl_minutes == 0 && site.allows_more_specifics();
    if owner.is_new && !is_needless_withdrawal {
        check_more_specific(owner.site, sites, registry)?;
    }
    Ok(key_index as u8)
}

/// Refuses the addresses that RFC 9301 section 5.4 forbids as locators.
fn check_locators(record: &Record<'_>) -> Result<(), RefusalReason> {
    let is_forbidden = |address: &IpAddr| match address {
        IpAddr::V4(v4) => v4.is_broadcast() || matches!(v4.octets(), [224, 0, 0, _]),
        IpAddr::V6(v6) => v6.is_multicast() && v6.octets()[1] & 0x0f <= 2,
    };
    let mut addresses = record.locators.iter().filter_map(|locator| locator.address.ip());
    addresses.find(is_forbidden).map_or(Ok(()), |address| Err(RefusalReason::BadLocator(address)))
}

/// Checks that `site` may have one more more-specific.
pub(crate) fn check_more_specific(
    site: SiteId,
    sites: &Sites,
    registry: &Registry,
) -> Result<(), RefusalReason> {
    if !sites[site].allows_more_specifics() {
        return Err(RefusalReason::MoreSpecific);
    }
    if registry.usage(site).more_specifics >= sites[site].max_registrations() {
        return Err(RefusalReason::TooMany(Limit::MoreSpecifics));
    }
    Ok(())
}
