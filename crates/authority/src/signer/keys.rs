//! A node's keys, and the folder that holds them.

use std::path::{Path, PathBuf};

use dns_wire::dnssec::{PublicKey, SigningKey};
use dns_wire::{Name, Rtype};
use eid_tree::REFERRAL_TTL;

use crate::error::Error;
use crate::files::{any_files_in, files_in};
use crate::packed::Packed;

const FILE_LIMIT: u64 = 64 << 10;
/// The file that lists the tags of the keys that the parent should have DS records for.
const CDS_FILE: &str = "cds";
/// CDS and CDNSKEY records are read by a parent that looks for a change, so they are cached briefly.
const CDS_TTL: u32 = 60;

/// The keys of a zone's DNSKEY RRset.
#[derive(Debug)]
pub(super) struct Keys {
    /// These sign every RRset.
    active: Vec<SigningKey>,
    /// These have the REVOKE bit, and sign only the DNSKEY RRset (RFC 5011 section 2.1).
    revoked: Vec<SigningKey>,
    /// The keys that CDS and CDNSKEY records name (RFC 7344).
    for_parent: Vec<PublicKey>,
}

impl Keys {
    pub(super) fn new(active: Vec<SigningKey>) -> Self {
        Self { active: sorted(active), revoked: Vec::new(), for_parent: Vec::new() }
    }

    /// Reads the `*.pem` and `*.revoked` files in `folder`, and its file `cds`.
    pub(super) fn load(folder: &Path) -> Result<Self, Error> {
        let mut keys = Self::new(read_keys(files_in(folder, "pem")?)?);
        let revoked = read_keys(any_files_in(folder, "revoked")?)?;
        keys.revoked = sorted(revoked.into_iter().map(SigningKey::revoked).collect());
        let file = folder.join(CDS_FILE);
        if file.exists() {
            keys.for_parent = keys.listed_in(&file)?;
        }
        Ok(keys)
    }

    /// The active keys whose tags stand in `file`.
    fn listed_in(&self, file: &Path) -> Result<Vec<PublicKey>, Error> {
        let text = lisp_tree_input::read_text(file, FILE_LIMIT)?;
        let mut listed = Vec::new();
        for word in text.split_whitespace() {
            let before = listed.len();
            listed.extend(self.active().filter(|key| word.parse() == Ok(key.tag())).cloned());
            if listed.len() == before {
                let reason = format!("{word:?} is not the tag of a *.pem key in this folder");
                return Err(Error::content(file, reason));
            }
        }
        listed.sort();
        listed.dedup();
        Ok(listed)
    }

    pub(super) fn active(&self) -> impl Iterator<Item = &PublicKey> {
        self.active.iter().map(SigningKey::public)
    }

    /// The keys that sign an RRset of `rtype`.
    pub(super) fn signing(&self, rtype: Rtype) -> impl Iterator<Item = &SigningKey> {
        self.active.iter().chain(self.revoked.iter().filter(move |_| rtype == Rtype::DNSKEY))
    }

    /// Whether [`push_records`](Self::push_records) writes the records of `rtype`.
    pub(super) fn publishes(&self, rtype: Rtype) -> bool {
        rtype == Rtype::DNSKEY
            || !self.for_parent.is_empty() && [Rtype::CDS, Rtype::CDNSKEY].contains(&rtype)
    }

    /// Appends the DNSKEY, CDS and CDNSKEY RRsets of the zone at `apex`, in a zone's order.
    pub(super) fn push_records(&self, apex: &Name, out: &mut Vec<u8>) {
        // Revoked keys have higher flags, and so sort after all others.
        for key in self.signing(Rtype::DNSKEY) {
            let data = key.public().as_bytes();
            Packed { rtype: Rtype::DNSKEY, ttl: REFERRAL_TTL, data }.push(out);
        }
        let mut digests: Vec<_> = self.for_parent.iter().map(|key| key.ds(apex)).collect();
        digests.sort();
        for ds in &digests {
            Packed { rtype: Rtype::CDS, ttl: CDS_TTL, data: ds.as_bytes() }.push(out);
        }
        for key in &self.for_parent {
            Packed { rtype: Rtype::CDNSKEY, ttl: CDS_TTL, data: key.as_bytes() }.push(out);
        }
    }
}

fn read_keys(files: Vec<PathBuf>) -> Result<Vec<SigningKey>, Error> {
    let read = |file| {
        let pem = lisp_tree_input::read_text(&file, FILE_LIMIT)?;
        SigningKey::from_pem(&pem).map_err(|error| Error::content(file, error))
    };
    files.into_iter().map(read).collect()
}

fn sorted(mut keys: Vec<SigningKey>) -> Vec<SigningKey> {
    keys.sort_by(|a, b| a.public().as_bytes().cmp(b.public().as_bytes()));
    keys.dedup_by(|a, b| a.public() == b.public());
    keys
}
