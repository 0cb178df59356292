//! Forwarding tables: `show ip route` in Cisco's layout, and the output of Linux's `ip route`.
//!
//! They name no origins, so each prefix becomes a site of its own.

use std::net::{IpAddr, Ipv4Addr};

use lisp_wire::Prefix;

use super::detect::ROUTE_TYPES;
use super::values::{self, is_address};
use crate::import::collect::{Collector, Skip};
use crate::import::error::Error;
use crate::import::route::{Origin, Route};

/// The longest word that says where a route comes from, such as `O*E2` or `B>*`.
const MAX_CODE: usize = 5;

#[derive(Default)]
pub(super) struct ShowRoute {
    /// The classful network in the last `is subnetted` heading, and the length of its routes.
    subnets: Option<(Prefix, u8)>,
}

impl ShowRoute {
    pub(super) fn take(
        &mut self,
        line: &str,
        number: u64,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        let words: Vec<_> = line.split_whitespace().collect();
        let read = match words[..] {
            ["Routing", "Table:", vrf]
            | ["VRF" | "VRF:", vrf]
            | [_, _, "Table", "for", "VRF", vrf] => {
                collector.enter_vrf(Some(vrf.trim_matches(['"', ':'])));
                return Ok(());
            }
            [_, "is", "variably", "subnetted,", ..] => return Ok(()),
            [heading, "is", "subnetted,", ..] => {
                self.subnets = subnets(heading);
                return Ok(());
            }
            [prefix, "ubest/mbest:", ..] => values::prefix(prefix.trim_end_matches(','), None),
            _ => {
                let Some(codes) = words.iter().position(|word| is_address(word)) else {
                    return Ok(());
                };
                // Lines that go on with a route's further next hops have `via` before the address.
                let is_code = |word: &&str| word.len() <= MAX_CODE && !word.ends_with("via");
                let is_route = (1..=3).contains(&codes) && words[..codes].iter().all(is_code);
                if !is_route && !words[codes].contains('/') {
                    return Ok(());
                }
                if !is_route {
                    Err(Skip::Unreadable)
                } else if words[0].trim_end_matches(['>', '*']) == "L" {
                    Err(Skip::Local)
                } else {
                    self.prefix(words[codes], words.get(codes + 1).copied())
                }
            }
        };
        add(read, line, number, collector)
    }

    fn prefix(&self, word: &str, next: Option<&str>) -> Result<Prefix, Skip> {
        // An ASA writes a mask after the address.
        let mask = next.filter(|next| is_address(next));
        let (Ok(address), None) = (word.parse::<Ipv4Addr>(), mask) else {
            return values::prefix(word, mask);
        };
        let length = match self.subnets {
            Some((network, length)) if network.contains(Prefix::host(0, address.into())) => length,
            _ => values::classful_length(address),
        };
        Ok(Prefix::new(0, address.into(), length)?)
    }
}

/// In `172.16.0.0/24 is subnetted`, the address is the classful network's and the length that of
/// the routes below.
fn subnets(heading: &str) -> Option<(Prefix, u8)> {
    let (address, length) = heading.split_once('/')?;
    let address: Ipv4Addr = address.parse().ok()?;
    let network = Prefix::host(0, address.into()).truncate(values::classful_length(address));
    Some((network, length.parse().ok()?))
}

/// Reads one line of `ip route`.
pub(super) fn take_linux(line: &str, number: u64, collector: &mut Collector) -> Result<(), Error> {
    let words: Vec<_> = line.split_whitespace().collect();
    let (kind, to) = match words[..] {
        [] | ["nexthop" | "cache", ..] => return Ok(()),
        [comment, ..] if comment.starts_with('#') => return Ok(()),
        [kind, to, ..] if ROUTE_TYPES.contains(&kind) => (kind, to),
        [to, ..] => ("unicast", to),
    };
    let table = words.windows(2).find(|pair| pair[0] == "table").map(|pair| pair[1]);
    collector.enter_vrf(table);
    let read = match (kind, to) {
        ("local" | "broadcast" | "multicast" | "anycast", _) => Err(Skip::Local),
        (_, "default") => Err(Skip::DefaultRoute),
        _ => values::prefix(to, None),
    };
    add(read, line, number, collector)
}

fn add(
    read: Result<Prefix, Skip>,
    line: &str,
    number: u64,
    collector: &mut Collector,
) -> Result<(), Error> {
    match read {
        Ok(prefix) if is_link_local(prefix) => collector.skip(number, Skip::Local, line),
        Ok(prefix) => collector.add(number, Route::new(prefix, Origin::Unknown, None))?,
        Err(why) => collector.skip(number, why, line),
    }
    Ok(())
}

fn is_link_local(prefix: Prefix) -> bool {
    match prefix.address() {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}
