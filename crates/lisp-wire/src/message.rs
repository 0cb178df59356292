use std::net::SocketAddr;

use crate::CONTROL_PORT;
use crate::ecm::{self, Ecm};
use crate::info::{self, SignedInfo};
use crate::prefix::Prefix;
use crate::reader::{DecodeError, Reader};
use crate::referral::{self, MapReferral};
use crate::registration::{RegistrationKind, Signed};
use crate::reply::{self, MapReply};
use crate::request::{self, MapRequest};

/// A LISP control message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message<'a> {
    /// A Map-Request.
    Request(MapRequest<'a>),
    /// A Map-Reply.
    Reply(MapReply<'a>),
    /// A Map-Register.
    Register(Signed<'a>),
    /// A Map-Notify.
    Notify(Signed<'a>),
    /// A Map-Notify-Ack.
    NotifyAck(Signed<'a>),
    /// A Map-Referral.
    Referral(MapReferral<'a>),
    /// An Info-Request or Info-Reply.
    Info(SignedInfo<'a>),
    /// An Encapsulated Control Message.
    Encapsulated(Ecm<'a>),
}

impl<'a> Message<'a> {
    /// Reads one datagram. Bytes after the message are ignored.
    pub fn decode(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let reader = Reader(bytes);
        match bytes.first().ok_or(DecodeError::Truncated)? >> 4 {
            request::TYPE => MapRequest::read(reader).map(Self::Request),
            reply::TYPE => MapReply::read(reader).map(Self::Reply),
            3 => Signed::read(RegistrationKind::Register, reader).map(Self::Register),
            4 => Signed::read(RegistrationKind::Notify, reader).map(Self::Notify),
            5 => Signed::read(RegistrationKind::NotifyAck, reader).map(Self::NotifyAck),
            referral::TYPE => MapReferral::read(reader).map(Self::Referral),
            info::TYPE => SignedInfo::read(reader).map(Self::Info),
            ecm::TYPE => Ecm::read(reader).map(Self::Encapsulated),
            other => Err(DecodeError::UnknownType(other)),
        }
    }

    /// The address of the first EID of a Map-Register or of an encapsulated Map-Request: a hint
    /// that costs far less than decoding. The rest of the message may be malformed.
    #[doc(hidden)]
    pub fn first_address(bytes: &[u8]) -> Option<Prefix> {
        let eid = match bytes.first()? >> 4 {
            ecm::TYPE => MapRequest::first_eid(Reader(Ecm::read(Reader(bytes)).ok()?.payload)),
            3 => Signed::first_eid(Reader(bytes)),
            _ => return None,
        };
        eid.ok()?.address()
    }

    /// What RFC 9301 calls this type of message.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Request(_) => "Map-Request",
            Self::Reply(_) => "Map-Reply",
            Self::Register(_) => "Map-Register",
            Self::Notify(_) => "Map-Notify",
            Self::NotifyAck(_) => "Map-Notify-Ack",
            Self::Referral(_) => "Map-Referral",
            Self::Info(info) if info.content.nat.is_some() => "Info-Reply",
            Self::Info(_) => "Info-Request",
            Self::Encapsulated(_) => "ECM",
        }
    }
}

/// A Map-Request as it arrived, bare or encapsulated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// What is asked.
    pub request: MapRequest<'a>,
    /// The ECM around it, or the one that it would travel in.
    pub ecm: Ecm<'a>,
}

impl<'a> Query<'a> {
    /// How many nodes of the mapping system may pass a request on. It ends forwarding loops.
    pub const MAX_HOPS: u8 = 8;

    /// Reads a datagram that came from `sender`.
    pub fn decode(bytes: &'a [u8], sender: SocketAddr) -> Result<Self, DecodeError> {
        let is_encapsulated = bytes.first().is_some_and(|first| first >> 4 == ecm::TYPE);
        let ecm = if is_encapsulated { Some(Ecm::read(Reader(bytes))?) } else { None };
        let payload = ecm.map_or(bytes, |ecm| ecm.payload);
        if payload.first().is_none_or(|first| first >> 4 != request::TYPE) {
            return Err(DecodeError::NotARequest(Message::decode(payload)?.name()));
        }
        let request = MapRequest::read(Reader(payload))?;
        let ecm = ecm.unwrap_or_else(|| {
            let eid = request.eids.first().and_then(|eid| eid.address());
            let inner = eid.map_or(sender.ip(), |eid| eid.address());
            let source = SocketAddr::new(inner, sender.port());
            let destination = SocketAddr::new(inner, CONTROL_PORT);
            Ecm { source, destination, hops: Self::MAX_HOPS, ddt: false, payload }
        });
        Ok(Self { request, ecm })
    }

    /// Where a reply may go: each ITR-RLOC, at the inner source port.
    pub fn reply_addresses(&self) -> impl Iterator<Item = SocketAddr> + Clone {
        let port = self.ecm.source.port();
        self.request.itr_rlocs.iter().map(move |&rloc| SocketAddr::new(rloc, port))
    }

    /// The ECM in which to pass the request on unchanged, unless its hop limit is used up.
    pub fn onward(&self) -> Option<Ecm<'a>> {
        Some(Ecm { hops: self.onward_hops()?, ddt: false, ..self.ecm })
    }

    /// The hop limit for a request made on this one's behalf, unless it is used up.
    pub fn onward_hops(&self) -> Option<u8> {
        self.ecm.hops.min(Self::MAX_HOPS).checked_sub(1).filter(|&hops| hops > 0)
    }
}
