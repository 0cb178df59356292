//! A model of each mapping system.

mod alt;
mod dht;
mod nerd;
mod tree;

use map_resolver::Mode;

pub(crate) use self::tree::Layout;
pub use self::tree::{Queries, count_queries};
use crate::model::Model;
use crate::world::World;
use crate::{Error, System};

/// The model of `system`. Only the LISP-TREE systems use `tree`.
pub(crate) fn build<'a>(
    system: System,
    world: &'a World,
    tree: &'a Layout,
) -> Result<Box<dyn Model + 'a>, Error> {
    Ok(match system {
        System::TreeIterative => Box::new(tree::Tree::new(world, tree, Mode::Iterative)?),
        System::TreeRecursive => Box::new(tree::Tree::new(world, tree, Mode::Recursive)?),
        System::TreeShortcut => Box::new(tree::Tree::with_shortcut(world, tree)?),
        System::TreeProxy => Box::new(tree::Tree::with_proxy_replies(world, tree)?),
        System::Alt => Box::new(alt::Alt::new(world)),
        System::Cons => Box::new(alt::Alt::new(world).caching()),
        System::DhtRecursive => Box::new(dht::Dht::new(world, dht::Style::Recursive)),
        System::DhtIterative => Box::new(dht::Dht::new(world, dht::Style::Iterative)),
        System::Nerd => Box::new(nerd::Nerd::new(world)),
    })
}
