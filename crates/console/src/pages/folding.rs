//! Which nodes the drawing has. A real tree has hundreds, so the rest are folded into one card for
//! each parent.

use crate::monitor::Snapshot;
use crate::tree::NodeId;

/// About how many cards one level of the drawing may have.
const CARDS_PER_LEVEL: usize = 18;

/// A drawn node, with what is drawn below it.
pub(super) struct Branch {
    pub(super) id: NodeId,
    pub(super) children: Vec<Branch>,
    /// The children that are not drawn.
    pub(super) folded: Vec<NodeId>,
}

/// The branches of `ids`, which are one level. Children with trouble are the last to be folded.
pub(super) fn fold(snapshot: &Snapshot, ids: &[NodeId]) -> Vec<Branch> {
    let counts: Vec<_> = ids.iter().map(|&id| snapshot.tree.children(id).len()).collect();
    let share = fair_share(&counts);
    let mut branches = Vec::new();
    let mut next_level = Vec::new();
    for &id in ids {
        let mut drawn = snapshot.worst_first(snapshot.tree.children(id));
        let folded = if drawn.len() > share { drawn.split_off(share - 1) } else { Vec::new() };
        // The order of names keeps cards in place when their health changes.
        drawn.sort_unstable();
        next_level.extend(drawn);
        branches.push(Branch { id, children: Vec::new(), folded });
    }
    if next_level.is_empty() {
        return branches;
    }
    let mut below = fold(snapshot, &next_level).into_iter();
    for (branch, count) in branches.iter_mut().zip(counts) {
        branch.children.extend(below.by_ref().take(count - branch.folded.len()));
    }
    branches
}

/// The most cards that one parent gets, given how many children each has.
fn fair_share(counts: &[usize]) -> usize {
    let cards = |share: usize| counts.iter().map(|&count| count.min(share)).sum::<usize>();
    (2..=CARDS_PER_LEVEL).rfind(|&share| cards(share) <= CARDS_PER_LEVEL).unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::client::{Client, Failure};
    use crate::monitor::Reading;
    use crate::tree::tests::tree_of;

    #[test]
    fn a_wide_tree_is_folded_around_the_node_in_trouble() {
        let server = |kind, name: &str, address: String, prefix: String| {
            format!(
                "[[{kind}]]\nname = '{name}'\naddresses = ['{address}']\nprefixes = ['{prefix}']\n"
            )
        };
        let mut plan = server("lts", "root", "127.0.1.1".into(), "0.0.0.0/0".into());
        for rer in 1..=3 {
            plan += &server(
                "lts",
                &format!("rer{rer}"),
                format!("127.0.2.{rer}"),
                format!("{rer}.0.0.0/8"),
            );
            for ms in 10..60 {
                let name = format!("ms{rer}-{ms}");
                plan += &server(
                    "map_server",
                    &name,
                    format!("127.{rer}.4.{ms}"),
                    format!("{rer}.{ms}.0.0/16"),
                );
            }
        }
        let latest = |name: &str, _| (name == "ms2-59").then_some(Reading::Failed(Failure::Silent));
        let snapshot = Snapshot::new(Arc::new(tree_of(&plan)), Client::Plain, false, latest);

        let tops = fold(&snapshot, &snapshot.tree.tops());
        let rers = &tops[0].children;
        let sizes: Vec<_> = rers.iter().map(|rer| (rer.children.len(), rer.folded.len())).collect();
        assert_eq!(sizes, [(5, 45); 3]);
        let names: Vec<_> =
            rers[1].children.iter().map(|child| &snapshot.tree.node(child.id).name).collect();
        assert_eq!(names, ["ms2-10", "ms2-11", "ms2-12", "ms2-13", "ms2-59"]);
    }
}
