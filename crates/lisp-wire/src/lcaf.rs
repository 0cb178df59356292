//! Addresses that are lists: explicit locator paths and replication lists (RFC 8060).

use std::fmt;
use std::net::IpAddr;

use smallvec::SmallVec;

use crate::address::{AFI_LCAF, Address, ip_bytes};
use crate::reader::{Reader, flag};

const PATH: u8 = 10;
const REPLICATION_LIST: u8 = 13;
const LOOKUP: u8 = 0x04;
const PROBE: u8 = 0x02;
const STRICT: u8 = 0x01;

/// One hop of an explicit locator path (RFC 8060 section 4.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    /// The router that encapsulates again, or the ETR at the end.
    pub address: IpAddr,
    /// The L bit: the address is an EID, to be looked up.
    pub lookup: bool,
    /// The P bit: the hop answers RLOC probes.
    pub probe: bool,
    /// The S bit: the hop may not be skipped.
    pub strict: bool,
}

impl Hop {
    /// A hop with no bits set.
    pub fn new(address: IpAddr) -> Self {
        Self { address, lookup: false, probe: false, strict: false }
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.address)?;
        let bits = [(self.lookup, " lookup"), (self.probe, " probe"), (self.strict, " strict")];
        bits.iter().filter(|(set, _)| *set).try_for_each(|(_, name)| f.write_str(name))
    }
}

/// One entry of a replication list (RFC 8060 section 4.9).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Receiver {
    /// Who gets a copy.
    pub address: IpAddr,
    /// How far down the distribution tree it is.
    pub level: u8,
}

impl Receiver {
    /// A receiver's ETR, which has level 128 (RFC 8378 section 5.1.2).
    pub fn new(address: IpAddr) -> Self {
        Self { address, level: 128 }
    }
}

/// An owned [`Address`].
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct AddressBuf(SmallVec<[u8; 24]>);

impl AddressBuf {
    /// An explicit locator path.
    pub fn path(hops: impl IntoIterator<Item = Hop>) -> Self {
        let bits =
            |hop: Hop| flag(hop.lookup, LOOKUP) | flag(hop.probe, PROBE) | flag(hop.strict, STRICT);
        Self::list(PATH, hops.into_iter().map(|hop| ([0, bits(hop)], hop.address)))
    }

    /// A replication list. Entries past the 64 KiB that an LCAF holds are left out.
    pub fn replication_list(receivers: impl IntoIterator<Item = Receiver>) -> Self {
        let entries = receivers.into_iter().map(|it| ([0, 0, 0, it.level], it.address));
        Self::list(REPLICATION_LIST, entries)
    }

    fn list<const N: usize>(kind: u8, entries: impl Iterator<Item = ([u8; N], IpAddr)>) -> Self {
        let [high, low] = AFI_LCAF.to_be_bytes();
        let mut bytes = SmallVec::from_slice(&[high, low, 0, 0, kind, 0, 0, 0]);
        for (head, address) in entries {
            let address = ip_bytes(address);
            let Ok(length) = u16::try_from(bytes.len() - 8 + N + address.len()) else { break };
            bytes.extend_from_slice(&head);
            bytes.extend_from_slice(&address);
            bytes[6..8].copy_from_slice(&length.to_be_bytes());
        }
        Self(bytes)
    }

    /// The borrowed form, as messages hold it.
    pub fn as_address(&self) -> Address<'_> {
        Address(&self.0)
    }
}

impl From<IpAddr> for AddressBuf {
    fn from(address: IpAddr) -> Self {
        Self(SmallVec::from_slice(&ip_bytes(address)))
    }
}

impl From<Address<'_>> for AddressBuf {
    fn from(address: Address<'_>) -> Self {
        Self(SmallVec::from_slice(address.as_bytes()))
    }
}

impl fmt::Debug for AddressBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_address().fmt(f)
    }
}

impl Address<'_> {
    /// The hops, if this is an explicit locator path through IP addresses.
    pub fn path(self) -> Option<Vec<Hop>> {
        self.entries(PATH, |[_, bits], address| Hop {
            address,
            lookup: bits & LOOKUP != 0,
            probe: bits & PROBE != 0,
            strict: bits & STRICT != 0,
        })
    }

    /// The entries, if this is a replication list of IP addresses, bare or in an AFI-List.
    pub fn replication_list(self) -> Option<Vec<Receiver>> {
        let read = |address: Address<'_>| {
            address
                .entries(REPLICATION_LIST, |[_, _, _, level], address| Receiver { address, level })
        };
        read(self).or_else(|| self.members().find_map(read))
    }

    fn entries<const N: usize, T>(
        self,
        kind: u8,
        entry: impl Fn([u8; N], IpAddr) -> T,
    ) -> Option<Vec<T>> {
        let mut body: Reader<'_> = self.lcaf().filter(|lcaf| lcaf.kind == kind)?.body;
        let mut entries = Vec::new();
        while !body.0.is_empty() {
            entries.push(entry(body.array().ok()?, Address::read(&mut body).ok()?.ip()?));
        }
        Some(entries)
    }
}
