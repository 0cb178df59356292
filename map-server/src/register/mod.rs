//! Deciding whether a Map-Register may change the tables (RFC 9301 section 8.2).
//!
//! The message is authenticated once, and checked for replay. Then each of its records is
//! authorized by itself.

mod authenticate;
mod authorize;
mod notify;
mod relay;
mod replay;
mod target;

pub(crate) use self::authenticate::{Authenticated, Authenticator};
pub(crate) use self::authorize::{authorize, check_more_specific};
pub(crate) use self::notify::encode_notify;
pub(crate) use self::relay::{Rtrs, decode_relayed};
pub(crate) use self::replay::{NonceKey, Nonces};
pub(crate) use self::target::Target;
