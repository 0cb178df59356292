//! A replica's registrations as DNS records. `docs/replicas.md` describes them.

use dns_wire::{Name, Record, Rtype, Soa};
use lisp_tree_authority::transfer::REPLICA_LABEL;

use crate::change_log::Version;
use crate::registration::LIFETIME_SECONDS;

/// The registrations of one EID. Both types are for private use (RFC 6895 section 3.1).
pub(super) const ROW: Rtype = Rtype(65_280);
/// Where a page stands in a whole copy.
pub(super) const PAGE: Rtype = Rtype(65_281);

/// How often a replica asks for changes that it has not been told of.
pub(super) const REFRESH_SECONDS: u32 = 5;
pub(super) const RETRY_SECONDS: u32 = 1;
/// How long copies outlast the last word from their replica: the lifetime of a registration.
pub(super) const EXPIRE_SECONDS: u32 = LIFETIME_SECONDS;

bitflags::bitflags! {
    /// What the sender of a page says of its own state.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct PageFlags: u8 {
        /// It has lately started without registrations, so one that it leaves out may be alive.
        const INCOMPLETE = 1;
        /// It knows that it has lost registrations.
        const LOST_STATE = 2;
        /// It has a copy of all that the receiver had, which the pages carry back.
        const CAN_RESTORE = 4;
    }
}

/// A whole copy comes in pages, so that no response is longer than one DNS message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Page {
    /// How many EIDs came before this page.
    pub(super) offset: u32,
    /// The offset of the next page, if there is one.
    pub(super) next: Option<u32>,
    pub(super) flags: PageFlags,
}

impl Page {
    pub(super) fn encode(self) -> Vec<u8> {
        let next = self.next.unwrap_or(0);
        [&self.offset.to_be_bytes()[..], &next.to_be_bytes(), &[self.flags.bits()]].concat()
    }

    pub(super) fn decode(data: &[u8]) -> Option<Self> {
        let (offset, data) = data.split_first_chunk()?;
        let (next, data) = data.split_first_chunk()?;
        Some(Self {
            offset: u32::from_be_bytes(*offset),
            next: Some(u32::from_be_bytes(*next)).filter(|&next| next != 0),
            flags: PageFlags::from_bits_truncate(*data.first()?),
        })
    }
}

/// The name to ask for changes, and for the first page.
pub(super) fn apex() -> Name {
    Name::root().child(REPLICA_LABEL).expect("the label is short")
}

/// The name to ask for the page at `offset`.
pub(super) fn page_name(offset: u32) -> Name {
    let parent = Name::root().child(offset.to_string().as_bytes());
    parent.and_then(|parent| parent.child(REPLICA_LABEL)).expect("both labels are short")
}

/// The offset that `name` asks for.
pub(super) fn page_offset(name: &Name) -> u32 {
    let label = name.labels().nth(1).and_then(|label| str::from_utf8(label).ok());
    label.and_then(|label| label.parse().ok()).unwrap_or(0)
}

/// The SOA record of `version`. Its first name holds the epoch.
pub(super) fn soa(owner: &Name, version: Version) -> Record<'static> {
    let epoch = format!("{:016x}", version.epoch);
    let primary = Name::root().child(epoch.as_bytes()).expect("the label is short");
    let soa = Soa {
        primary,
        mailbox: Name::root(),
        serial: version.serial,
        refresh: REFRESH_SECONDS,
        retry: RETRY_SECONDS,
        expire: EXPIRE_SECONDS,
        minimum: 0,
    };
    Record::new(owner.clone(), Rtype::SOA, 0, soa.to_data())
}

pub(super) fn version(soa: &Record<'_>) -> Option<Version> {
    let soa = Soa::parse(&soa.data)?;
    let epoch = str::from_utf8(soa.primary.labels().next()?).ok()?;
    Some(Version { epoch: u64::from_str_radix(epoch, 16).ok()?, serial: soa.serial })
}
