//! LISP-DHT: a Chord node for each scope, at its site.

use crate::chord::Ring;
use crate::model::{Answer, Model, Request};
use crate::results::{Level, NodeUse};
use crate::world::World;

#[derive(Clone, Copy)]
pub(super) enum Style {
    Recursive,
    Iterative,
}

pub(super) struct Dht<'a> {
    world: &'a World,
    style: Style,
    /// One for each family and instance, in the order of their scopes.
    overlays: Vec<Overlay>,
    /// For each scope, the requests that its node passed on.
    transit: Vec<u64>,
    /// For each scope, the requests that its node answered.
    answered: Vec<u64>,
}

struct Overlay {
    ring: Ring,
    /// The scope of the ring's node 0.
    first: u32,
    size: u32,
    /// The ITR's own node, or where it has none, the first.
    entry: u32,
}

impl<'a> Dht<'a> {
    pub(super) fn new(world: &'a World, style: Style) -> Self {
        let scopes = world.scopes.all();
        let mut overlays = Vec::new();
        let mut first = 0;
        for space in scopes.chunk_by(|a, b| a.prefix.truncate(0) == b.prefix.truncate(0)) {
            let ring = Ring::new(&space.iter().map(|scope| scope.prefix).collect::<Vec<_>>());
            let own = space.iter().rposition(|scope| scope.site as usize == world.home);
            let size = space.len() as u32;
            overlays.push(Overlay { ring, first, size, entry: own.unwrap_or(0) as u32 });
            first += size;
        }
        Self {
            world,
            style,
            overlays,
            transit: vec![0; scopes.len()],
            answered: vec![0; scopes.len()],
        }
    }
}

impl Model for Dht<'_> {
    fn look_up(&mut self, request: Request) -> Answer {
        let world = self.world;
        let itr = self.world.itr();
        let overlay = &self.overlays
            [self.overlays.partition_point(|overlay| overlay.first <= request.scope) - 1];
        let foreign = world.site_of(overlay.first + overlay.entry).place != itr;
        let entry = foreign.then_some(overlay.entry);
        let mut path = vec![itr];
        for node in entry.into_iter().chain(overlay.ring.route(overlay.entry, request.eid.bits())) {
            let scope = overlay.first + node;
            self.transit[scope as usize] += u64::from(scope != request.scope);
            path.push(world.site_of(scope).place);
            if let Style::Iterative = self.style {
                path.push(itr);
            }
        }
        if matches!(self.style, Style::Recursive) && path.len() > 1 {
            path.push(itr);
        }
        self.answered[request.scope as usize] += 1;
        Answer { latency: world.along(&path), hops: path.len() as u32 - 1, mapped: true }
    }

    /// As in the paper's Table I, level 0 is the transit load of the ITR's fingers.
    fn levels(&self) -> Vec<Level> {
        let mut fingers = Vec::new();
        let mut others = Vec::new();
        let mut owners = Vec::new();
        for Overlay { ring, first, size, entry } in &self.overlays {
            for node in 0..*size {
                let scope = (first + node) as usize;
                let level =
                    if ring.fingers(*entry).contains(&node) { &mut fingers } else { &mut others };
                level.push(NodeUse {
                    load: self.transit[scope],
                    state: ring.fingers(node).len() as u64,
                });
                owners.push(NodeUse { load: self.answered[scope], state: 1 });
            }
        }
        vec![
            Level::new("ITR's fingers", fingers),
            Level::new("other transit", others),
            Level::new("ETRs", owners),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_styles_visit_the_same_nodes_by_different_paths() {
        let world =
            World::of(&["1.0.0.0/8", "2.0.0.0/8", "130.0.0.0/8", "150.0.0.0/8", "2001::/16"]);
        let [itr, _, finger, owner, v6] = [0, 1, 2, 3, 4].map(|site| world.sites[site].place);
        for (style, eid, path) in [
            (Style::Recursive, "150.0.0.1", &[itr, finger, owner, itr][..]),
            (Style::Iterative, "150.0.0.1", &[itr, finger, itr, owner, itr]),
            (Style::Recursive, "2001::1", &[itr, v6, itr]),
            (Style::Recursive, "1.0.0.1", &[itr]),
        ] {
            let answer = Dht::new(&world, style).look_up(world.request(0, eid));
            assert_eq!((answer.latency, answer.hops as usize), (world.along(path), path.len() - 1));
        }
    }
}
