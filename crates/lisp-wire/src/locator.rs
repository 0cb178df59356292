use std::fmt;
use std::net::IpAddr;

use smallvec::SmallVec;

use crate::address::{Address, ip_bytes};
use crate::reader::{DecodeError, Reader, flag};

const LOCAL: u8 = 0x04;
const PROBED: u8 = 0x02;
const REACHABLE: u8 = 0x01;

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

    /// Every IP address among the locators, with AFI-Lists unwrapped.
    pub fn ips(self) -> impl Iterator<Item = IpAddr> {
        self.iter().flat_map(|locator| locator.address.ips())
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
        let (mut set, weight) = (Self::default(), (100 / addresses.len().clamp(1, 100)) as u8);
        addresses.iter().for_each(|&address| set.push_ip(address, 1, weight, false));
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
        locators.into_iter().for_each(|locator| set.push(locator));
        set
    }
}

impl fmt::Debug for LocatorSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_locators().fmt(f)
    }
}
