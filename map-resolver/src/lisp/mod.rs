//! The LISP terms that the ETR client and the DDT client share.

pub(crate) mod agreements;
pub(crate) mod records;
pub(crate) mod reply;
pub(crate) mod requests;
pub(crate) mod target;
