//! Drawings of a tree of servers.

use std::cmp::Reverse;

use super::data::{Data, Position};
use super::style::Style;
use super::svg::{Figure, INK, WIDTH};
use crate::Estimate;
use crate::text::{count, escape, shorten};

const BOX_WIDTH: f64 = 216.0;
const COLUMN: f64 = 290.0;
const ROW: f64 = 48.0;
const TOP: f64 = 90.0;
/// How many children are drawn under the root, and under any other node.
const SHOWN: [usize; 2] = [4, 2];

/// A node of a tree to draw, with those under it.
///
/// Of many children the busiest are drawn, and one box stands for the rest.
#[derive(Clone, Debug)]
#[must_use]
pub struct Branch {
    name: String,
    detail: String,
    load: u64,
    children: Vec<Branch>,
}

impl Branch {
    /// A node with a line of `detail` under its name. `load` sets the width of the link to it.
    pub fn new(name: &str, detail: &str, load: u64) -> Self {
        Self { name: name.to_owned(), detail: detail.to_owned(), load, children: Vec::new() }
    }

    /// Adds a node under this one.
    pub fn child(mut self, child: Self) -> Self {
        self.children.push(child);
        self
    }

    /// Draws the tree from left to right.
    pub fn draw(&self, title: &str) -> Figure {
        let mut sheet = Sheet::new(self.most_load());
        sheet.data.push(&self.name, Position::Name(String::new()), self.estimate());
        sheet.place(self, 0, false);
        let width = (40.0 + BOX_WIDTH + COLUMN * sheet.depth as f64).max(WIDTH + 1.0);
        let height = TOP + ROW * sheet.rows - 8.0;
        Figure::new(title, width, height, sheet.links + &sheet.boxes, sheet.data)
    }

    fn estimate(&self) -> Estimate {
        Estimate::of([self.load as f64])
    }

    fn most_load(&self) -> u64 {
        self.children.iter().map(Self::most_load).fold(self.load, u64::max)
    }

    /// The children to draw, and a node that sums up the others.
    fn thinned(&self, depth: usize) -> (Vec<&Self>, Option<Self>) {
        let limit = SHOWN[depth.min(1)];
        let mut shown: Vec<_> = self.children.iter().collect();
        if shown.len() <= 2 * limit {
            return (shown, None);
        }
        shown.sort_by_key(|child| Reverse(child.load));
        let rest = shown.split_off(limit);
        let load = rest.iter().map(|child| child.load).sum();
        let name = format!("{} more", count(rest.len() as u64));
        (shown, Some(Self::new(&name, "", load)))
    }
}

struct Sheet {
    most: u64,
    rows: f64,
    depth: usize,
    links: String,
    boxes: String,
    data: Data,
}

impl Sheet {
    fn new(most: u64) -> Self {
        let data = Data::new("node", "parent", "load");
        Self { most, rows: 0.0, depth: 0, links: String::new(), boxes: String::new(), data }
    }

    /// Draws `node` level with the middle of its children, and returns that height.
    fn place(&mut self, node: &Branch, depth: usize, summary: bool) -> f64 {
        self.depth = self.depth.max(depth);
        let (shown, rest) = node.thinned(depth);
        for child in shown.iter().copied().chain(&rest) {
            self.data.push(&child.name, Position::Name(node.name.clone()), child.estimate());
        }
        let children = shown.into_iter().map(|child| (child, false));
        let children = children.chain(rest.iter().map(|rest| (rest, true)));
        let ends: Vec<_> = children
            .map(|(child, rest)| (self.place(child, depth + 1, rest), child.load))
            .collect();
        let y = match (ends.first(), ends.last()) {
            (Some(first), Some(last)) => (first.0 + last.0) / 2.0,
            _ => {
                self.rows += 1.0;
                TOP + ROW * (self.rows - 1.0)
            }
        };
        let x = 20.0 + COLUMN * depth as f64;
        for (end, load) in ends {
            self.link(x, y, end, load);
        }
        self.boxes += &boxed(node, x, y, if summary { "#b6bdc9" } else { Style(depth).colour() });
        y
    }

    fn link(&mut self, x: f64, from: f64, to: f64, load: u64) {
        let start = x + BOX_WIDTH;
        let end = x + COLUMN;
        let bend = (start + end) / 2.0;
        let width = 1.0 + 7.0 * (load as f64 / self.most.max(1) as f64).min(1.0).sqrt();
        self.links += &format!(
            "<path d=\"M{start} {from}C{bend} {from} {bend} {to} {end} {to}\" fill=\"none\" \
             stroke=\"#c3cad6\" stroke-width=\"{width:.1}\"/>\n"
        );
    }
}

fn boxed(node: &Branch, x: f64, y: f64, colour: &str) -> String {
    let name = escape(&shorten(&node.name, 24));
    let detail = escape(&shorten(&node.detail, 32));
    let full_name = escape(&node.name);
    let full_detail = escape(&node.detail);
    let baseline = if node.detail.is_empty() { 4 } else { -3 };
    format!(
        "<g transform=\"translate({x} {y})\"><title>{full_name}: {full_detail}</title>\
         <rect y=\"-20\" width=\"{BOX_WIDTH}\" height=\"40\" rx=\"6\" fill=\"#fff\" \
         stroke=\"{colour}\" stroke-width=\"1.5\"/>\
         <text x=\"10\" y=\"{baseline}\" font-weight=\"600\" fill=\"{INK}\">{name}</text>\
         <text x=\"10\" y=\"13\" font-size=\"11\">{detail}</text></g>\n"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_tree_shows_its_busiest_nodes() {
        let leaf = |load| Branch::new(&format!("leaf-{load}"), "", load);
        let svg = (0..100).map(leaf).fold(leaf(500), Branch::child).draw("tree").to_string();
        assert!(svg.contains(">leaf-96<") && !svg.contains(">leaf-95<"));
        assert!(svg.contains(">96 more<"));
    }
}
