use std::fmt;
use std::net::IpAddr;

use smallvec::SmallVec;

use crate::reader::{DecodeError, Reader};

const AFI_NONE: u16 = 0;
const AFI_IPV4: u16 = 1;
const AFI_IPV6: u16 = 2;
const AFI_MAC: u16 = 6;
const AFI_NAME: u16 = 17;
pub(crate) const AFI_LCAF: u16 = 16387;
const AFI_MAC_48: u16 = 16389;

const LCAF_AFI_LIST: u8 = 1;
const LCAF_SECURITY_KEY: u8 = 11;
/// Real routers nest lists once; the limit keeps a crafted address from exhausting the stack.
const MAX_LIST_DEPTH: u8 = 4;

/// An address of any family, kept as its AFI and bytes so that it can be sent on unchanged.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address<'a>(pub(crate) &'a [u8]);

/// The parts of an LCAF address (RFC 8060 section 3).
pub(crate) struct Lcaf<'a> {
    pub(crate) kind: u8,
    pub(crate) type_specific: u8,
    pub(crate) body: Reader<'a>,
}

impl<'a> Address<'a> {
    /// AFI 0, which stands where there is no address.
    pub const NONE: Self = Self(&[0, 0]);

    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        let start = *reader;
        let length = match reader.u16()? {
            AFI_NONE => 0,
            AFI_IPV4 => 4,
            AFI_IPV6 => 16,
            AFI_MAC | AFI_MAC_48 => 6,
            AFI_NAME => 1 + reader.0.iter().position(|&b| b == 0).ok_or(DecodeError::Truncated)?,
            AFI_LCAF => {
                reader.take(4)?;
                reader.u16()?.into()
            }
            afi => return Err(DecodeError::UnknownAfi(afi)),
        };
        reader.take(length)?;
        Ok(Self(reader.since(start)))
    }

    /// The AFI and the address, as on the wire.
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// The address, if it is plain IPv4 or IPv6.
    pub fn ip(self) -> Option<IpAddr> {
        let mut reader = Reader(self.0);
        match reader.u16().ok()? {
            AFI_IPV4 => reader.array::<4>().ok().map(IpAddr::from),
            AFI_IPV6 => reader.array::<16>().ok().map(IpAddr::from),
            _ => None,
        }
    }

    /// The IP addresses in this one, with AFI-Lists unwrapped.
    pub fn ips(self) -> impl Iterator<Item = IpAddr> {
        let mut found = SmallVec::new();
        self.push_ips(&mut found);
        found.into_iter()
    }

    pub(crate) fn push_ips(self, found: &mut SmallVec<[IpAddr; 2]>) {
        self.collect_ips(MAX_LIST_DEPTH, found);
    }

    fn collect_ips(self, depth: u8, found: &mut SmallVec<[IpAddr; 2]>) {
        if let Some(ip) = self.ip() {
            found.push(ip);
        } else if depth > 0 {
            self.members().for_each(|member| member.collect_ips(depth - 1, found));
        }
    }

    /// The addresses in an AFI-List.
    pub(crate) fn members(self) -> impl Iterator<Item = Self> {
        let mut list = self.lcaf().filter(|lcaf| lcaf.kind == LCAF_AFI_LIST);
        std::iter::from_fn(move || Address::read(&mut list.as_mut()?.body).ok())
    }

    /// The locator in a Security Key LCAF (RFC 8060 section 4.7), or else this address.
    pub fn without_keys(self) -> Self {
        let inner = || {
            let mut body = self.lcaf().filter(|lcaf| lcaf.kind == LCAF_SECURITY_KEY)?.body;
            let [keys, ..] = body.array::<4>().ok()?;
            for _ in 0..keys {
                let length = body.u16().ok()?;
                body.take(length.into()).ok()?;
            }
            Address::read(&mut body).ok()
        };
        inner().unwrap_or(self)
    }

    pub(crate) fn lcaf(self) -> Option<Lcaf<'a>> {
        let mut body = Reader(self.0);
        body.u16().ok().filter(|&afi| afi == AFI_LCAF)?;
        let [_, _, kind, type_specific, _, _] = body.array().ok()?;
        Some(Lcaf { kind, type_specific, body })
    }
}

/// `address` with its AFI.
pub(crate) fn ip_bytes(address: IpAddr) -> SmallVec<[u8; 18]> {
    let mut bytes = [0; 18];
    let mut write = |afi: u16, octets: &[u8]| {
        bytes[..2].copy_from_slice(&afi.to_be_bytes());
        bytes[2..][..octets.len()].copy_from_slice(octets);
        2 + octets.len()
    };
    let length = match address {
        IpAddr::V4(address) => write(AFI_IPV4, &address.octets()),
        IpAddr::V6(address) => write(AFI_IPV6, &address.octets()),
    };
    SmallVec::from_buf_and_len(bytes, length)
}

impl fmt::Display for Address<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(ip) = self.ip() {
            return write!(f, "{ip}");
        }
        if let Some(hops) = self.path() {
            let hops: Vec<_> = hops.iter().map(ToString::to_string).collect();
            return write!(f, "path({})", hops.join(" > "));
        }
        if let Some(list) = self.replication_list() {
            let list: Vec<_> =
                list.iter().map(|it| format!("{}@{}", it.address, it.level)).collect();
            return write!(f, "replicate({})", list.join(","));
        }
        let (afi, body) = (u16::from_be_bytes([self.0[0], self.0[1]]), &self.0[2..]);
        let hex = |f: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
        };
        match (afi, self.lcaf()) {
            (AFI_NONE, _) => f.write_str("none"),
            (AFI_NAME, _) => write!(f, "\"{}\"", body[..body.len() - 1].escape_ascii()),
            (_, Some(lcaf)) if self.ips().next().is_some() && lcaf.kind == LCAF_AFI_LIST => {
                let ips: Vec<_> = self.ips().map(|ip| ip.to_string()).collect();
                write!(f, "afi-list({})", ips.join(","))
            }
            (_, Some(lcaf)) => write!(f, "lcaf{}:", lcaf.kind).and_then(|()| hex(f, lcaf.body.0)),
            (_, None) => write!(f, "afi{afi}:").and_then(|()| hex(f, body)),
        }
    }
}

impl fmt::Debug for Address<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
