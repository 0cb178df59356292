//! Which mapping system holds each prefix: the tree, or one of the configured DDTs.

use eid_tree::PrefixMap;
use lisp_wire::Prefix;

use crate::config::error::Error;
use crate::config::file::Ddt;

/// A mapping system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum System {
    Tree,
    /// The DDT at this position in the config.
    Ddt(usize),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Systems(PrefixMap<System>);

impl Systems {
    pub(crate) fn new(ddts: &[Ddt]) -> Result<Self, Error> {
        let mut systems = PrefixMap::default();
        for (position, ddt) in ddts.iter().enumerate() {
            let in_ddt = ddt.prefixes.iter().map(|&prefix| (prefix, System::Ddt(position)));
            let in_tree = ddt.except.iter().map(|&prefix| (prefix, System::Tree));
            for (prefix, system) in in_ddt.chain(in_tree) {
                if systems.insert(prefix, system).is_some() {
                    let mistake = format!("{prefix} is listed twice under ddt; list it once");
                    return Err(Error::Settings(mistake));
                }
            }
        }
        // The tree holds the rest of each address space. With an entry for that, the scope of a
        // match in the tree ends where a DDT's prefix begins.
        for prefix in ddts.iter().flat_map(|ddt| &ddt.prefixes) {
            let space = prefix.truncate(0);
            if systems.get(space).is_none() {
                systems.insert(space, System::Tree);
            }
        }
        Ok(Self(systems))
    }

    /// The system that holds `address`, and the widest prefix around it that lies in that system.
    pub(crate) fn of(&self, address: Prefix) -> (System, Prefix) {
        match self.0.scoped_match(address) {
            Some((_, &system, scope)) => (system, scope),
            None => (System::Tree, address.truncate(0)),
        }
    }
}
