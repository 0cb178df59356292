//! A zone's names in canonical order, which is the order of its NSEC chain and its transfers.

use smallvec::SmallVec;

use super::name_tree::NameTree;
use crate::names::{Node, Owner, child_prefix};

type Children = SmallVec<[Owner; 18]>;

/// The names directly below `owner`, in order. A cut has none: its glue is not the zone's.
fn children<S>(names: &NameTree<'_, S>, owner: Owner) -> Children {
    let mut children = Children::new();
    let node = match owner {
        Owner::Node(node) if names.delegation(node).is_none() => node,
        _ => return children,
    };
    if let Node::Prefix(prefix) = node {
        let touched = names.touched(prefix);
        if touched != u16::MAX && !prefix.is_host() {
            children.push(Owner::Wildcard(prefix));
        }
        let digits = (0..16).filter(|digit| touched >> digit & 1 == 1);
        children.extend(digits.map(|digit| Node::Prefix(child_prefix(prefix, digit)).into()));
    } else {
        let child = |space| Node::Prefix(space).ancestor(node.depth() + 1).into();
        children.extend(names.spaces(node).map(child));
        children.dedup();
    }
    if node == names.apex() {
        let numbers = 1..=names.servers(node).len() as u16;
        children.extend(numbers.map(|number| Owner::Server(node, number)));
        // Numbers in labels sort as text: ns10 comes before ns2.
        children.sort_by_key(|child| child.label());
    }
    children
}

/// Visits `owner` and every name below it, with the glue after each cut.
pub(super) fn walk<S>(names: &NameTree<'_, S>, owner: Owner, visit: &mut impl FnMut(Owner)) {
    visit(owner);
    if let Owner::Node(node) = owner
        && let Some(delegation) = names.delegation(node)
    {
        for number in 1..=delegation.addresses.len() {
            visit(Owner::Server(node, number as u16));
        }
    }
    for child in children(names, owner) {
        walk(names, child, visit);
    }
}

/// The first name after `owner` that has records. After the last comes the apex.
pub(super) fn next<S>(names: &NameTree<'_, S>, owner: Owner) -> Owner {
    let first_child = |&owner: &Owner| children(names, owner).first().copied();
    let mut next = first_child(&owner);
    let mut at = owner;
    while next.is_none() {
        let Some(parent) = at.parent().filter(|_| at != names.apex().into()) else { return at };
        next = children(names, parent.into()).into_iter().skip_while(|&child| child != at).nth(1);
        at = parent.into();
    }
    std::iter::successors(next, first_child).find(|&owner| names.has_records(owner)).unwrap_or(at)
}

/// The last name that has records before `label` below `parent`.
pub(super) fn previous<S>(names: &NameTree<'_, S>, parent: Owner, label: &[u8]) -> Owner {
    let siblings = children(names, parent);
    let before = siblings.partition_point(|sibling| *sibling.label() < *label);
    if let Some(&sibling) = siblings[..before].last() {
        let last_child = |&owner: &Owner| children(names, owner).last().copied();
        return std::iter::successors(Some(sibling), last_child).last().unwrap_or(sibling);
    }
    match parent.parent() {
        Some(above) if !names.has_records(parent) => previous(names, above.into(), &parent.label()),
        _ => parent,
    }
}
