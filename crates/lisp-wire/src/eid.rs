//! Endpoint identifiers, in the forms in which routers write them.

use std::fmt;

use crate::address::Address;
use crate::afi::{self, ip_bytes};
use crate::group::Group;
use crate::lcaf;
use crate::prefix::{Prefix, PrefixError};
use crate::reader::{DecodeError, Reader};

/// How a router writes an EID's instance. Some treat two forms of one EID as different EIDs, so
/// a reply repeats the form of its request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct InstanceForm {
    /// The mask byte of the Instance-ID LCAF. Without one, instance 0 is bare and others have 32.
    lcaf_mask: Option<u8>,
}

/// An IP prefix as a router sent it, which may have host bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct IpEid {
    host: Prefix,
    length: u8,
    form: InstanceForm,
}

impl IpEid {
    /// `prefix`, to be written in `form`.
    pub fn new(prefix: Prefix, form: InstanceForm) -> Self {
        Self { host: prefix.first(), length: prefix.length(), form }
    }

    /// The address, whatever the mask length. This is what a Map-Request looks up.
    pub fn address(self) -> Prefix {
        self.host
    }

    /// The prefix, unless it has host bits.
    pub fn prefix(self) -> Result<Prefix, PrefixError> {
        Prefix::new(self.host.instance(), self.host.address(), self.length)
    }

    /// The prefix with any host bits cleared.
    pub fn network(self) -> Prefix {
        self.host.truncate(self.length)
    }

    /// How the instance was written.
    pub fn form(self) -> InstanceForm {
        self.form
    }

    fn write_address(self, out: &mut Vec<u8>) {
        let instance = self.host.instance();
        let ip = ip_bytes(self.host.address());
        if let Some(mask) = self.form.lcaf_mask.or((instance != 0).then_some(32)) {
            out.extend(lcaf::header(lcaf::INSTANCE_ID, mask, 4 + ip.len() as u16));
            out.extend(instance.to_be_bytes());
        }
        out.extend_from_slice(&ip);
    }
}

/// The EID of a record, with its mask length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Eid<'a> {
    /// An IPv4 or IPv6 prefix in some instance.
    Ip(IpEid),
    /// A multicast entry.
    Group(Group),
    /// Any other address and its mask length, unchanged.
    Other(Address<'a>, u8),
}

/// A kind of EID that the tree cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UnsupportedEid {
    /// AFI 0.
    #[error("the EID is empty")]
    Empty,
    /// An Ethernet address.
    #[error("MAC EIDs are not supported")]
    Mac,
    /// A distinguished name.
    #[error("name EIDs are not supported")]
    Name,
    /// A source/destination pair. A request for one is answered for its destination.
    #[error("source/destination EIDs are supported only in requests, with an IP destination")]
    SourceDest,
    /// Any other LCAF, by its type.
    #[error("EIDs of LCAF type {0} are not supported")]
    Lcaf(u8),
}

impl<'a> Eid<'a> {
    /// The IP prefix, if this is one.
    pub fn ip(self) -> Option<IpEid> {
        match self {
            Self::Ip(eid) => Some(eid),
            _ => None,
        }
    }

    /// The address by which the mapping system finds this EID. A multicast entry's is G, and a
    /// source/destination pair's is its destination.
    pub fn address(self) -> Option<Prefix> {
        match self {
            Self::Ip(eid) => Some(eid.address()),
            Self::Group(group) => Some(group.group().first()),
            Self::Other(..) => self.destination().map(IpEid::address),
        }
    }

    /// What kind of EID this is, unless it is an IP prefix or a multicast entry.
    #[doc(hidden)]
    pub fn unsupported(self) -> Option<UnsupportedEid> {
        let Self::Other(address, _) = self else { return None };
        let address = InInstance::read(address).map_or(address, |inner| inner.address);
        Some(match (address.afi(), address.lcaf()) {
            (afi::MAC | afi::MAC_48, _) => UnsupportedEid::Mac,
            (afi::NAME, _) => UnsupportedEid::Name,
            (_, Some(lcaf)) if lcaf.kind == lcaf::SOURCE_DEST => UnsupportedEid::SourceDest,
            (_, Some(lcaf)) => UnsupportedEid::Lcaf(lcaf.kind),
            (_, None) => UnsupportedEid::Empty,
        })
    }

    /// The destination, if this is a source/destination pair (RFC 8060 section 4.8).
    #[inline]
    pub(crate) fn destination(self) -> Option<IpEid> {
        match self {
            Self::Other(address, _) => read_destination(address),
            _ => None,
        }
    }

    /// Whether `other` is this EID or lies inside it.
    pub(crate) fn contains(self, other: Eid<'_>) -> bool {
        match (self, other) {
            (Self::Ip(outer), Eid::Ip(inner)) => outer.network().contains(inner.network()),
            (Self::Group(outer), Eid::Group(inner)) => outer.contains(inner),
            _ => self == other,
        }
    }

    pub(crate) fn read(reader: &mut Reader<'a>, length: u8) -> Result<Self, DecodeError> {
        let address = Address::read(reader)?;
        let Some((host, form)) = read_host(address) else {
            return Ok(Group::read(address).map_or(Self::Other(address, length), Self::Group));
        };
        if length > host.length() {
            return Err(DecodeError::MaskLength(length));
        }
        Ok(Self::Ip(IpEid { host, length, form }))
    }

    pub(crate) fn mask_length(self) -> u8 {
        match self {
            Self::Ip(eid) => eid.length,
            Self::Group(group) => group.group().length(),
            Self::Other(_, length) => length,
        }
    }

    pub(crate) fn write_address(self, out: &mut Vec<u8>) {
        match self {
            Self::Ip(eid) => eid.write_address(out),
            Self::Group(group) => group.write(out),
            Self::Other(address, _) => out.extend_from_slice(address.as_bytes()),
        }
    }
}

/// The content of an Instance-ID LCAF (RFC 8060 section 4.1).
struct InInstance<'a> {
    instance: u32,
    form: InstanceForm,
    address: Address<'a>,
}

impl<'a> InInstance<'a> {
    fn read(outer: Address<'a>) -> Option<Self> {
        let mut lcaf = outer.lcaf().filter(|lcaf| lcaf.kind == lcaf::INSTANCE_ID)?;
        let instance = lcaf.body.u32().ok()?;
        let address = Address::read(&mut lcaf.body).ok()?;
        let form = InstanceForm { lcaf_mask: Some(lcaf.type_specific) };
        lcaf.body.0.is_empty().then_some(Self { instance, form, address })
    }
}

/// The IP address that `address` is, bare or in an instance.
#[inline]
fn read_host(address: Address<'_>) -> Option<(Prefix, InstanceForm)> {
    if let Some(ip) = address.ip() {
        return Some((Prefix::host(0, ip), InstanceForm::default()));
    }
    let InInstance { instance, form, address } = InInstance::read(address)?;
    Some((Prefix::host(instance, address.ip()?), form))
}

/// The destination of a Source/Dest LCAF. The instance may be around the pair or inside it.
fn read_destination(address: Address<'_>) -> Option<IpEid> {
    let outer = InInstance::read(address);
    let pair = outer.as_ref().map_or(address, |outer| outer.address);
    let mut body = pair.lcaf_body(lcaf::SOURCE_DEST)?;
    let [_, _, _source_length, length] = body.array().ok()?;
    let _source = Address::read(&mut body).ok()?;
    let (host, form) = read_host(Address::read(&mut body).ok()?)?;
    let eid = match outer {
        Some(outer) => IpEid { host: host.in_instance(outer.instance), length, form: outer.form },
        None => IpEid { host, length, form },
    };
    (length <= host.length()).then_some(eid)
}

impl From<Prefix> for Eid<'_> {
    fn from(prefix: Prefix) -> Self {
        Self::Ip(IpEid::new(prefix, InstanceForm::default()))
    }
}

impl From<IpEid> for Eid<'_> {
    fn from(eid: IpEid) -> Self {
        Self::Ip(eid)
    }
}

impl From<Group> for Eid<'_> {
    fn from(group: Group) -> Self {
        Self::Group(group)
    }
}

impl fmt::Display for Eid<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(eid) => write!(f, "{:#}/{}", eid.host, eid.length),
            Self::Group(group) => group.fmt(f),
            Self::Other(address, length) => write!(f, "{address}/{length}"),
        }
    }
}
