//! Answering requests from the tables: for a mapping (RFC 9301 section 8.3), for a DDT referral,
//! or for a router's address outside its NAT. Nothing here changes a table.

mod ddt;
mod forward;
mod holes;
mod info;
mod lisp_sec;
mod negative;
mod outcome;
mod replier;

pub(crate) use self::ddt::refer;
pub(crate) use self::forward::Forwards;
pub(crate) use self::info::info_reply;
pub(crate) use self::lisp_sec::protect;
pub(crate) use self::negative::{NegativeRecords, negative_ttl_minutes};
pub(crate) use self::outcome::{Outcome, OutcomeCounts};
pub(crate) use self::replier::{Replier, ReplyContext, ReplyOptions};
