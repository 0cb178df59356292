use std::fmt;
use std::net::IpAddr;

use crate::address::{AFI_LCAF, Address, ip_bytes};
use crate::group::Group;
use crate::prefix::{Family, Prefix, PrefixError};
use crate::reader::{DecodeError, Reader};

const LCAF_INSTANCE_ID: u8 = 2;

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

impl<'a> Eid<'a> {
    /// The IP prefix, if this is one.
    pub fn ip(self) -> Option<IpEid> {
        match self {
            Self::Ip(eid) => Some(eid),
            _ => None,
        }
    }

    /// The address by which the mapping system finds this EID. A multicast entry's is G.
    pub fn address(self) -> Option<Prefix> {
        match self {
            Self::Ip(eid) => Some(eid.address()),
            Self::Group(group) => Some(group.group().first()),
            Self::Other(..) => None,
        }
    }

    pub(crate) fn read(reader: &mut Reader<'a>, length: u8) -> Result<Self, DecodeError> {
        let address = Address::read(reader)?;
        let Some((instance, ip, lcaf_mask)) = unwrap_instance(address) else {
            return Ok(Group::read(address).map_or(Self::Other(address, length), Self::Group));
        };
        if length > Family::of(ip).width() {
            return Err(DecodeError::MaskLength(length));
        }
        let (host, form) = (Prefix::host(instance, ip), InstanceForm { lcaf_mask });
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
        let eid = match self {
            Self::Ip(eid) => eid,
            Self::Group(group) => return group.write(out),
            Self::Other(address, _) => return out.extend_from_slice(address.as_bytes()),
        };
        let (instance, ip) = (eid.host.instance(), ip_bytes(eid.host.address()));
        if let Some(mask) = eid.form.lcaf_mask.or((instance != 0).then_some(32)) {
            out.extend(AFI_LCAF.to_be_bytes());
            out.extend([0, 0, LCAF_INSTANCE_ID, mask, 0, 4 + ip.len() as u8]);
            out.extend(instance.to_be_bytes());
        }
        out.extend_from_slice(&ip);
    }
}

fn unwrap_instance(address: Address<'_>) -> Option<(u32, IpAddr, Option<u8>)> {
    if let Some(ip) = address.ip() {
        return Some((0, ip, None));
    }
    let mut lcaf = address.lcaf().filter(|lcaf| lcaf.kind == LCAF_INSTANCE_ID)?;
    let instance = lcaf.body.u32().ok()?;
    let ip = Address::read(&mut lcaf.body).ok()?.ip()?;
    lcaf.body.0.is_empty().then_some((instance, ip, Some(lcaf.type_specific)))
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
