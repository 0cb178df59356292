//! The DNS terms that the walk and the validator share.

pub(crate) mod cache;
pub(crate) mod cookies;
pub(crate) mod response;
pub(crate) mod subject;
