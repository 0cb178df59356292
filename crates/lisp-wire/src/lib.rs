//! LISP control messages (RFC 9301), to and from bytes.
//!
//! The two central types are [`Prefix`], a checked EID prefix, and [`Message`], a decoded
//! datagram. Messages borrow from the bytes they were read from, so addresses that this crate
//! does not understand pass through unchanged. Nothing here does I/O or reads a clock.

// A datagram, and the envelopes that it may have.
mod ecm;
mod message;
mod query;
mod relay;

// The messages.
mod info;
mod referral;
mod registration;
mod reply;
mod request;

// Their fields.
mod address;
mod address_buf;
mod afi;
mod eid;
mod group;
mod lcaf;
mod locator;
mod prefix;
mod reader;
mod record;

// Their authentication.
mod auth;
mod auth_data;
#[doc(hidden)]
pub mod sec;

pub use address::Address;
pub use address_buf::AddressBuf;
pub use auth::{Algorithm, AuthError, Authentication, Key};
pub use ecm::{CONTROL_PORT, Ecm};
pub use eid::{Eid, InstanceForm, IpEid};
pub use group::{Group, GroupError};
pub use info::{Info, Nat, SignedInfo};
pub use lcaf::{Hop, Receiver};
pub use locator::{Locator, LocatorSet, Locators};
pub use message::Message;
pub use prefix::{Family, Prefix, PrefixError};
pub use query::Query;
pub use reader::DecodeError;
pub use record::{Action, Record, Records};
pub use referral::{MapReferral, Referral, ReferralKind};
pub use registration::{Registration, RegistrationKind, Signed, XtrId};
pub use reply::MapReply;
pub use request::MapRequest;

#[doc(hidden)]
pub use {
    address::ReplicationEntry,
    auth_data::EcmAuthData,
    eid::UnsupportedEid,
    relay::{Relay, RelayedRegister},
};
