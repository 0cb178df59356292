//! Addresses that are built here, rather than read from a message.

use std::fmt;
use std::net::IpAddr;

use smallvec::SmallVec;

use crate::address::{Address, ReplicationEntry};
use crate::afi::ip_bytes;
use crate::eid::Eid;
use crate::lcaf::{self, Hop, Receiver};

/// An owned [`Address`].
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct AddressBuf(SmallVec<[u8; 24]>);

impl AddressBuf {
    /// An explicit locator path.
    pub fn path(hops: impl IntoIterator<Item = Hop>) -> Self {
        let entries = hops.into_iter().map(|hop| ([0, hop.bits()], ip_bytes(hop.address)));
        Self::list(lcaf::EXPLICIT_PATH, entries)
    }

    /// A replication list. Entries past the 64 KiB that an LCAF holds are left out.
    pub fn replication_list(receivers: impl IntoIterator<Item = Receiver>) -> Self {
        let entry = |receiver: Receiver| ([0, 0, 0, receiver.level], ip_bytes(receiver.address));
        Self::list(lcaf::REPLICATION_LIST, receivers.into_iter().map(entry))
    }

    /// A replication list whose entries may be of any kind, such as explicit locator paths.
    #[doc(hidden)]
    pub fn replication_entries<'a>(
        entries: impl IntoIterator<Item = ReplicationEntry<'a>>,
    ) -> Self {
        let parts =
            |entry: ReplicationEntry<'a>| ([0, 0, 0, entry.level], entry.address.as_bytes());
        Self::list(lcaf::REPLICATION_LIST, entries.into_iter().map(parts))
    }

    /// The address of `eid` with its instance, as the source EID of a Map-Request has it.
    #[doc(hidden)]
    pub fn of_eid(eid: Eid<'_>) -> Self {
        let mut bytes = Vec::new();
        eid.write_address(&mut bytes);
        Self(bytes.into())
    }

    /// An LCAF in which each address follows `N` bytes of its own.
    fn list<const N: usize>(
        kind: u8,
        entries: impl Iterator<Item = ([u8; N], impl AsRef<[u8]>)>,
    ) -> Self {
        let mut bytes = SmallVec::from_slice(&lcaf::header(kind, 0, 0));
        for (head, address) in entries {
            let address = address.as_ref();
            let length = bytes.len() - lcaf::HEADER_BYTES + N + address.len();
            let Ok(length) = u16::try_from(length) else { break };
            bytes.extend_from_slice(&head);
            bytes.extend_from_slice(address);
            bytes[..lcaf::HEADER_BYTES].copy_from_slice(&lcaf::header(kind, 0, length));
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
