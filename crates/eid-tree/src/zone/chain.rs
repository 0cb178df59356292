//! A zone's names in canonical order, which is the order of its NSEC chain and its transfers.

use smallvec::SmallVec;

use crate::names::{Node, Owner, child_prefix};
use crate::zone::Zone;

type Children = SmallVec<[Owner; 18]>;

impl<S> Zone<'_, S> {
    /// The names directly below `owner`, in order. A cut has none: its glue is not the zone's.
    fn children(&self, owner: Owner) -> Children {
        let mut children = Children::new();
        let node = match owner {
            Owner::Node(node) if self.delegation(node).is_none() => node,
            _ => return children,
        };
        if let Node::Prefix(prefix) = node {
            let touched = self.touched(prefix);
            children.extend(
                (touched != u16::MAX && !prefix.is_host()).then_some(Owner::Wildcard(prefix)),
            );
            let digits = (0..16).filter(|digit| touched >> digit & 1 == 1);
            children.extend(digits.map(|digit| Node::Prefix(child_prefix(prefix, digit)).into()));
        } else {
            let child = |space| Node::Prefix(space).ancestor(node.depth() + 1).into();
            children.extend(self.spaces(node).map(child));
            children.dedup();
        }
        if node == self.apex {
            children.extend((1..=self.servers(node).len()).map(|n| Owner::Server(node, n as u16)));
            // Numbers in labels sort as text: ns10 comes before ns2.
            children.sort_by_key(|child| child.label());
        }
        children
    }

    /// Visits every name that exists in the zone, and the glue after each cut.
    pub fn walk(&self, visit: &mut impl FnMut(Owner)) {
        self.walk_from(self.apex.into(), visit);
    }

    fn walk_from(&self, owner: Owner, visit: &mut impl FnMut(Owner)) {
        visit(owner);
        if let Owner::Node(node) = owner
            && let Some(delegation) = self.delegation(node)
        {
            (1..=delegation.addresses.len()).for_each(|n| visit(Owner::Server(node, n as u16)));
        }
        self.children(owner).into_iter().for_each(|child| self.walk_from(child, visit));
    }

    /// The name after `owner` in the NSEC chain.
    pub fn next(&self, owner: Owner) -> Owner {
        let mut next = self.children(owner).first().copied();
        let mut at = owner;
        while next.is_none() {
            let Some(parent) = at.parent().filter(|_| at != self.apex.into()) else { return at };
            next = self.children(parent.into()).into_iter().skip_while(|&child| child != at).nth(1);
            at = parent.into();
        }
        let below = |&owner: &Owner| self.children(owner).first().copied();
        std::iter::successors(next, below).find(|&owner| self.has_records(owner)).unwrap_or(at)
    }

    /// The last name of the chain before `label` below `parent`. Its NSEC record spans that name,
    /// if the name has no records. With an empty label it is `parent` or the last name before it.
    pub fn previous(&self, parent: Owner, label: &[u8]) -> Owner {
        let children = self.children(parent);
        let before = children.partition_point(|child| *child.label() < *label);
        if let Some(&sibling) = children[..before].last() {
            let below = |&owner: &Owner| self.children(owner).last().copied();
            return std::iter::successors(Some(sibling), below).last().unwrap_or(sibling);
        }
        match parent.parent() {
            Some(above) if !self.has_records(parent) => {
                self.previous(above.into(), &parent.label())
            }
            _ => parent,
        }
    }
}
