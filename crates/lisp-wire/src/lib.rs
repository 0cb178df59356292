//! LISP control messages (RFC 9301), to and from bytes.
//!
//! The two central types are [`Prefix`], a checked EID prefix, and [`Message`], a decoded
//! datagram. Messages borrow from the bytes they were read from, so addresses that this crate
//! does not understand pass through unchanged. Nothing here does I/O or reads a clock.

mod address;
mod auth;
mod ecm;
mod eid;
mod group;
mod info;
mod lcaf;
mod locator;
mod message;
mod prefix;
mod reader;
mod record;
mod referral;
mod registration;
mod reply;
mod request;

pub use address::Address;
pub use auth::{Algorithm, AuthError, Authentication, Key};
pub use ecm::Ecm;
pub use eid::{Eid, InstanceForm, IpEid};
pub use group::{Group, GroupError};
pub use info::{Info, Nat, SignedInfo};
pub use lcaf::{AddressBuf, Hop, Receiver};
pub use locator::{Locator, LocatorSet, Locators};
pub use message::{Message, Query};
pub use prefix::{Family, Prefix, PrefixError};
pub use reader::DecodeError;
pub use record::{Action, Record, Records};
pub use referral::{MapReferral, Referral, ReferralKind};
pub use registration::{Registration, RegistrationKind, Signed, XtrId};
pub use reply::MapReply;
pub use request::MapRequest;

/// The UDP port of the LISP control plane.
pub const CONTROL_PORT: u16 = 4342;
