//! Routing locators, borrowed from a message or owned.

use std::fmt;
use std::net::IpAddr;

use smallvec::SmallVec;

use crate::address::Address;
use crate::afi::{self, ip_bytes};
use crate::reader::{DecodeError, Reader, flag};

const LOCAL: u8 = 0x04;
const PROBED: u8 = 0x02;
const REACHABLE: u8 = 0x01;
/// The priority by which a lispers.net router behind a NAT marks its RTRs.
const RTR_PRIORITY: u8 = 254;

/// One routing locator of a mapping (RFC 9301 section 5.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Locator<'a> {
    /// Lower is preferred; 255 forbids unicast use.
    pub priority: u8,
    /// The share of traffic among locators of one priority.
    pub weight: u8,
    /// The priority for multicast trees.
    pub multicast_priority: u8,
    /// The weight for multicast trees.
    pub multicast_weight: u8,
    /// The L bit: the locator is the sender's own.
    pub local: bool,
    /// The p bit: this locator was probed.
    pub probed: bool,
    /// The R bit: the sender has a route to it.
    pub reachable: bool,
    /// Where the locator is.
    pub address: Address<'a>,
}

impl<'a> Locator<'a> {
    fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        let [priority, weight, multicast_priority, multicast_weight, _, flags] = reader.array()?;
        Ok(Self {
            priority,
            weight,
            multicast_priority,
            multicast_weight,
            local: flags & LOCAL != 0,
            probed: flags & PROBED != 0,
            reachable: flags & REACHABLE != 0,
            address: Address::read(reader)?,
        })
    }
}

/// The locators of a record, borrowed in wire form.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Locators<'a> {
    count: u8,
    bytes: &'a [u8],
}

impl<'a> Locators<'a> {
    pub(crate) fn read(reader: &mut Reader<'a>, count: u8) -> Result<Self, DecodeError> {
        let start = *reader;
        for _ in 0..count {
            Locator::read(reader)?;
        }
        Ok(Self { count, bytes: reader.since(start) })
    }

    /// Reads the locators that fill `bytes`, as [`as_bytes`](Self::as_bytes) gives them.
    #[doc(hidden)]
    pub fn decode(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader(bytes);
        let mut count: u8 = 0;
        while !reader.0.is_empty() {
            Locator::read(&mut reader)?;
            count = count.checked_add(1).ok_or(DecodeError::Unsupported("a 256th locator"))?;
        }
        Ok(Self { count, bytes })
    }

    /// How many there are.
    pub fn count(self) -> u8 {
        self.count
    }

    /// Whether there are none, as in a negative reply.
    pub fn is_empty(self) -> bool {
        self.count == 0
    }

    /// The locators as on the wire.
    pub fn as_bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// Each locator, in order.
    pub fn iter(self) -> impl Iterator<Item = Locator<'a>> {
        let mut reader = Reader(self.bytes);
        std::iter::from_fn(move || Locator::read(&mut reader).ok())
    }

    /// Every IP address among the locators, as [`Address::ips`] finds them.
    pub fn ips(self) -> impl Iterator<Item = IpAddr> {
        self.iter().flat_map(|locator| locator.address.ips())
    }

    /// Whether these are the locators of a lispers.net router behind a NAT: its RTRs, and its
    /// translated addresses, each in an AFI-List with the router's name.
    #[doc(hidden)]
    pub fn is_behind_nat(self) -> bool {
        let is_translated = |locator: Locator<'_>| {
            let has_name = locator.address.members().any(|member| member.afi() == afi::NAME);
            has_name && locator.priority != RTR_PRIORITY
        };
        self.iter().any(|locator| locator.priority == RTR_PRIORITY)
            && self.iter().any(is_translated)
    }

    /// The part of such a router's locators that an asker at `itr_rlocs` can use: one of its RTRs
    /// gets the translated addresses, and anyone else gets the RTRs
    /// (draft-farinacci-lisp-lispers-net-nat). Other routers' locators have no parts.
    #[doc(hidden)]
    pub fn partial_for(self, itr_rlocs: &[IpAddr]) -> Option<LocatorSet> {
        if !self.is_behind_nat() {
            return None;
        }
        let is_rtr = |locator: &Locator<'_>| locator.priority == RTR_PRIORITY;
        let mut rtrs = self.iter().filter(is_rtr).flat_map(|locator| locator.address.ips());
        let asker_is_rtr = rtrs.any(|rtr| itr_rlocs.contains(&rtr));
        Some(self.iter().filter(|locator| is_rtr(locator) != asker_is_rtr).collect())
    }
}

impl fmt::Debug for Locators<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// Owned [`Locators`]. A set of one IP locator needs no allocation.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct LocatorSet {
    count: u8,
    bytes: SmallVec<[u8; 24]>,
}

impl LocatorSet {
    /// The most that one record can hold. Further locators are left out.
    pub const CAPACITY: u8 = u8::MAX;

    /// Adds `locator` at the end.
    pub fn push(&mut self, locator: Locator<'_>) {
        let Locator { priority, weight, multicast_priority, multicast_weight, .. } = locator;
        let flags = flag(locator.local, LOCAL)
            | flag(locator.probed, PROBED)
            | flag(locator.reachable, REACHABLE);
        let head = [priority, weight, multicast_priority, multicast_weight, 0, flags];
        self.append(head, locator.address.as_bytes());
    }

    /// Adds a reachable unicast locator at the end.
    pub fn push_ip(&mut self, address: IpAddr, priority: u8, weight: u8, local: bool) {
        self.push_address(Address(&ip_bytes(address)), priority, weight, local);
    }

    /// Adds a reachable locator of any kind, such as a path or a replication list, at the end.
    pub fn push_address(&mut self, address: Address<'_>, priority: u8, weight: u8, local: bool) {
        let head = [priority, weight, u8::MAX, 0, 0, flag(local, LOCAL) | REACHABLE];
        self.append(head, address.as_bytes());
    }

    /// Locators of equal priority and weight, none of them the sender's own.
    pub fn of_ips(addresses: &[IpAddr]) -> Self {
        let weight = (100 / addresses.len().clamp(1, 100)) as u8;
        let mut set = Self::default();
        for &address in addresses {
            set.push_ip(address, 1, weight, false);
        }
        set
    }

    fn append(&mut self, head: [u8; 6], address: &[u8]) {
        if self.count < Self::CAPACITY {
            self.count += 1;
            self.bytes.extend_from_slice(&head);
            self.bytes.extend_from_slice(address);
        }
    }

    /// The borrowed form, as a record holds it.
    pub fn as_locators(&self) -> Locators<'_> {
        Locators { count: self.count, bytes: &self.bytes }
    }
}

impl From<Locators<'_>> for LocatorSet {
    fn from(locators: Locators<'_>) -> Self {
        Self { count: locators.count, bytes: SmallVec::from_slice(locators.bytes) }
    }
}

impl<'a> FromIterator<Locator<'a>> for LocatorSet {
    fn from_iter<I: IntoIterator<Item = Locator<'a>>>(locators: I) -> Self {
        let mut set = Self::default();
        for locator in locators {
            set.push(locator);
        }
        set
    }
}

impl fmt::Debug for LocatorSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_locators().fmt(f)
    }
}
