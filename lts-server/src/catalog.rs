//! Catalog zones (RFC 9432): zones whose records list other zones, their members.

use std::collections::{BTreeMap, BTreeSet};

use aws_lc_rs::digest::{SHA256, digest};
use data_encoding::HEXLOWER;
use dns_wire::{Name, Record, Rtype, Soa};
use lisp_tree_authority::{Zone, ZoneBuilder, ZoneError};

/// The data of the TXT record that names the schema.
const VERSION: &[u8] = b"\x012";
/// How many bytes of a member's digest make its label.
const LABEL_BYTES: usize = 10;
const MAX_MEMBERS: usize = 250_000;

/// The member node of each member zone, by the zone's apex. When a node changes, consumers drop
/// their copy of the zone (section 5.4).
pub(crate) type Members = BTreeMap<Name, Name>;

/// Why a catalog cannot be written, or must not be acted on (section 5.1).
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum CatalogError {
    #[error("its name leaves no room for the names of members")]
    LongName,
    #[error("it needs exactly one TXT record at `version`, which says \"2\"")]
    Version,
    #[error("{0} has more than one PTR record")]
    SeveralZones(Name),
    #[error("it lists {0} twice")]
    Repeated(Name),
    #[error("it lists more than {MAX_MEMBERS} zones")]
    TooLarge,
    #[error(transparent)]
    Zone(#[from] ZoneError),
}

/// The catalog at `apex`. A member's label follows from its name, so all replicas agree on it.
pub(crate) fn write(
    apex: &Name,
    serial: u32,
    members: &BTreeSet<Name>,
) -> Result<Zone, CatalogError> {
    let invalid = Name::root().child(b"invalid").expect("it is a valid name");
    let soa = Soa {
        primary: invalid.clone(),
        mailbox: invalid.clone(),
        serial,
        refresh: 300,
        retry: 60,
        expire: 1_209_600,
        minimum: 0,
    };
    let mut builder = ZoneBuilder::new(apex.clone());
    let mut push = |labels: &[&[u8]], rtype, data: &[u8]| {
        let owner = apex.below(labels.iter().copied()).ok_or(CatalogError::LongName)?;
        Ok::<_, CatalogError>(builder.push(&Record::new(owner, rtype, 0, data))?)
    };
    push(&[], Rtype::SOA, &soa.to_data())?;
    push(&[], Rtype::NS, invalid.as_bytes())?;
    push(&[b"version"], Rtype::TXT, VERSION)?;
    for member in members {
        let label = HEXLOWER.encode(&digest(&SHA256, member.as_bytes()).as_ref()[..LABEL_BYTES]);
        push(&[label.as_bytes(), b"zones"], Rtype::PTR, member.as_bytes())?;
    }
    Ok(builder.finish()?)
}

/// The members of `catalog`. Their properties are optional to support, and are ignored.
pub(crate) fn members(catalog: &Zone) -> Result<Members, CatalogError> {
    let below = |label| catalog.apex().child(label).ok_or(CatalogError::LongName);
    let version_name = below(b"version")?;
    let zones_name = below(b"zones")?;
    let mut versions = Vec::new();
    let mut members = Members::new();
    let mut last_node = None;
    for record in catalog.records() {
        if record.rtype == Rtype::TXT && record.owner == version_name {
            versions.push(record.data);
        } else if record.rtype == Rtype::PTR && record.owner.parent().as_ref() == Some(&zones_name)
        {
            let member = record.target().ok_or(ZoneError::Malformed(Rtype::PTR))?;
            if last_node.replace(record.owner.clone()).as_ref() == Some(&record.owner) {
                return Err(CatalogError::SeveralZones(record.owner));
            }
            if members.insert(member.clone(), record.owner).is_some() {
                return Err(CatalogError::Repeated(member));
            }
            if members.len() > MAX_MEMBERS {
                return Err(CatalogError::TooLarge);
            }
        }
    }
    if versions == [VERSION] { Ok(members) } else { Err(CatalogError::Version) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(text: &str) -> Name {
        text.parse().unwrap()
    }

    fn read(records: &str) -> Result<Vec<Name>, CatalogError> {
        let mut builder = ZoneBuilder::new(name("c"));
        let text = format!("$TTL 0\n@ SOA . . 1 1 1 1 1\n{records}");
        let push = |record: Record<'_>| builder.push(&record).map_err(|error| error.to_string());
        dns_wire::text::read(&text, Some(&name("c")), push).unwrap();
        Ok(members(&builder.finish()?)?.into_keys().collect())
    }

    #[test]
    fn only_ptr_records_directly_below_zones_are_members() {
        let records = "version TXT 2\n1.zones PTR a.\ncoo.1.zones PTR d.\ngroup.1.zones TXT g\n\
                       zones PTR e.\n2.zones TXT f\n3.zones PTR b.";
        assert_eq!(read(records), Ok(vec![name("a"), name("b")]));
    }

    #[test]
    fn each_broken_catalog_of_the_rfc_is_refused() {
        for records in ["", "version TXT 1", "version TXT 2\nversion TXT 3"] {
            assert_eq!(read(records), Err(CatalogError::Version));
        }
        let two = read("version TXT 2\n1.zones PTR a.\n1.zones PTR b.");
        assert_eq!(two, Err(CatalogError::SeveralZones(name("1.zones.c"))));
        let twice = read("version TXT 2\n1.zones PTR a.\n2.zones PTR a.");
        assert_eq!(twice, Err(CatalogError::Repeated(name("a"))));
    }
}
