//! Answering an Info-Request, by which a router learns whether it is behind a NAT.

use std::net::IpAddr;

use lisp_tree_node::Route;
use lisp_wire::{Authentication, Key, Nat, SignedInfo};

use crate::drops::Dropped;
use crate::registry::Registry;
use crate::sites::Sites;

/// How long a router may keep an Info-Reply.
const TTL_MINUTES: u32 = 60;

/// Appends to `out` the Info-Reply that tells a router where its request seemed to come from,
/// and names `rtrs`. It is signed if the request is.
pub(crate) fn info_reply(
    info: &SignedInfo<'_>,
    route: Route,
    rtrs: &[IpAddr],
    registry: &Registry,
    sites: &Sites,
    out: &mut Vec<u8>,
) -> Result<(), Dropped> {
    if info.content.nat.is_some() {
        return Err(Dropped::Unsolicited("Info-Reply"));
    }
    let mut signer = None;
    if info.has_mac() {
        signer = authenticate(info, registry, sites);
        if signer.is_none() {
            tracing::warn!(from = %route.peer, "Info-Request refused: unknown prefix or wrong key");
            return Err(Dropped::InfoNotAuthentic);
        }
    }
    let nat = Nat::new(route.peer, route.local, rtrs.to_vec());
    info.content.reply(TTL_MINUTES, nat).encode(signer, out);
    Ok(())
}

/// Finds the key that has signed `info`, among those of the site that has its prefix.
fn authenticate<'a>(
    info: &SignedInfo<'_>,
    registry: &Registry,
    sites: &'a Sites,
) -> Option<(&'a Key, Authentication)> {
    let owner = registry.owner(info.content.eid.ip()?.network()).ok()?;
    let site = &sites[owner.site];
    let (index, authentication) = site.find_key(|key| info.verify(key)).ok()?;
    Some((site.key(index), authentication))
}
