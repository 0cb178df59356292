//! What a resolver starts from: the root hints and the trust anchor.

use std::path::{Path, PathBuf};

use dns_wire::dnssec::Ds;
use dns_wire::text::write_record;
use dns_wire::{Record, Rtype};
use eid_tree::{Node, Owner, REFERRAL_TTL};

use super::staging::Staging;
use crate::error::Error;
use crate::files::{self, Access, ROOT_HINTS, TRUST_ANCHOR};
use crate::keys;
use crate::tree::Tree;

/// Writes the root hints, and the trust anchor unless it is empty.
pub(super) fn write(tree: &Tree, anchor: &[Ds], staging: &Staging) -> Result<(), Error> {
    let hints = files::generated(";", "where the root is", &hints(tree));
    staging.write(Path::new(ROOT_HINTS), &hints, Access::Public)?;
    if !anchor.is_empty() {
        let digests: String = anchor.iter().map(|ds| format!("{ds}\n")).collect();
        let digests = files::generated(";", "the root's keys", &digests);
        staging.write(Path::new(TRUST_ANCHOR), &digests, Access::Public)?;
    } else if tree.management.is_some() {
        // A tree that becomes managed takes over the anchor that it had.
        staging.keep(Path::new(TRUST_ANCHOR));
    }
    Ok(())
}

fn hints(tree: &Tree) -> String {
    let apex = tree.origin.as_name();
    let mut text = String::new();
    for (number, &address) in (1..).zip(&tree.root().addresses) {
        let host = tree.origin.name(Owner::Server(Node::Origin, number));
        let ns = Record::new(apex.clone(), Rtype::NS, REFERRAL_TTL, host.as_bytes());
        write_record(&ns, None, &mut text);
        write_record(&Record::for_address(host.clone(), REFERRAL_TTL, address), None, &mut text);
    }
    text
}

/// Refuses a trust anchor that shares no key with the one in `out`: every resolver that has the
/// old one would then fail every look-up.
pub(super) fn check_continuity(tree: &Tree, anchor: &[Ds], out: &Path) -> Result<(), Error> {
    let old = keys::trust_anchor(out);
    let is_continued = old.is_empty() || old.iter().any(|ds| anchor.contains(ds));
    // An external root's keys stand in the plan, so whoever changes them has asked for it.
    if is_continued || tree.root().external || tree.management.is_some() {
        return Ok(());
    }
    let mut signers = Vec::new();
    for folder in files::entries(out)?.into_iter().filter(|entry| entry.is_dir()) {
        // A folder that cannot be read is no server's, or has been reported already.
        let found = keys::read(&folder).unwrap_or_default();
        signers.extend(found.into_iter().map(|(_, key)| (folder.clone(), key)));
    }
    // Deleting every key is the way to ask for an unsigned tree.
    if anchor.is_empty() && signers.is_empty() {
        return Ok(());
    }
    let root: PathBuf = out.join(&tree.root().name);
    let former_root = signers.into_iter().find_map(|(folder, key)| {
        (folder != root && old.iter().any(|ds| ds.matches(key.public()))).then_some(folder)
    });
    let file = out.join(TRUST_ANCHOR);
    Err(match former_root {
        Some(former) => Error::RootRenamed { file, former, root },
        None => Error::TrustAnchor(file),
    })
}
