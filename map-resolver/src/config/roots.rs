//! Where a tree starts: root hints and the trust anchor.

use std::net::IpAddr;
use std::path::Path;

use dns_wire::dnssec::{Ds, PublicKey};
use dns_wire::{Name, Record, Rtype, text};

use crate::config::error::Error;
use crate::config::file::Config;

/// The largest file of hints, anchors or certificates.
pub(crate) const FILE_LIMIT: u64 = 1 << 20;

/// Where a tree's root is, and which keys it has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Roots {
    /// The addresses of the root's replicas.
    pub servers: Vec<IpAddr>,
    /// The digests of the root's keys. With none, nothing is validated.
    pub anchor: Vec<Ds>,
}

impl Roots {
    /// The root at `servers`, whose keys have the digests in `anchor`.
    pub fn new(servers: Vec<IpAddr>, anchor: Vec<Ds>) -> Self {
        Self { servers, anchor }
    }

    /// Reads the files that `config` names.
    pub fn load(config: &Config) -> Result<Self, Error> {
        let origin = config.origin.as_name();
        let servers = config.root_hints.as_deref().map(|file| read_hints(file, origin));
        let anchor = config.trust_anchor.as_deref().map(|file| read_anchor(file, origin));
        Ok(Self {
            servers: servers.transpose()?.unwrap_or_default(),
            anchor: anchor.transpose()?.unwrap_or_default(),
        })
    }
}

fn read_records(
    file: &Path,
    origin: &Name,
    each: impl FnMut(Record<'_>) -> Result<(), String>,
) -> Result<(), Error> {
    let content = lisp_tree_input::read_text(file, FILE_LIMIT)?;
    text::read(&content, Some(origin), each)
        .map_err(|mistake| Error::Syntax { file: file.into(), mistake })
}

fn check_owner(record: &Record<'_>, origin: &Name) -> Result<(), String> {
    if record.owner == *origin {
        return Ok(());
    }
    Err(format!("this record is for {}, but the config's origin is {origin}", record.owner))
}

fn read_hints(file: &Path, origin: &Name) -> Result<Vec<IpAddr>, Error> {
    let mut names = Vec::new();
    let mut hosts = Vec::new();
    read_records(file, origin, |record| {
        if record.rtype == Rtype::NS {
            check_owner(&record, origin)?;
            names.extend(record.target());
        }
        hosts.extend(record.address().map(|address| (record.owner, address)));
        Ok(())
    })?;
    let mut servers = Vec::new();
    for (name, address) in hosts {
        if names.contains(&name) && !servers.contains(&address) {
            servers.push(address);
        }
    }
    if servers.is_empty() {
        let reason = format!("no NS record of {origin} has an address; use zonegen's root.hints");
        return Err(Error::Content { file: file.into(), reason });
    }
    Ok(servers)
}

fn read_anchor(file: &Path, origin: &Name) -> Result<Vec<Ds>, Error> {
    let mut anchor = Vec::new();
    read_records(file, origin, |record| {
        let ds = match record.rtype {
            Rtype::DS => Ds::parse(origin, &record.data),
            Rtype::DNSKEY => PublicKey::parse(&record.data).map(|key| key.ds(origin)),
            _ => return Ok(()),
        };
        anchor.extend(ds.filter(Ds::is_supported));
        check_owner(&record, origin)
    })?;
    if anchor.is_empty() {
        let reason = "no DS or DNSKEY record has a supported algorithm and digest".into();
        return Err(Error::Content { file: file.into(), reason });
    }
    Ok(anchor)
}
