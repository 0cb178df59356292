//! NERD (RFC 6837): the ITR has the whole database, so nothing is looked up.

use crate::model::{Answer, Model, Request};
use crate::results::{Level, NodeUse};
use crate::world::World;

pub(super) struct Nerd {
    database: NodeUse,
}

impl Nerd {
    pub(super) fn new(world: &World) -> Self {
        Self { database: NodeUse { load: 0, state: world.sites.len() as u64 } }
    }
}

impl Model for Nerd {
    fn look_up(&mut self, _: Request) -> Answer {
        Answer { latency: 0, hops: 0, mapped: true }
    }

    fn levels(&self) -> Vec<Level> {
        vec![Level::new("database", [self.database])]
    }

    fn pushes(&self) -> bool {
        true
    }
}
