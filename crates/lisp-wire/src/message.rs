//! Any control message, told by its first four bits.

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
        let mut reader = Reader(bytes);
        match bytes.first().ok_or(DecodeError::Truncated)? >> 4 {
            request::TYPE => MapRequest::read(reader).map(Self::Request),
            reply::TYPE => MapReply::read(&mut reader).map(Self::Reply),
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
