//! Reading a parent's `delegated=` record.

use lisp_wire::Prefix;

use crate::names::Node;
use crate::words::{self, Words};

/// A parent's `delegated=` record: how far its children's prefixes reach beyond their zones.
/// The default lists nothing, as when there is no record.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Delegated(Vec<Prefix>);

impl Delegated {
    /// Reads the data of the TXT records at `node`. Entries that cannot be there are ignored.
    pub fn parse<'a>(node: Prefix, records: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let fits = |entry: &Prefix| {
            node.contains(*entry) && (1..=4).contains(&(entry.length() - node.length()))
        };
        let mut entries = Vec::new();
        for words in records.into_iter().filter_map(Words::parse) {
            for (_, values) in words.iter().filter(|(key, _)| *key == "delegated") {
                entries.extend(
                    values.filter_map(|text| words::prefix(text, node.instance())).filter(fits),
                );
            }
        }
        entries.sort_unstable();
        entries.dedup();
        entries.shrink_to_fit();
        Self(entries)
    }

    /// The node whose record must be read before `scope` is believed from `zone`, if any must.
    pub fn needed(zone: Node, scope: Prefix) -> Option<Prefix> {
        if scope.length() >= zone.prefix()?.length() {
            return None;
        }
        zone.parent()?.prefix()
    }

    /// As much of `scope` as `zone` may speak for. Both lie around one address.
    pub fn limit(&self, zone: Node, scope: Prefix) -> Prefix {
        let Some(apex) = zone.prefix().filter(|apex| scope.length() < apex.length()) else {
            return scope;
        };
        let around = self.0.iter().filter(|entry| entry.contains(apex));
        let granted = around.map(|entry| entry.length()).max().unwrap_or(apex.length());
        apex.widen(apex.truncate(granted.max(scope.length())), self.0.iter().copied())
    }

    /// The entries, in order.
    pub fn entries(&self) -> &[Prefix] {
        &self.0
    }
}
