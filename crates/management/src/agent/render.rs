//! The files that a node's server reads. They all follow from the node's state.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use dns_wire::dnssec::Ds;
use dns_wire::text::write_record;
use dns_wire::{Name, Record, Rtype};
use eid_tree::{Delegation, NoSite, Node, Owner, PrefixMap, REFERRAL_TTL};
use lisp_tree_rollover::{KeyRing, KeyState};
use lts_server::Zone;
use map_server::Site;
use serde::Serialize;
use toml::{Table, Value};
use zonegen::{ROOT_HINTS, TRUST_ANCHOR};

use super::state::State;
use crate::error::Error;
use crate::files::{self, Care};
use crate::spec::{Role, Spec};

pub(super) const CONFIG: &str = "config.toml";
const KEYS: &str = "state/keys";
const ZONES: &str = "state/zones";
const HEADING: &str =
    "Written by lisp-tree zonegen and apply, which overwrite any change: edit the plan.";

/// The part of a [`State`] that the server sees. A change of the rest needs no reload.
#[derive(PartialEq)]
pub(super) struct Files {
    spec: Spec,
    delegations: Vec<Delegation>,
    sites: Vec<Site>,
    /// The keys folder, by file name.
    keys: BTreeMap<String, String>,
    trust_anchors: Vec<Ds>,
}

impl Files {
    pub(super) fn of(state: &State) -> Self {
        let (api_sites, _conflicts) = state.sites.served(&state.spec);
        let mut trust_anchors: Vec<Ds> = state.trust_anchors.trusted().cloned().collect();
        // With every anchor revoked, RFC 5011 section 5 would stop validating. An anchor that
        // matches no key makes the resolver fail closed instead.
        let requires_signed =
            state.spec.settings.get("require_signed") == Some(&Value::Boolean(true));
        if trust_anchors.is_empty() && (requires_signed || !state.trust_anchors.is_empty()) {
            trust_anchors.extend(matching_no_key(state.spec.origin.as_name()));
        }
        let mut delegations = state.learnt_ds.delegations(&state.spec);
        if let Some(mut own) = state.spec.own_delegation() {
            let keys = state.keys().into_iter().filter(|key| key.state != KeyState::Revoked);
            own.public_keys = keys.map(|key| key.public).collect();
            delegations.push(own);
        }
        Self {
            spec: state.spec.clone(),
            delegations,
            sites: state.spec.sites.iter().cloned().chain(api_sites).collect(),
            keys: state.ring.as_ref().map(key_files).unwrap_or_default(),
            trust_anchors,
        }
    }

    /// Writes them into the node's `folder`. The server raises `serial` when it signs a zone.
    pub(super) fn write(&self, folder: &Path, serial: u32) -> Result<(), Error> {
        let mut config = self.spec.settings.clone();
        set(&mut config, "addresses", self.spec.served_addresses())?;
        match self.spec.role {
            Role::LtsServer => {
                self.write_zones(&folder.join(ZONES), serial)?;
                set(&mut config, "zones", ZONES)?;
            }
            Role::MapServer => {
                set(&mut config, "prefixes", self.spec.held_prefixes())?;
                set(&mut config, "delegation", &self.delegations)?;
                set(&mut config, "site", &self.sites)?;
            }
            Role::MapResolver => {
                files::write(&folder.join(ROOT_HINTS), &self.root_hints(), Care::Public)?;
                set(&mut config, "root_hints", ROOT_HINTS)?;
            }
        }
        if !self.trust_anchors.is_empty() {
            let lines: String = self.trust_anchors.iter().map(|ds| format!("{ds}\n")).collect();
            files::write(
                &folder.join(TRUST_ANCHOR),
                &format!("; {HEADING}\n{lines}"),
                Care::Public,
            )?;
            set(&mut config, "trust_anchor", TRUST_ANCHOR)?;
        }
        self.write_keys(&folder.join(KEYS))?;
        if !self.keys.is_empty() {
            set(&mut config, "keys", KEYS)?;
        }
        files::write(&folder.join(CONFIG), &format!("# {HEADING}\n\n{config}"), Care::Private)
    }

    fn write_keys(&self, folder: &Path) -> Result<(), Error> {
        for (name, text) in &self.keys {
            files::write(&folder.join(name), text, Care::Private)?;
        }
        files::retain(folder, |name| self.keys.contains_key(name))
    }

    fn write_zones(&self, folder: &Path, serial: u32) -> Result<(), Error> {
        let holdings = self.spec.holdings_with(self.delegations.clone()).map_err(Error::load)?;
        let no_sites = PrefixMap::<NoSite>::default();
        let mut names = HashSet::new();
        for apex in holdings.apexes() {
            let zone = Zone::derive(&holdings, &no_sites, apex, serial).map_err(Error::load)?;
            let name = format!("{}zone", zone.apex());
            files::write(&folder.join(&name), &zone.to_text(), Care::Public)?;
            names.insert(name);
        }
        files::retain(folder, |name| names.contains(name))
    }

    fn root_hints(&self) -> String {
        let origin = &self.spec.origin;
        let mut text = format!("; {HEADING}\n");
        for (number, &address) in (1..).zip(&self.spec.root_addresses) {
            let server = origin.name(Owner::Server(Node::Origin, number));
            let ns =
                Record::new(origin.as_name().clone(), Rtype::NS, REFERRAL_TTL, server.as_bytes());
            write_record(&ns, None, &mut text);
            write_record(
                &Record::for_address(server.clone(), REFERRAL_TTL, address),
                None,
                &mut text,
            );
        }
        text
    }
}

/// A DS record for an Ed25519 key, with a SHA-256 digest of zeros.
fn matching_no_key(zone: &Name) -> Option<Ds> {
    Ds::parse(zone, &[&[0, 0, 15, 2][..], &[0; 32]].concat())
}

/// A file for each key, and `cds` with the tags of the keys that the CDS records name.
fn key_files(ring: &KeyRing) -> BTreeMap<String, String> {
    let mut files = BTreeMap::new();
    let mut cds = String::new();
    for (key, status) in ring.keys() {
        let tag = status.public.tag();
        let ending = if status.state == KeyState::Revoked { "revoked" } else { "pem" };
        files.insert(format!("{tag:05}.{ending}"), key.pem().to_owned());
        if status.in_cds {
            cds += &format!("{tag}\n");
        }
    }
    files.insert("cds".into(), cds);
    files
}

fn set(config: &mut Table, key: &str, value: impl Serialize) -> Result<(), Error> {
    config.insert(key.into(), Value::try_from(value).map_err(Error::load)?);
    Ok(())
}
