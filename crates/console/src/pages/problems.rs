//! Problems, each with its cure.

use maud::{Markup, html};

use super::frame::{Kind, frame};
use super::parts::{capitalised, class, count, node_link, page_of, pager, with_code};
use crate::link::Link;
use crate::monitor::{Snapshot, Trouble};

const PAGE_SIZE: usize = 100;

/// The page that has every problem.
pub(crate) fn problems(snapshot: &Snapshot, page: usize) -> Markup {
    let troubles = snapshot.troubles();
    let (shown, has_more) = page_of(&troubles, page, PAGE_SIZE);
    let content = html! {
        h1 { (count(troubles.len(), "problem")) }
        (list(snapshot, shown, PAGE_SIZE))
        (pager("problems", page, has_more, |page| Link::Problems { page }))
    };
    frame("Problems", Kind::Live, content)
}

/// `troubles`, gathered under their cures, with at most `per_cure` under each.
pub(super) fn list(snapshot: &Snapshot, troubles: &[Trouble], per_cure: usize) -> Markup {
    html! {
        ul.problems {
            @for group in by_cure(troubles) {
                @let first = group[0];
                li.(class(first.health)) {
                    h3 { (first.problem.name) }
                    @for trouble in group.iter().take(per_cure) {
                        p {
                            (node_link(snapshot, trouble.node)) " at " (trouble.replica) ": "
                            (trouble.problem.message)
                        }
                    }
                    @if group.len() > per_cure {
                        p { a href=(Link::Problems { page: 1 }) { (group.len() - per_cure) " more" } }
                    }
                    @if !first.problem.cure.is_empty() {
                        p.cure { strong { "Cure: " } (with_code(&capitalised(&first.problem.cure))) "." }
                    }
                }
            }
        }
    }
}

fn by_cure(troubles: &[Trouble]) -> Vec<Vec<&Trouble>> {
    let mut groups: Vec<Vec<&Trouble>> = Vec::new();
    for trouble in troubles {
        let is_alike = |other: &Trouble| {
            other.problem.name == trouble.problem.name && other.problem.cure == trouble.problem.cure
        };
        match groups.iter_mut().find(|group| is_alike(group[0])) {
            Some(group) => group.push(trouble),
            None => groups.push(vec![trouble]),
        }
    }
    groups
}
