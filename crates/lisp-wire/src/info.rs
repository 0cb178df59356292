//! NAT traversal's Info-Request and Info-Reply, as Open Overlay Router and lispers.net send them.

use std::net::{IpAddr, SocketAddr};

use crate::address::Address;
use crate::afi::{self, ip_bytes};
use crate::auth::{AuthError, Authentication, Key};
use crate::eid::Eid;
use crate::lcaf;
use crate::reader::{DecodeError, Reader, flag};

pub(crate) const TYPE: u8 = 7;
const REPLY: u8 = 0x08;
const MAC_START: usize = 16;
const MAX_RTRS: usize = 32;
const SALT: &str = "Info Authentication";

/// How a Map-Server sees an ETR (RFC 8060 section 4.4).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Nat {
    /// Where the request came from, past any NAT.
    pub etr: SocketAddr,
    /// Where it arrived.
    pub map_server: SocketAddr,
    /// The routers that can relay for an ETR behind a NAT. The first 32 are sent.
    pub rtrs: Vec<IpAddr>,
}

impl Nat {
    /// The view of a request from `etr` to `map_server`.
    pub fn new(etr: SocketAddr, map_server: SocketAddr, rtrs: Vec<IpAddr>) -> Self {
        Self { etr, map_server, rtrs }
    }

    fn read(address: Address<'_>) -> Option<Self> {
        let mut body = address.lcaf_body(lcaf::NAT_TRAVERSAL)?;
        let server_port = body.u16().ok()?;
        let etr_port = body.u16().ok()?;
        let mut addresses = std::iter::from_fn(|| Address::read(&mut body).ok()).map(Address::ip);
        let etr = SocketAddr::new(addresses.next()??, etr_port);
        let map_server = SocketAddr::new(addresses.next()??, server_port);
        let _private_address = addresses.next();
        Some(Self { etr, map_server, rtrs: addresses.flatten().take(MAX_RTRS).collect() })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let mut body = [self.map_server.port(), self.etr.port()].map(u16::to_be_bytes).concat();
        body.extend([self.etr.ip(), self.map_server.ip()].into_iter().flat_map(ip_bytes));
        // The private address is for the ETR to fill in.
        body.extend_from_slice(Address::NONE.as_bytes());
        body.extend(self.rtrs.iter().take(MAX_RTRS).flat_map(|&rtr| ip_bytes(rtr)));
        out.extend(lcaf::header(lcaf::NAT_TRAVERSAL, 0, body.len() as u16));
        out.extend(body);
    }
}

/// An Info-Request, or with `nat` an Info-Reply.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info<'a> {
    /// Comes back in the reply.
    pub nonce: u64,
    /// How long the reply may be kept.
    pub ttl_minutes: u32,
    /// A prefix of the site whose key signs the exchange. lispers.net sends none, and no MAC.
    pub eid: Eid<'a>,
    /// The host name with which lispers.net ends a request.
    #[doc(hidden)]
    pub host_name: Option<Address<'a>>,
    /// The answer.
    pub nat: Option<Nat>,
}

impl<'a> Info<'a> {
    /// A request on behalf of the site that has `eid`.
    pub fn request(nonce: u64, eid: impl Into<Eid<'a>>) -> Self {
        Self { nonce, ttl_minutes: 0, eid: eid.into(), host_name: None, nat: None }
    }

    /// The reply to this request.
    pub fn reply(&self, ttl_minutes: u32, nat: Nat) -> Self {
        Self { ttl_minutes, host_name: None, nat: Some(nat), ..*self }
    }

    /// Appends the message to `out`, with its MAC if there is a key.
    pub fn encode(&self, signer: Option<(&Key, Authentication)>, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([TYPE << 4 | flag(self.nat.is_some(), REPLY), 0, 0, 0]);
        out.extend(self.nonce.to_be_bytes());
        let mac = Authentication::write_blank(signer.map(|(_, auth)| auth), out);
        out.extend(self.ttl_minutes.to_be_bytes());
        out.extend([0, self.eid.mask_length()]);
        self.eid.write_address(out);
        match &self.nat {
            Some(nat) => nat.write(out),
            None => out.extend_from_slice(self.host_name.unwrap_or(Address::NONE).as_bytes()),
        }
        if let Some((key, auth)) = signer {
            let tag = key.sign(auth.algorithm, self.nonce, SALT, &out[start..]);
            out[mac].copy_from_slice(&tag.as_ref()[..auth.length.into()]);
        }
    }
}

/// An [`Info`] as received, with the bytes that its MAC covers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedInfo<'a> {
    /// What the message says.
    pub content: Info<'a>,
    bytes: &'a [u8],
    mac_length: usize,
}

impl<'a> SignedInfo<'a> {
    pub(crate) fn read(start: Reader<'a>) -> Result<Self, DecodeError> {
        let mut reader = start;
        let [first, ..] = reader.array::<4>()?;
        let nonce = reader.u64()?;
        let _key_and_algorithm = reader.u16()?;
        let mac_length = reader.u16()?.into();
        reader.take(mac_length)?;
        let ttl_minutes = reader.u32()?;
        let [_, mask_length] = reader.array()?;
        let eid = Eid::read(&mut reader, mask_length)?;
        let mut content = Info { nonce, ttl_minutes, eid, host_name: None, nat: None };
        let last_address = Address::read(&mut reader);
        if first & REPLY == 0 {
            content.host_name = last_address.ok().filter(|address| address.afi() == afi::NAME);
        } else {
            let unknown = DecodeError::Unsupported("an Info-Reply without NAT addresses");
            content.nat = Some(Nat::read(last_address?).ok_or(unknown)?);
        }
        // A request may or may not end with an empty address, so the MAC covers the datagram.
        Ok(Self { content, bytes: start.0, mac_length })
    }

    /// Whether the message has a MAC at all.
    pub fn has_mac(&self) -> bool {
        self.mac_length > 0
    }

    /// Checks the MAC under `key`, in constant time, and tells how it was made.
    pub fn verify(&self, key: &Key) -> Result<Authentication, AuthError> {
        let auth = Authentication::from_wire(self.bytes[12], self.bytes[13], self.mac_length)?;
        let mac = MAC_START..MAC_START + self.mac_length;
        let is_right = key.has_signed(auth.algorithm, self.content.nonce, SALT, self.bytes, mac);
        if is_right { Ok(auth) } else { Err(AuthError::WrongKey) }
    }
}
