//! The tree in SVG. It is drawn twice, and the style sheet shows the one that fits the screen.

use maud::{Markup, html};

use super::card::{Card, HEIGHT, WIDTH};
use super::folding::{Branch, fold};
use crate::monitor::Snapshot;
use crate::tree::NodeId;

const ROW: usize = HEIGHT + 10;
const COLUMN: usize = WIDTH + 36;
const INDENT: usize = 20;

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    /// A column for each level. A parent shares its row with its first child.
    Wide,
    /// A row for each card, indented by its level.
    Narrow,
}

#[derive(Clone, Copy)]
struct Corner {
    x: usize,
    y: usize,
}

struct Canvas<'a> {
    snapshot: &'a Snapshot,
    layout: Layout,
    /// In the order in which the keyboard reaches them.
    cards: Vec<(Card, Corner)>,
    /// SVG path data.
    edges: String,
    next_row: usize,
}

pub(super) fn drawing(snapshot: &Snapshot, tops: &[NodeId]) -> Markup {
    let branches = fold(snapshot, tops);
    html! {
        @for layout in [Layout::Wide, Layout::Narrow] {
            (Canvas::draw(snapshot, layout, &branches))
        }
    }
}

impl<'a> Canvas<'a> {
    fn draw(snapshot: &'a Snapshot, layout: Layout, branches: &[Branch]) -> Markup {
        let mut canvas =
            Self { snapshot, layout, cards: Vec::new(), edges: String::new(), next_row: 0 };
        for branch in branches {
            canvas.add_branch(branch, 0);
        }
        let width = canvas.cards.iter().map(|(_, corner)| corner.x + WIDTH).max().unwrap_or(0);
        let height = canvas.next_row * ROW;
        html! {
            svg.tree.(if layout == Layout::Wide { "wide" } else { "narrow" })
                width=(width) height=(height) viewBox={ "0 0 " (width) " " (height) }
                role="group" aria-label="The servers, each parent before its children" {
                path.edges d=(canvas.edges) {}
                @for (card, corner) in &canvas.cards { (card.at(corner.x, corner.y)) }
            }
        }
    }

    fn add_branch(&mut self, branch: &Branch, level: usize) -> Corner {
        let is_leaf = branch.children.is_empty() && branch.folded.is_empty();
        let parent = self.add_card(Card::of_node(self.snapshot, branch.id), level, is_leaf);
        for child in &branch.children {
            let child = self.add_branch(child, level + 1);
            self.add_edge(parent, child);
        }
        if !branch.folded.is_empty() {
            let card = Card::of_fold(self.snapshot, branch.id, &branch.folded);
            let fold = self.add_card(card, level + 1, true);
            self.add_edge(parent, fold);
        }
        parent
    }

    fn add_card(&mut self, card: Card, level: usize, is_leaf: bool) -> Corner {
        let step = if self.layout == Layout::Wide { COLUMN } else { INDENT };
        let corner = Corner { x: level * step, y: self.next_row * ROW };
        if is_leaf || self.layout == Layout::Narrow {
            self.next_row += 1;
        }
        self.cards.push((card, corner));
        corner
    }

    fn add_edge(&mut self, parent: Corner, child: Corner) {
        let start = match self.layout {
            Layout::Wide => {
                let turn = (COLUMN - WIDTH) / 2;
                format!("M{} {}h{turn}", parent.x + WIDTH, parent.y + HEIGHT / 2)
            }
            Layout::Narrow => format!("M{} {}", parent.x + INDENT / 2, parent.y + HEIGHT),
        };
        self.edges += &format!("{start}V{}H{}", child.y + HEIGHT / 2, child.x);
    }
}
