//! Checks who holds which prefixes, and where the sites lie among them.

use std::collections::BTreeSet;

use eid_tree::{Node, PrefixMap};
use lisp_wire::{Family, Prefix};
use rayon::slice::ParallelSliceMut;
use toml::Spanned;

use super::file::{PlanFile, ServerEntry, SiteEntry};
use super::nodes::share_a_family;
use super::remarks::Remarks;

/// The servers of a plan that has a root.
pub(super) struct Space<'a> {
    file: &'a PlanFile,
    servers: Vec<&'a ServerEntry>,
    pub(super) root: usize,
    /// The index of each held prefix's server.
    pub(super) held: PrefixMap<u32>,
    /// The /0s that the root holds without listing them.
    pub(super) unlisted: Vec<Prefix>,
}

impl<'a> Space<'a> {
    pub(super) fn new(file: &'a PlanFile, mistakes: &mut Remarks<'_>) -> Option<Self> {
        let servers: Vec<_> = file.servers().collect();
        let root = find_root(&servers, mistakes)?;
        let mut space = Self { file, servers, root, held: PrefixMap::default(), unlisted: vec![] };
        space.hold_listed(mistakes);
        space.hold_unlisted();
        space.check_ds(mistakes);
        Some(space)
    }

    fn hold_listed(&mut self, mistakes: &mut Remarks<'_>) {
        let lists = self.servers.iter().map(|server| &server.prefixes);
        let listed = sorted(lists);
        for pair in listed.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
            let [(_, server, first), (prefix, _, second)] = [pair[0], pair[1]];
            let name = self.servers[server as usize].name.get_ref();
            // A second root is reported as that.
            if prefix.length() > 0 || server == pair[1].1 {
                mistakes.between(second, first, |line| {
                    format!("{prefix} is already held by {name:?} on line {line}; list it once, and give one server several addresses for replicas")
                });
            }
        }
        self.held = listed.into_iter().map(|(prefix, server, _)| (prefix, server)).collect();
        for (index, server) in self.servers.iter().enumerate() {
            if server.prefixes.is_empty() && index != self.root {
                let name = server.name.get_ref();
                mistakes.on(&server.name, format!("{name:?} holds nothing; list its prefixes"));
            }
        }
    }

    fn hold_unlisted(&mut self) {
        let mut spaces = BTreeSet::new();
        let held = self.servers.iter().flat_map(|server| &server.prefixes);
        for prefix in held.chain(self.file.site.iter().flat_map(|site| &site.prefixes)) {
            spaces.insert(prefix.get_ref().truncate(0));
        }
        if spaces.is_empty() {
            spaces.extend([Family::V4, Family::V6].map(|family| Prefix::whole(0, family)));
        }
        spaces.retain(|&space| self.held.insert(space, self.root as u32).is_none());
        self.unlisted = spaces.into_iter().collect();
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

    pub(super) fn check_sites(&self, mistakes: &mut Remarks<'_>, warnings: &mut Remarks<'_>) {
        let sites = &self.file.site;
        for site in sites.iter().filter(|site| site.prefixes.is_empty()) {
            let name = site.name.get_ref();
            mistakes.on(&site.name, format!("{name:?} has no prefixes; list some"));
        }
        let listed = sorted(sites.iter().map(|site| &site.prefixes));
        for pair in listed.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
            let [(prefix, site, first), (_, _, second)] = [pair[0], pair[1]];
            let name = sites[site as usize].name.get_ref();
            mistakes.between(second, first, |line| {
                format!("{prefix} already belongs to site {name:?} on line {line}; list it once")
            });
        }
        for (prefix, site, place) in listed {
            let site = &sites[site as usize];
            self.check_map_server(site, place, mistakes);
            for (hole, &holder) in self.held.within(prefix, 128).filter(|(p, _)| *p != prefix) {
                let (name, holder) =
                    (site.name.get_ref(), self.servers[holder as usize].name.get_ref());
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
        let (site_name, name) = (site.name.get_ref(), server.name.get_ref());
        if (index as usize) < self.file.lts.len() {
            mistakes.on(place, format!("{prefix} of site {site_name:?} is under no Map-Server: its longest match, {held}, is held by the LTS {name:?}; add it, or a prefix around it, to a [[map_server]]"));
        } else if !site.etrs.is_empty() && !share_a_family(&site.etrs, &server.addresses) {
            mistakes.on(place, format!("no ETR of site {site_name:?} can reach {name:?} to register {prefix}; give them addresses of a common family"));
        }
    }
}

/// Each prefix of `lists` with its list's index and its place, so that equal ones are neighbours.
fn sorted<'a>(
    lists: impl Iterator<Item = &'a Vec<Spanned<Prefix>>>,
) -> Vec<(Prefix, u32, &'a Spanned<Prefix>)> {
    let entries = (0..)
        .zip(lists)
        .flat_map(|(index, list)| list.iter().map(move |place| (*place.get_ref(), index, place)));
    let mut entries: Vec<_> = entries.collect();
    entries.par_sort_unstable_by(|a, b| {
        a.0.cmp(&b.0).then_with(|| a.2.span().start.cmp(&b.2.span().start))
    });
    entries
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
