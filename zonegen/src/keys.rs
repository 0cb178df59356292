//! The DNSSEC keys in a node's folder.
//!
//! Every key there signs everything, and has a DS record in the parent. So a rollover is [`add`],
//! a wait until caches know the new key, and [`retire`].
//!
//! File times do not survive every copy, and the parent has DS records for old and new keys alike.
//! So [`add`] notes beside each key which keys it follows, and only that note makes one the oldest.

use std::cmp::Reverse;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use dns_wire::Rtype;
use dns_wire::dnssec::{Algorithm, Ds, PublicKey, SigningKey};
use eid_tree::REFERRAL_TTL;
use lisp_tree_input::read_text;
use serde::Serialize;

use crate::error::{At, Error};
use crate::files::{self, Access, CONFIG, KEYS, TRUST_ANCHOR};

const MAX_FILE_BYTES: u64 = 64 << 10;
/// With more keys, signed referrals outgrow a datagram.
const MAX_KEYS: usize = 4;
/// The ending of the file that has the tags of the keys that were there before a key.
const FOLLOWS: &str = "follows";

/// A key of a node, without its secret.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeyInfo {
    /// The number by which signatures and DS records refer to it.
    pub tag: u16,
    /// What a parent that someone else runs needs to know.
    pub public_key: PublicKey,
    /// How long ago its file was written.
    pub age_seconds: u64,
    /// Its file.
    pub file: PathBuf,
}

/// The keys of the node whose folder is `node`, the oldest first.
pub fn list(node: &Path) -> Result<Vec<KeyInfo>, Error> {
    fs::read_dir(node).at(node)?;
    let mut keys = Vec::new();
    for (file, key) in read(node)? {
        let written = fs::metadata(&file).and_then(|file| file.modified()).at(&file)?;
        let age_seconds = written.elapsed().unwrap_or_default().as_secs();
        let public = key.public();
        let info = KeyInfo { tag: public.tag(), public_key: public.clone(), age_seconds, file };
        keys.push(info);
    }
    let tags: Vec<u16> = keys.iter().map(|key| key.tag).collect();
    keys.sort_by_cached_key(|key| {
        let older = predecessors(key).into_iter().filter(|tag| tags.contains(tag));
        (older.count(), Reverse(key.age_seconds))
    });
    Ok(keys)
}

/// The tags of the keys that were there when `key` was added, as far as that is noted.
fn predecessors(key: &KeyInfo) -> Vec<u16> {
    let note = read_text(key.file.with_extension(FOLLOWS), MAX_FILE_BYTES).unwrap_or_default();
    note.lines().filter_map(|line| line.parse().ok()).collect()
}

/// The index of the key that all the others follow.
fn oldest(keys: &[KeyInfo]) -> Option<usize> {
    keys.iter().position(|key| {
        let mut others = keys.iter().filter(|other| other.file != key.file);
        others.all(|other| predecessors(other).contains(&key.tag))
    })
}

/// Gives the node one more key: by default, one of the algorithm of its newest.
pub fn add(node: &Path, algorithm: Option<Algorithm>) -> Result<KeyInfo, Error> {
    let present = list(node)?;
    if !node.join(CONFIG).exists() && !node.join(KEYS).exists() {
        return Err(Error::Key(node.into(), "is not a server's folder, such as tree/root".into()));
    }
    if present.len() >= MAX_KEYS {
        return Err(Error::Key(node.into(), format!("has {MAX_KEYS} keys; retire one first")));
    }
    let is_p256 = |key: &KeyInfo| key.public_key.algorithm() == Algorithm::EcdsaP256 as u8;
    let newest = present.last().is_some_and(is_p256).then_some(Algorithm::EcdsaP256);
    // A tag has 16 bits, so a new key may have that of an old one.
    loop {
        let new = generate(algorithm.or(newest).unwrap_or_default());
        let file = node.join(new.file);
        let public_key = new.key.public().clone();
        let taken = file.exists() || file.with_extension("retired").exists();
        if !taken && present.iter().all(|other| other.tag != public_key.tag()) {
            let note = file.with_extension(FOLLOWS);
            let tags: String = present.iter().map(|key| format!("{}\n", key.tag)).collect();
            fs::write(&note, tags).at(&note)?;
            save(&file, &new.pem).at(&file)?;
            return Ok(KeyInfo { tag: public_key.tag(), public_key, age_seconds: 0, file });
        }
    }
}

/// Writes the key under another name first, so that a server that reloads never sees half of it.
fn save(path: &Path, pem: &str) -> io::Result<()> {
    let aside = path.with_extension("partial");
    let mut file = files::create(&aside, Access::Private)?;
    file.write_all(pem.as_bytes())?;
    file.sync_all()?;
    fs::rename(aside, path)
}

/// Takes the key with `tag`, or else the oldest, out of use. Its file gets the ending `.retired`.
///
/// Without a tag it refuses keys whose order [`add`] has not noted.
/// Unless `force` is set, another key must be older than the TTL of DS and DNSKEY records.
pub fn retire(node: &Path, tag: Option<u16>, force: bool) -> Result<KeyInfo, Error> {
    let refuse = |reason: String| Err(Error::Key(node.into(), reason));
    let mut keys = list(node)?;
    let index = match tag {
        Some(tag) => keys.iter().position(|key| key.tag == tag),
        None => oldest(&keys),
    };
    let Some(index) = index else {
        if tag.is_some() || keys.is_empty() {
            return refuse("has no such key; `lisp-tree key list` shows them".into());
        }
        let tags: Vec<String> = keys.iter().map(|key| key.tag.to_string()).collect();
        return refuse(format!(
            "nothing says which of the keys {} is the oldest; give the tag of the one to retire",
            tags.join(", ")
        ));
    };
    let mut key = keys.remove(index);
    let Some(successor) = keys.iter().max_by_key(|key| key.age_seconds) else {
        return refuse(format!("{} is its only key; add another first", key.tag));
    };
    let wait = Duration::from_secs(u64::from(REFERRAL_TTL).saturating_sub(successor.age_seconds));
    if !force && !wait.is_zero() {
        let tag = successor.tag;
        let hours = wait.as_secs().div_ceil(3600);
        return refuse(format!(
            "resolvers may not know key {tag} yet; wait {hours} more hours, or use --force"
        ));
    }
    let retired = key.file.with_extension("retired");
    fs::rename(&key.file, &retired).at(&key.file)?;
    key.file = retired;
    Ok(key)
}

/// A key that has yet to be saved.
pub(crate) struct NewKey {
    /// Its place within a node's folder.
    pub(crate) file: PathBuf,
    pub(crate) pem: String,
    pub(crate) key: SigningKey,
}

pub(crate) fn generate(algorithm: Algorithm) -> NewKey {
    let pem = SigningKey::generate_pem(algorithm);
    let key = SigningKey::from_pem(&pem).expect("it was just made");
    NewKey { file: files::key_file(key.public().tag()), pem, key }
}

/// Each key of the node whose folder is `node`, after its file.
pub(crate) fn read(node: &Path) -> Result<Vec<(PathBuf, SigningKey)>, Error> {
    let mut keys = Vec::new();
    for file in files::entries(&node.join(KEYS))? {
        if file.extension().is_some_and(|ending| ending == "pem") {
            match SigningKey::from_pem(&read_text(&file, MAX_FILE_BYTES)?) {
                Ok(key) => keys.push((file, key)),
                Err(error) => return Err(Error::Key(file, error.to_string())),
            }
        }
    }
    Ok(keys)
}

/// The DS records in the trust anchor of a generated folder. Of a damaged file it gives those
/// before the damage, since the next run is to repair it.
pub(crate) fn trust_anchor(folder: &Path) -> Vec<Ds> {
    let text = fs::read_to_string(folder.join(TRUST_ANCHOR)).unwrap_or_default();
    let mut anchor = Vec::new();
    let _damage = dns_wire::text::read(&text, None, |record| {
        if record.rtype == Rtype::DS {
            anchor.extend(Ds::parse(&record.owner, &record.data));
        }
        Ok(())
    });
    anchor
}
