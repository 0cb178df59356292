//! Records as a node that replies for others must send them (RFC 9301 sections 5.4 and 5.5).

use std::net::IpAddr;

use lisp_wire::{Action, Locator, LocatorSet, Locators, Prefix, Record};
use smallvec::SmallVec;

use crate::report::outcome::Exception;

/// `record`, as it is relayed for `prefix`.
pub(crate) fn relayed(prefix: Prefix, record: &Record<'_>) -> Exception {
    let Record { ttl_minutes, version, .. } = *record;
    // The action means something only without locators, and is 0 otherwise.
    let action = if record.locators.is_empty() { record.action } else { Action::NONE };
    Exception { prefix, ttl_minutes, action, version, locators: relayed_locators(record.locators) }
}

/// `record`, as it is relayed, if it is for an IP prefix.
pub(crate) fn relayed_ip(record: &Record<'_>) -> Option<Exception> {
    Some(relayed(record.eid.ip()?.network(), record))
}

/// `locators` in ascending order, without the L and p bits, which only an ETR may set.
pub(crate) fn relayed_locators(locators: Locators<'_>) -> LocatorSet {
    let mut allowed: SmallVec<[Locator<'_>; 8]> = locators.iter().filter(is_allowed).collect();
    // IPv4 comes before IPv6. Locators that are not plain addresses keep their order, at the end.
    allowed.sort_by_key(|locator| (locator.address.ip().is_none(), locator.address.ip()));
    let mut relayed = LocatorSet::default();
    for mut locator in allowed {
        locator.local = false;
        locator.probed = false;
        relayed.push(locator);
    }
    relayed
}

/// A locator must be neither the broadcast address nor link-local multicast.
fn is_allowed(locator: &Locator<'_>) -> bool {
    match locator.address.ip() {
        Some(IpAddr::V4(ip)) => !ip.is_broadcast() && !matches!(ip.octets(), [224, 0, 0, _]),
        Some(IpAddr::V6(ip)) => ip.segments()[0] & 0xff0f != 0xff02,
        None => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::prefix;

    #[test]
    fn locators_are_sorted_and_forbidden_ones_and_bits_are_left_out() {
        let mut set = LocatorSet::default();
        for ip in
            ["2001:db8::1", "192.0.2.9", "255.255.255.255", "ff02::1", "224.0.0.5", "192.0.2.1"]
        {
            set.push_ip(ip.parse().unwrap(), 1, 100, true);
        }
        let mut record = Record::new(prefix("10.0.0.0/8"), 5, set.as_locators());
        record.action = Action::NATIVELY_FORWARD;
        let relayed = relayed_ip(&record).unwrap();
        let locators = relayed.locators.as_locators();
        let order: Vec<_> = locators.ips().map(|ip| ip.to_string()).collect();
        assert_eq!(order, ["192.0.2.1", "192.0.2.9", "2001:db8::1"]);
        assert!(locators.iter().all(|locator| !locator.local && locator.reachable));
        assert_eq!(relayed.action, Action::NONE);
    }
}
