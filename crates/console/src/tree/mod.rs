//! What a generated folder says about its nodes: who they are, and who delegates to whom.

mod node;
mod read;

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::Path;

use lisp_tree_daemon::admin::Role;
use lisp_wire::Prefix;
use rayon::prelude::*;

use self::node::Apex;
pub(crate) use self::node::{Node, Routers};
pub(crate) use self::read::Stamps;
use self::read::{Member, read_member};
use crate::error::Error;

/// A node's place in [`Tree::nodes`].
pub(crate) type NodeId = usize;

#[derive(Debug)]
pub(crate) struct Tree {
    nodes: Vec<Node>,
    routers: Vec<Routers>,
    parents: Vec<Option<NodeId>>,
    children: Vec<Vec<NodeId>>,
    by_apex: HashMap<Apex, NodeId>,
    by_address: HashMap<IpAddr, NodeId>,
}

impl Tree {
    /// Reads the configs that `stamps` lists.
    pub(crate) fn read(folder: &Path, stamps: &Stamps) -> Result<Self, Error> {
        let members = stamps.files().par_iter().map(|stamp| read_member(stamp.file()));
        let mut nodes = Vec::new();
        let mut routers = Vec::new();
        for member in members.collect::<Result<Vec<_>, _>>()? {
            match member {
                Member::Node(node) => nodes.push(*node),
                Member::Routers(found) => routers.push(found),
            }
        }
        if nodes.is_empty() {
            return Err(Error::Empty(folder.into()));
        }
        // Generated names end in a number, and ms-2 belongs before ms-10.
        nodes.sort_by_cached_key(|node| {
            let stem = node.name.trim_end_matches(|last: char| last.is_ascii_digit());
            (stem.to_owned(), node.name.len(), node.name.clone())
        });
        Ok(Self::new(nodes, routers))
    }

    fn new(nodes: Vec<Node>, routers: Vec<Routers>) -> Self {
        let mut by_apex = HashMap::new();
        let mut by_address = HashMap::new();
        for (id, node) in nodes.iter().enumerate() {
            for &apex in &node.apexes {
                by_apex.entry(apex).or_insert(id);
            }
            for &address in node.addresses.iter().chain(&node.stock_replicas) {
                // A server goes before a resolver on its host, since hops name servers.
                if node.is_server() || !by_address.contains_key(&address) {
                    by_address.insert(address, id);
                }
            }
        }
        let parents: Vec<_> = nodes.iter().map(|node| parent_of(node, &by_apex)).collect();
        let mut children = vec![Vec::new(); nodes.len()];
        for (id, parent) in parents.iter().enumerate() {
            if let &Some(parent) = parent {
                children[parent].push(id);
            }
        }
        Self { nodes, routers, parents, children, by_apex, by_address }
    }

    pub(crate) fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub(crate) fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id]
    }

    pub(crate) fn with_role(&self, role: Role) -> impl Iterator<Item = NodeId> {
        (0..self.nodes.len()).filter(move |&id| self.nodes[id].role == role)
    }

    /// The servers without a parent here: the root, or those whose parent is someone else's.
    pub(crate) fn tops(&self) -> Vec<NodeId> {
        let is_top = |&id: &NodeId| self.nodes[id].is_server() && self.parents[id].is_none();
        (0..self.nodes.len()).filter(is_top).collect()
    }

    pub(crate) fn children(&self, id: NodeId) -> &[NodeId] {
        &self.children[id]
    }

    /// The parent of `id`, its parent, and so on.
    pub(crate) fn ancestors(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(self.parents[id], |&id| self.parents[id])
    }

    pub(crate) fn named(&self, name: &str) -> Option<NodeId> {
        self.nodes.iter().position(|node| node.name == name)
    }

    pub(crate) fn at(&self, address: IpAddr) -> Option<NodeId> {
        self.by_address.get(&address).copied()
    }

    /// The servers that a look-up of `eid` passes, from the top down.
    pub(crate) fn path_to(&self, eid: Prefix) -> Vec<NodeId> {
        let mut path: Vec<_> = holders(Apex::Prefix(eid.first()), &self.by_apex).collect();
        path.dedup();
        path.reverse();
        path
    }

    /// Each site's name, with a Map-Server whose config has it.
    pub(crate) fn sites(&self) -> impl Iterator<Item = (&str, NodeId)> {
        let nodes = self.nodes.iter().enumerate();
        nodes.flat_map(|(id, node)| node.sites.iter().map(move |site| (site.as_str(), id)))
    }

    pub(crate) fn routers(&self) -> &[Routers] {
        &self.routers
    }

    /// The Map-Servers that `routers` register with.
    pub(crate) fn map_servers_of(&self, routers: &Routers) -> Vec<NodeId> {
        let is_listed = |address| routers.map_servers.contains(address);
        let is_theirs = |&id: &NodeId| self.nodes[id].addresses.iter().any(is_listed);
        self.with_role(Role::MapServer).filter(is_theirs).collect()
    }
}

/// The server of each zone at or above `name`, from the bottom up.
fn holders(name: Apex, by_apex: &HashMap<Apex, NodeId>) -> impl Iterator<Item = NodeId> {
    let names = std::iter::successors(Some(name), |name| name.parent());
    names.filter_map(|name| by_apex.get(&name).copied())
}

/// A server can have several parents. That of its highest zone is taken: it has a higher zone
/// still, so the drawing has no circle.
fn parent_of(node: &Node, by_apex: &HashMap<Apex, NodeId>) -> Option<NodeId> {
    let highest = node.apexes.iter().min_by_key(|apex| apex.depth())?;
    holders(highest.parent()?, by_apex).next()
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub(crate) fn tree_of(plan: &str) -> Tree {
        let folder = tempfile::tempdir().unwrap();
        let plan = zonegen::Plan::parse("plan.toml", plan).unwrap();
        plan.write(&folder, &zonegen::WriteOptions::default()).unwrap();
        Tree::read(folder.path(), &Stamps::take(folder.path()).unwrap()).unwrap()
    }

    fn names(tree: &Tree, ids: impl IntoIterator<Item = NodeId>) -> String {
        ids.into_iter().map(|id| &*tree.node(id).name).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn the_folder_gives_the_plans_hierarchy() {
        let tree = tree_of(include_str!("../../../../zones/plan.toml"));
        let children = |name| names(&tree, tree.children(tree.named(name).unwrap()).to_vec());
        assert_eq!(names(&tree, tree.tops()), "root");
        assert_eq!(children("root"), "ms-tenants rer-east rer-west");
        assert_eq!(children("ler"), "ms-east");

        let path = |eid: &str| names(&tree, tree.path_to(eid.parse().unwrap()));
        assert_eq!(path("2001:db8:1::1"), "root rer-east ler ms-east");
        assert_eq!(path("198.51.101.0/25"), "root rer-west ms-west");
        assert_eq!(path("[7]10.0.0.1"), "root ms-tenants");
        assert_eq!(path("10.0.0.1"), "root");

        let office = tree.routers().iter().find(|routers| routers.name == "office").unwrap();
        assert_eq!(names(&tree, tree.map_servers_of(office)), "ms-east");
    }

    #[test]
    fn two_servers_that_delegate_to_each_other_are_each_drawn_once() {
        let tree = tree_of(
            "lts = [{ name = 'root', addresses = ['127.0.1.1'], prefixes = ['0.0.0.0/0'] }]
            [[map_server]]
            name = 'a'
            addresses = ['127.0.4.1']
            prefixes = ['10.0.0.0/8', '10.1.1.0/24']
            [[map_server]]
            name = 'b'
            addresses = ['127.0.4.2']
            prefixes = ['10.1.0.0/16']",
        );
        assert_eq!(names(&tree, tree.ancestors(tree.named("b").unwrap())), "a root");
        assert_eq!(names(&tree, tree.path_to("10.1.1.1".parse().unwrap())), "root a b a");
    }
}
