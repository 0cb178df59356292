//! Addresses of any family, as they stand in a message.

use std::fmt;
use std::net::IpAddr;

use data_encoding::HEXLOWER;
use smallvec::SmallVec;

use crate::afi;
use crate::lcaf::{self, Hop, Lcaf, Receiver};
use crate::reader::{DecodeError, Reader};

/// Real routers nest LCAFs once or twice. The limit keeps a crafted one from exhausting the stack.
const MAX_NESTING: u8 = 4;

/// An address of any family, kept as its AFI and bytes so that it can be sent on unchanged.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address<'a>(pub(crate) &'a [u8]);

/// One entry of a replication list. Unlike a [`Receiver`], it may be an explicit locator path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplicationEntry<'a> {
    /// Who gets a copy, or the path that the copy takes.
    pub address: Address<'a>,
    /// How far down the distribution tree it is.
    pub level: u8,
}

impl<'a> Address<'a> {
    /// AFI 0, which stands where there is no address.
    pub const NONE: Self = Self(&[0, 0]);

    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        let start = *reader;
        let length = match reader.u16()? {
            afi::NONE => 0,
            afi::IPV4 => 4,
            afi::IPV6 => 16,
            afi::MAC | afi::MAC_48 => 6,
            afi::NAME => {
                let terminator = reader.0.iter().position(|&byte| byte == 0);
                1 + terminator.ok_or(DecodeError::Truncated)?
            }
            afi::LCAF => {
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

    pub(crate) fn afi(self) -> u16 {
        u16::from_be_bytes([self.0[0], self.0[1]])
    }

    /// The address, if it is plain IPv4 or IPv6.
    pub fn ip(self) -> Option<IpAddr> {
        let mut reader = Reader(self.0);
        match reader.u16().ok()? {
            afi::IPV4 => reader.array::<4>().ok().map(IpAddr::from),
            afi::IPV6 => reader.array::<16>().ok().map(IpAddr::from),
            _ => None,
        }
    }

    /// The IP addresses in this one, with AFI-Lists and Security Key LCAFs unwrapped.
    pub fn ips(self) -> impl Iterator<Item = IpAddr> {
        let mut found = SmallVec::new();
        self.push_ips(&mut found);
        found.into_iter()
    }

    pub(crate) fn push_ips(self, found: &mut SmallVec<[IpAddr; 2]>) {
        self.collect_ips(MAX_NESTING, found);
    }

    fn collect_ips(self, depth: u8, found: &mut SmallVec<[IpAddr; 2]>) {
        if let Some(ip) = self.ip() {
            found.push(ip);
        } else if depth > 0 {
            for inner in self.members().chain(self.key_owner()) {
                inner.collect_ips(depth - 1, found);
            }
        }
    }

    /// The addresses in an AFI-List.
    pub(crate) fn members(self) -> impl Iterator<Item = Self> {
        let mut body = self.lcaf_body(lcaf::AFI_LIST);
        std::iter::from_fn(move || Address::read(body.as_mut()?).ok())
    }

    /// The locator in a Security Key LCAF (RFC 8060 section 4.7), or else this address.
    pub fn without_keys(self) -> Self {
        self.key_owner().unwrap_or(self)
    }

    /// The locator that follows the keys of a Security Key LCAF.
    fn key_owner(self) -> Option<Self> {
        let mut body = self.lcaf_body(lcaf::SECURITY_KEY)?;
        let [key_count, ..] = body.array::<4>().ok()?;
        for _ in 0..key_count {
            let length = body.u16().ok()?;
            body.take(length.into()).ok()?;
        }
        Address::read(&mut body).ok()
    }

    /// The hops, if this is an explicit locator path through IP addresses.
    pub fn path(self) -> Option<Vec<Hop>> {
        self.entries(lcaf::EXPLICIT_PATH, |[_, bits], address| {
            Some(Hop::with_bits(address.ip()?, bits))
        })
    }

    /// The entries, if this is a replication list of IP addresses, bare or in an AFI-List.
    pub fn replication_list(self) -> Option<Vec<Receiver>> {
        let receiver = |entry: ReplicationEntry<'_>| {
            Some(Receiver { address: entry.address.ip()?, level: entry.level })
        };
        self.replication_entries()?.into_iter().map(receiver).collect()
    }

    /// The entries, if this is a replication list of any addresses, bare or in an AFI-List.
    #[doc(hidden)]
    pub fn replication_entries(self) -> Option<Vec<ReplicationEntry<'a>>> {
        let entry = |[_, _, _, level]: [u8; 4], address| Some(ReplicationEntry { address, level });
        let read = |list: Self| list.entries(lcaf::REPLICATION_LIST, entry);
        read(self).or_else(|| self.members().find_map(read))
    }

    /// Reads an LCAF of `kind` in which each address follows `N` bytes of its own.
    fn entries<const N: usize, T>(
        self,
        kind: u8,
        entry: impl Fn([u8; N], Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut body = self.lcaf_body(kind)?;
        let mut entries = Vec::new();
        while !body.0.is_empty() {
            let head = body.array().ok()?;
            let address = Address::read(&mut body).ok()?;
            entries.push(entry(head, address)?);
        }
        Some(entries)
    }

    pub(crate) fn lcaf(self) -> Option<Lcaf<'a>> {
        let mut body = Reader(self.0);
        if body.u16().ok()? != afi::LCAF {
            return None;
        }
        let [_, _, kind, type_specific, _, _] = body.array().ok()?;
        Some(Lcaf { kind, type_specific, body })
    }

    /// What follows the header, if this is an LCAF of `kind`.
    pub(crate) fn lcaf_body(self, kind: u8) -> Option<Reader<'a>> {
        self.lcaf().filter(|lcaf| lcaf.kind == kind).map(|lcaf| lcaf.body)
    }

    /// The text of anything but a replication list. It does not recurse, so a crafted address
    /// cannot exhaust the stack.
    fn simple_text(self) -> String {
        if let Some(ip) = self.ip() {
            return ip.to_string();
        }
        if let Some(hops) = self.path() {
            let hops: Vec<_> = hops.iter().map(Hop::to_string).collect();
            return format!("path({})", hops.join(" > "));
        }
        let body = &self.0[2..];
        match (self.afi(), self.lcaf()) {
            (afi::NONE, _) => "none".into(),
            (afi::NAME, _) => format!("\"{}\"", body[..body.len() - 1].escape_ascii()),
            (_, Some(lcaf)) if lcaf.kind == lcaf::AFI_LIST && self.ips().next().is_some() => {
                let ips: Vec<_> = self.ips().map(|ip| ip.to_string()).collect();
                format!("afi-list({})", ips.join(","))
            }
            (_, Some(lcaf)) => format!("lcaf{}:{}", lcaf.kind, HEXLOWER.encode(lcaf.body.0)),
            (afi, None) => format!("afi{afi}:{}", HEXLOWER.encode(body)),
        }
    }
}

impl fmt::Display for Address<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(entries) = self.replication_entries() else {
            return f.write_str(&self.simple_text());
        };
        let text = |entry: &ReplicationEntry<'_>| {
            format!("{}@{}", entry.address.simple_text(), entry.level)
        };
        let entries: Vec<_> = entries.iter().map(text).collect();
        write!(f, "replicate({})", entries.join(","))
    }
}

impl fmt::Debug for Address<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
