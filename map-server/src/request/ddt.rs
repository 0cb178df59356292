//! Answering a DDT Map-Request with a Map-Referral (RFC 8111 section 7.2).

use lisp_wire::{IpEid, LocatorSet, MapReferral, MapRequest, Referral, ReferralKind};

use crate::drops::Dropped;
use crate::registry::Registry;

/// Appends the Map-Referral for `request` to `out`, and returns its kind. After an MS-ACK the
/// request must be answered too.
pub(crate) fn refer(
    request: &MapRequest<'_>,
    registry: &Registry,
    out: &mut Vec<u8>,
) -> Result<ReferralKind, Dropped> {
    let eid = *request.eids.first().ok_or(Dropped::NoRecord)?;
    let address = eid.address().ok_or_else(|| Dropped::unsupported(eid))?;
    let (kind, prefix, servers) = registry.holdings().ddt_referral(registry.entries(), address);
    let prefix = IpEid::new(prefix, eid.ip().map(IpEid::form).unwrap_or_default());
    let servers = LocatorSet::of_ips(servers);
    let referral = Referral::new(kind, prefix, servers.as_locators());
    MapReferral::new(request.nonce, [referral]).encode(out);
    Ok(kind)
}
