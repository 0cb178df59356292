//! The TXT record that answers a look-up.

use lisp_wire::{Prefix, sec};
use smallvec::SmallVec;

use super::name_tree::NameTree;
use crate::holes::{Summary, halves, max_holes};
use crate::names::{Node, child_prefix};
use crate::site::{Etrs, MAX_ETRS, Site};
use crate::words::Words;

/// A site's answer is never cached, so that a move shows at once.
const SITE_TTL: u32 = 0;
const NO_SITE_TTL: u32 = 900;

/// The largest DNS response that is sent over UDP.
const RESPONSE_BYTES: usize = 1232;
/// What a signed response has beside its names and the TXT data: the header, EDNS with a cookie,
/// an NSEC record, two signatures of 64 bytes, and a few NS records.
const RESPONSE_OVERHEAD: usize = 350;

type Scopes = SmallVec<[Prefix; 8]>;

/// Which optional keys a server's answers have.
#[derive(Clone, Debug, Default)]
pub(crate) struct AnswerOptions {
    pub(crate) hole_threshold: u8,
    pub(crate) lists_all_holes: bool,
    pub(crate) lists_replicas: bool,
    pub(crate) wrapping_key: Option<sec::PublicKey>,
}

/// The TTL and the data of the answer for those addresses of `node` that no longer prefix is near.
pub(super) fn answer<S: Site>(
    names: &NameTree<'_, S>,
    options: &AnswerOptions,
    node: Prefix,
) -> Option<(u32, Vec<u8>)> {
    let touched = names.touched(node);
    let mut scopes = Scopes::new();
    if touched != 0 {
        untouched_blocks(node, touched, 0, 16, &mut scopes);
    }
    let address = scopes.first().unwrap_or(&node).first();
    let mapping = names.layout().mapping(names.sites(), address)?;
    if touched == 0 {
        scopes.push(mapping.scope);
    }
    let mut text = Text { names, options, words: Words::new() };
    let ttl = match mapping.site {
        Some((eid, site)) => {
            text.write_site(node, eid, site, &scopes);
            SITE_TTL
        }
        None => {
            text.words.push_prefixes("scope", scopes);
            if options.lists_replicas {
                text.write_map_server();
            }
            NO_SITE_TTL
        }
    };
    Some((ttl, text.words.into_data()))
}

/// An answer that is being written.
struct Text<'a, S> {
    names: &'a NameTree<'a, S>,
    options: &'a AnswerOptions,
    words: Words<'static>,
}

impl<S: Site> Text<'_, S> {
    fn write_site(&mut self, node: Prefix, eid: Prefix, site: &S, scopes: &[Prefix]) {
        let replicas = self.names.layout().replicas();
        let mut etrs: Etrs = site.etrs(replicas);
        etrs.sort_unstable();
        etrs.dedup();
        let is_registered = !etrs.is_empty();
        self.words.push_prefixes("eid", [eid]);
        self.words.push("etr", etrs.iter().take(MAX_ETRS));
        self.words.push_prefixes("scope", scopes.iter().copied().filter(|&scope| scope != eid));

        let has_holes = scopes != [eid];
        let summary = if is_registered && has_holes { self.holes(node, eid, scopes) } else { None };
        if let Some(summary) = &summary {
            self.words.push_prefixes("cover", (!summary.complete).then_some(summary.cover));
            self.words.push_prefixes("holes", summary.holes.iter().copied());
        }

        // With exception records, a resolver takes the holes' locators from a proxy reply only if
        // it can tell that the Map-Server sent that.
        let is_proxied = etrs.iter().any(|etr| replicas.contains(etr));
        let proxies_holes = is_proxied && summary.is_some() && self.options.hole_threshold > 0;
        let uses_lisp_sec =
            is_registered && self.options.wrapping_key.is_some() && site.uses_lisp_sec();
        if self.options.lists_replicas || proxies_holes || uses_lisp_sec {
            self.write_map_server();
        }
        if uses_lisp_sec {
            self.words.push("sec", [1]);
        }
        if is_registered {
            // This is written whatever its size: without it, a resolver would take any locator.
            if let Some(locators) = site.signed_locators() {
                self.words.push_bytes("loc", locators.as_locators().as_bytes());
            }
            let holes = summary.as_ref().map_or(&[][..], |summary| &summary.holes);
            self.write_mapping(eid, site, holes);
        }
    }

    /// The holes of `eid` that the answer at `node` lists, if it lists any.
    fn holes(&self, node: Prefix, eid: Prefix, scopes: &[Prefix]) -> Option<Summary> {
        let held = self.names.layout().held();
        let sites = self.names.sites();
        if self.options.hole_threshold > 0 {
            let limit = usize::from(self.options.hole_threshold);
            return Some(Summary::new(&(held, sites), eid, node, scopes, limit));
        }
        if !self.options.lists_all_holes {
            return None;
        }
        // `eid` itself may be among the entries, and one more than the limit proves too many.
        let enough = max_holes(eid) + 2;
        let held = held.within(eid, u8::MAX).map(|(prefix, _)| prefix).take(enough);
        let sites = sites.within(eid, u8::MAX).map(|(prefix, _)| prefix).take(enough);
        let mut holes: Vec<_> = held.chain(sites).filter(|&prefix| prefix != eid).collect();
        holes.sort_unstable();
        holes.dedup();
        (holes.len() <= max_holes(eid)).then_some(Summary { cover: eid, holes, complete: true })
    }

    fn write_map_server(&mut self) {
        let mut replicas = self.names.layout().replicas().to_vec();
        replicas.sort_unstable();
        self.words.push("ms", replicas);
        if let Some(key) = &self.options.wrapping_key {
            self.words.push_bytes("wrap", key);
        }
    }

    /// Writes the site's record, and those of as many `holes` as keep the response within a datagram.
    fn write_mapping(&mut self, eid: Prefix, site: &S, holes: &[Prefix]) {
        let Some(mapping) = site.proxy_mapping() else { return };
        let room = self.words.room_for_bytes("map", self.max_data_bytes(eid));
        let mut records = Vec::new();
        mapping.record(eid).encode(&mut records);
        if records.len() > room {
            return;
        }
        let all_holes = (self.names.layout().held(), self.names.sites());
        for &hole in holes {
            // Under a threshold a hole's own holes are not listed, and its record would hide them.
            if self.options.hole_threshold > 0 && halves(&all_holes, hole).next().is_some() {
                continue;
            }
            let Some(mapping) = self.names.sites().get(hole).and_then(S::proxy_mapping) else {
                continue;
            };
            let before = records.len();
            mapping.record(hole).encode(&mut records);
            if records.len() > room {
                records.truncate(before);
            }
        }
        self.words.push_bytes("map", &records);
    }

    /// The most TXT data with which the signed response for an address in `eid` fits a datagram.
    fn max_data_bytes(&self, eid: Prefix) -> usize {
        let origin = self.names.layout().origin();
        // The question has an address's name, and the NSEC record has two names up to as long.
        let address = origin.name(Node::Prefix(eid.first())).as_bytes().len();
        let signer = origin.name(self.names.apex()).as_bytes().len();
        RESPONSE_BYTES.saturating_sub(RESPONSE_OVERHEAD + 3 * address + 2 * signer)
    }
}

/// Adds the widest prefixes that cover the untouched ones of `count` children from `first`.
fn untouched_blocks(node: Prefix, touched: u16, first: u32, count: u32, out: &mut Scopes) {
    if u32::from(touched) >> first & ((1 << count) - 1) == 0 {
        out.push(child_prefix(node, first).truncate(node.length() + 4 - count.ilog2() as u8));
    } else if count > 1 {
        untouched_blocks(node, touched, first, count / 2, out);
        untouched_blocks(node, touched, first + count / 2, count / 2, out);
    }
}
