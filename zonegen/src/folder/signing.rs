//! The signing keys of a whole tree.

use std::collections::BTreeMap;
use std::path::Path;

use dns_wire::dnssec::{Ds, PublicKey, SigningKey};
use eid_tree::{Delegation, Holdings};

use super::options::WriteOptions;
use super::staging::Staging;
use crate::error::Error;
use crate::keys;
use crate::tree::Tree;

/// The public keys of each server, by its index. In an unsigned tree only those of external
/// servers are known.
pub(super) struct PublicKeys<'a> {
    tree: &'a Tree,
    signed: bool,
    keys: Vec<Vec<PublicKey>>,
}

/// The private keys of each server, by its index. A managed tree has none here.
pub(super) type PrivateKeys = Vec<Vec<SigningKey>>;

/// Each server's keys: those in its folder, or else a new one if the tree is signed.
pub(super) fn gather<'a>(
    tree: &'a Tree,
    staging: &Staging,
    options: &WriteOptions,
    warnings: &mut Vec<String>,
) -> Result<(PublicKeys<'a>, PrivateKeys), Error> {
    let mut private: PrivateKeys = tree.servers.iter().map(|_| Vec::new()).collect();
    // The servers of a managed tree make and keep their own keys.
    let signed =
        tree.management.is_none() && read_or_make(tree, staging, options, &mut private, warnings)?;

    let mut keys = Vec::new();
    for (server, own) in tree.servers.iter().zip(&private) {
        let mut public: Vec<_> = own.iter().map(|key| key.public().clone()).collect();
        public.extend(server.public_keys.iter().cloned());
        if signed && server.external && public.is_empty() && server.ds.is_empty() {
            let cure = "give its public_keys or ds";
            warnings.push(format!("what {:?} holds is not validated; {cure}", server.name));
        }
        keys.push(public);
    }
    Ok((PublicKeys { tree, signed, keys }, private))
}

/// Fills `private`, and tells whether the tree is signed.
fn read_or_make(
    tree: &Tree,
    staging: &Staging,
    options: &WriteOptions,
    private: &mut PrivateKeys,
    warnings: &mut Vec<String>,
) -> Result<bool, Error> {
    for (index, server) in tree.own_servers() {
        let found = keys::read(&staging.path(&server.name))?;
        private[index] = found.into_iter().map(|(_, key)| key).collect();
    }
    if !options.sign {
        if private.iter().all(Vec::is_empty) {
            return Ok(false);
        }
        warnings.push("the folder has keys, so the tree stays signed".into());
    }
    if let Some(wanted) = options.algorithm
        && private.iter().flatten().any(|key| key.public().algorithm() != wanted as u8)
    {
        let cure = "`lisp-tree key add` starts a rollover";
        warnings.push(format!("keys of another algorithm are kept; {cure}"));
    }
    for (index, server) in tree.own_servers() {
        if private[index].is_empty() {
            let new = keys::generate(options.algorithm.unwrap_or_default());
            staging.write_key(&Path::new(&server.name).join(new.file), &new.pem)?;
            private[index].push(new.key);
        }
    }
    Ok(true)
}

impl PublicKeys<'_> {
    pub(super) fn is_signed(&self) -> bool {
        self.signed
    }

    pub(super) fn count(&self, server: usize) -> usize {
        self.keys[server].len()
    }

    pub(super) fn by_name(&self) -> BTreeMap<String, Vec<PublicKey>> {
        let names = self.tree.servers.iter().map(|server| server.name.clone());
        names.zip(self.keys.iter().cloned()).collect()
    }

    /// The DS records of the root's keys.
    pub(super) fn trust_anchor(&self) -> Vec<Ds> {
        let keys = self.keys[self.tree.hierarchy.root()].iter();
        let digests = keys.map(|key| key.ds(self.tree.origin.as_name()));
        digests.chain(self.tree.root().ds.iter().cloned()).collect()
    }

    /// The servers that border on `server`, each with its keys.
    pub(super) fn delegations(&self, server: usize) -> Vec<Delegation> {
        let with_keys = |(other, mut delegation): (usize, Delegation)| {
            delegation.public_keys.clone_from(&self.keys[other]);
            delegation
        };
        self.tree.delegations(server).map(with_keys).collect()
    }

    /// The part of the tree that `server` holds, with the DS records of its children.
    pub(super) fn holdings(&self, server: usize) -> Holdings {
        self.tree.holdings_with(server, self.delegations(server))
    }
}
