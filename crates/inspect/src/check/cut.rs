//! A zone cut: the place where a parent hands a zone to its servers.

use std::collections::BTreeSet;
use std::net::IpAddr;

use dns_wire::Name;
use dns_wire::dnssec::Ds;
use map_resolver::Roots;

use crate::error::Error;

/// What a parent says about a zone. For the root, the hints and the trust anchor say it.
#[derive(Clone, Debug)]
pub(super) struct Cut {
    pub(super) zone: Name,
    pub(super) servers: BTreeSet<IpAddr>,
    pub(super) ds: Vec<Ds>,
    /// The replica that said so.
    pub(super) parent: Option<IpAddr>,
    pub(super) parent_is_signed: bool,
}

impl Cut {
    pub(super) fn root(config: &map_resolver::Config) -> Result<Self, Error> {
        let Roots { servers, anchor, .. } = Roots::load(config).map_err(Error::new)?;
        if servers.is_empty() {
            return Err(Error::new("the resolver's config needs root_hints to check a tree"));
        }
        Ok(Self {
            zone: config.origin.as_name().clone(),
            servers: servers.into_iter().collect(),
            ds: anchor,
            parent: None,
            parent_is_signed: false,
        })
    }
}
