//! Checks who holds which prefixes, and where the sites lie among them.

use std::collections::BTreeSet;

use eid_tree::{Node, PrefixMap};
use lisp_wire::{Family, Prefix};
use rayon::slice::ParallelSliceMut;
use toml::Spanned;

use super::file::{PlanFile, ServerEntry, SiteEntry};
use super::nodes::share_a_family;
use super::remarks::Remarks;

/// Who holds what, in a plan that has a root. Servers go by their index.
pub(super) struct Holders {
    pub(super) root: usize,
    pub(super) held: PrefixMap<u32>,
    /// The /0s that the root holds without listing them.
    pub(super) unlisted: Vec<Prefix>,
}

/// The address space of a plan, while it is checked.
pub(super) struct Space<'a> {
    file: &'a PlanFile,
    servers: Vec<&'a ServerEntry>,
    root: usize,
    held: PrefixMap<u32>,
}

/// A prefix as it stands in the plan, and the index of the server or site that lists it.
#[derive(Clone, Copy)]
struct Listed<'a> {
    prefix: Prefix,
    owner: usize,
    place: &'a Spanned<Prefix>,
}

impl<'a> Space<'a> {
    /// Checks the prefixes of servers and sites. Without a root there is nothing to check.
    pub(super) fn check(
        file: &'a PlanFile,
        mistakes: &mut Remarks<'_>,
        warnings: &mut Remarks<'_>,
    ) -> Option<Holders> {
        let servers: Vec<_> = file.servers().collect();
        let root = find_root(&servers, mistakes)?;
        let mut space = Self { file, servers, root, held: PrefixMap::default() };
        space.hold_listed(mistakes);
        let unlisted = space.hold_unlisted();
        space.check_ds(mistakes);
        space.check_sites(mistakes, warnings);
        Some(Holders { root, held: space.held, unlisted })
    }

    fn hold_listed(&mut self, mistakes: &mut Remarks<'_>) {
        let lists = self.servers.iter().map(|server| &server.prefixes);
        let listed = sorted(lists);
        for (first, second) in repeats(&listed) {
            let prefix = first.prefix;
            let name = self.servers[first.owner].name.get_ref();
            // Another server's /0 has been reported as a second root.
            if prefix.length() > 0 || first.owner == second.owner {
                mistakes.between(second.place, first.place, |line| {
                    format!("{prefix} is already held by {name:?} on line {line}; list it once, and give one server several addresses for replicas")
                });
            }
        }
        self.held = listed.into_iter().map(|entry| (entry.prefix, entry.owner as u32)).collect();
        for (index, server) in self.servers.iter().enumerate() {
            if server.prefixes.is_empty() && index != self.root {
                let name = server.name.get_ref();
                mistakes.on(&server.name, format!("{name:?} holds nothing; list its prefixes"));
            }
        }
    }

    /// Gives the root the /0 of each instance and family in the plan, and returns those it lacked.
    fn hold_unlisted(&mut self) -> Vec<Prefix> {
        let mut spaces = BTreeSet::new();
        let held = self.servers.iter().flat_map(|server| &server.prefixes);
        for prefix in held.chain(self.file.site.iter().flat_map(|site| &site.prefixes)) {
            spaces.insert(prefix.get_ref().truncate(0));
        }
        if spaces.is_empty() {
            spaces.extend([Family::V4, Family::V6].map(|family| Prefix::whole(0, family)));
        }
        spaces.retain(|&space| self.held.insert(space, self.root as u32).is_none());
        spaces.into_iter().collect()
    }

    fn check_ds(&self, mistakes: &mut Remarks<'_>) {
        for (index, server) in self.servers.iter().enumerate() {
            for ds in &server.ds {
                let zone = ds.get_ref().zone();
                let holder = match self.file.origin.node(zone) {
                    Some(Node::Origin) => Some(self.root),
                    Some(Node::Prefix(node)) => (self.held.longest_match(node))
                        .filter(|(held, _)| held.length() > 0 && node.length() - held.length() < 4)
                        .map(|(_, &holder)| holder as usize),
                    _ => None,
                };
                if holder != Some(index) {
                    let name = server.name.get_ref();
                    mistakes.on(ds, format!("{zone} is not a zone of {name:?}; correct the name, or give public_keys instead"));
                }
            }
        }
    }

    fn check_sites(&self, mistakes: &mut Remarks<'_>, warnings: &mut Remarks<'_>) {
        let sites = &self.file.site;
        for site in sites.iter().filter(|site| site.prefixes.is_empty()) {
            let name = site.name.get_ref();
            mistakes.on(&site.name, format!("{name:?} has no prefixes; list some"));
        }
        let listed = sorted(sites.iter().map(|site| &site.prefixes));
        for (first, second) in repeats(&listed) {
            let prefix = first.prefix;
            let name = sites[first.owner].name.get_ref();
            mistakes.between(second.place, first.place, |line| {
                format!("{prefix} already belongs to site {name:?} on line {line}; list it once")
            });
        }
        for Listed { prefix, owner, place } in listed {
            let site = &sites[owner];
            let name = site.name.get_ref();
            self.check_map_server(site, place, mistakes);
            for (hole, &holder) in self.held.within(prefix, 128).filter(|&(held, _)| held != prefix)
            {
                let holder = self.servers[holder as usize].name.get_ref();
                warnings.on(place, format_args!("{holder:?} holds {hole}, which is therefore a hole in {prefix} of site {name:?}"));
            }
        }
    }

    fn check_map_server(
        &self,
        site: &SiteEntry,
        place: &Spanned<Prefix>,
        mistakes: &mut Remarks<'_>,
    ) {
        let prefix = *place.get_ref();
        let Some((held, &index)) = self.held.longest_match(prefix) else { return };
        let server = self.servers[index as usize];
        let site_name = site.name.get_ref();
        let name = server.name.get_ref();
        if (index as usize) < self.file.lts.len() {
            mistakes.on(place, format!("{prefix} of site {site_name:?} is under no Map-Server: its longest match, {held}, is held by the LTS {name:?}; add it, or a prefix around it, to a [[map_server]]"));
        } else if !site.etrs.is_empty() && !share_a_family(&site.etrs, &server.addresses) {
            mistakes.on(place, format!("no ETR of site {site_name:?} can reach {name:?} to register {prefix}; give them addresses of a common family"));
        }
    }
}

/// The prefixes of all `lists`, sorted so that equal ones are neighbours.
fn sorted<'a>(lists: impl Iterator<Item = &'a Vec<Spanned<Prefix>>>) -> Vec<Listed<'a>> {
    let mut entries = Vec::new();
    for (owner, list) in lists.enumerate() {
        entries.extend(list.iter().map(|place| Listed { prefix: *place.get_ref(), owner, place }));
    }
    entries.par_sort_unstable_by(|a, b| {
        a.prefix.cmp(&b.prefix).then_with(|| a.place.span().start.cmp(&b.place.span().start))
    });
    entries
}

/// Each pair of neighbours that list the same prefix.
fn repeats<'a>(sorted: &[Listed<'a>]) -> impl Iterator<Item = (Listed<'a>, Listed<'a>)> {
    let pairs = sorted.windows(2).map(|pair| (pair[0], pair[1]));
    pairs.filter(|(first, second)| first.prefix == second.prefix)
}

fn find_root(servers: &[&ServerEntry], mistakes: &mut Remarks<'_>) -> Option<usize> {
    let mut roots = servers.iter().enumerate().filter_map(|(index, server)| {
        Some((index, server.prefixes.iter().find(|prefix| prefix.get_ref().length() == 0)?))
    });
    let Some((root, first)) = roots.next() else {
        match servers {
            [] => mistakes.at(0, "the plan has no server; add a [[map_server]] or an [[lts]]"),
            [_] => return Some(0),
            [first, ..] => mistakes.on(
                &first.name,
                "no server is the root; add \"0.0.0.0/0\" or \"::/0\" to the prefixes of one",
            ),
        }
        return None;
    };
    for (index, second) in roots {
        let [root, other] = [root, index].map(|index| servers[index].name.get_ref());
        mistakes.between(second, first, |line| {
            format!("{other:?} would be a second root, beside {root:?} on line {line}; give every /0 to one server, and delegate two /1s instead")
        });
    }
    Some(root)
}
