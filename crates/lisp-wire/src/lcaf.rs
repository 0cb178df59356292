//! The LISP Canonical Address Format (RFC 8060): its header, its types, and entries of its lists.

use std::fmt;
use std::net::IpAddr;

use crate::afi;
use crate::reader::{Reader, flag};

pub(crate) const AFI_LIST: u8 = 1;
pub(crate) const INSTANCE_ID: u8 = 2;
pub(crate) const NAT_TRAVERSAL: u8 = 7;
pub(crate) const MULTICAST_INFO: u8 = 9;
pub(crate) const EXPLICIT_PATH: u8 = 10;
pub(crate) const SECURITY_KEY: u8 = 11;
pub(crate) const SOURCE_DEST: u8 = 12;
pub(crate) const REPLICATION_LIST: u8 = 13;

/// The length of an LCAF's header, with its AFI.
pub(crate) const HEADER_BYTES: usize = 8;

const LOOKUP: u8 = 0x04;
const PROBE: u8 = 0x02;
const STRICT: u8 = 0x01;

/// The parts of an LCAF address (RFC 8060 section 3).
pub(crate) struct Lcaf<'a> {
    pub(crate) kind: u8,
    pub(crate) type_specific: u8,
    pub(crate) body: Reader<'a>,
}

/// What stands before an LCAF's body of `length` bytes.
pub(crate) fn header(kind: u8, type_specific: u8, length: u16) -> [u8; HEADER_BYTES] {
    let [afi_high, afi_low] = afi::LCAF.to_be_bytes();
    let [length_high, length_low] = length.to_be_bytes();
    [afi_high, afi_low, 0, 0, kind, type_specific, length_high, length_low]
}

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
        Self::with_bits(address, 0)
    }

    pub(crate) fn with_bits(address: IpAddr, bits: u8) -> Self {
        Self {
            address,
            lookup: bits & LOOKUP != 0,
            probe: bits & PROBE != 0,
            strict: bits & STRICT != 0,
        }
    }

    pub(crate) fn bits(self) -> u8 {
        flag(self.lookup, LOOKUP) | flag(self.probe, PROBE) | flag(self.strict, STRICT)
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.address)?;
        let bits = [(self.lookup, "lookup"), (self.probe, "probe"), (self.strict, "strict")];
        for (is_set, name) in bits {
            if is_set {
                write!(f, " {name}")?;
            }
        }
        Ok(())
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
