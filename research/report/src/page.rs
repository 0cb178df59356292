use std::fmt;

use crate::text::{escape, printable};
use crate::{Figure, Table};

/// One HTML page that needs no other file, no script and no network. `Display` writes it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Page {
    title: String,
    blocks: Vec<Block>,
}

#[derive(Clone, Debug)]
enum Block {
    Html(String),
    Facts(Vec<Fact>),
    Table(Table),
    Figures(Vec<Figure>),
}

#[derive(Clone, Debug)]
struct Fact {
    name: String,
    value: String,
}

impl Fact {
    fn html(&self) -> String {
        format!("<dt>{}</dt><dd>{}</dd>", escape(&self.name), escape(&self.value))
    }

    fn text(&self) -> String {
        format!("{:<9} {}\n", printable(&self.name), printable(&self.value))
    }
}

impl Page {
    /// A page with only its title.
    pub fn new(title: &str) -> Self {
        Self { title: escape(title), blocks: Vec::new() }
    }

    /// Adds a line that the reader must not miss.
    pub fn notice(self, text: &str) -> Self {
        self.html(format!("<p class=\"notice\">{}</p>", escape(text)))
    }

    /// Starts a section.
    pub fn heading(self, text: &str) -> Self {
        self.html(format!("<h2>{}</h2>", escape(text)))
    }

    /// Adds a paragraph.
    pub fn paragraph(self, text: &str) -> Self {
        self.html(format!("<p>{}</p>", escape(text)))
    }

    /// Adds a list of names with their values, such as a run's inputs.
    pub fn facts<'a>(mut self, facts: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let facts = facts.into_iter().map(|(name, value)| Fact { name: name.to_owned(), value });
        self.blocks.push(Block::Facts(facts.collect()));
        self
    }

    /// Adds a table.
    pub fn table(mut self, table: &Table) -> Self {
        self.blocks.push(Block::Table(table.clone()));
        self
    }

    /// Adds a figure. Figures in a row stand side by side where there is room.
    pub fn figure(mut self, figure: Figure) -> Self {
        match self.blocks.last_mut() {
            Some(Block::Figures(row)) => row.push(figure),
            _ => self.blocks.push(Block::Figures(vec![figure])),
        }
        self
    }

    /// The facts and the tables, for a terminal.
    pub fn text(&self) -> String {
        let part = |block: &Block| match block {
            Block::Facts(facts) => Some(facts.iter().map(Fact::text).collect()),
            Block::Table(table) => Some(table.to_string()),
            Block::Html(_) | Block::Figures(_) => None,
        };
        self.blocks.iter().filter_map(part).collect::<Vec<_>>().join("\n")
    }

    /// The figures, in the order in which they were added.
    pub fn figures(&self) -> impl Iterator<Item = &Figure> {
        self.blocks.iter().flat_map(|block| match block {
            Block::Figures(row) => &row[..],
            _ => &[],
        })
    }

    /// Adds a fact to the first list of them, or as that list.
    pub(crate) fn one_more_fact(mut self, name: &str, value: String) -> Self {
        for block in &mut self.blocks {
            if let Block::Facts(facts) = block {
                facts.push(Fact { name: name.to_owned(), value });
                return self;
            }
        }
        self.facts([(name, value)])
    }

    fn html(mut self, html: String) -> Self {
        self.blocks.push(Block::Html(html));
        self
    }
}

impl fmt::Display for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = &self.title;
        let style = include_str!("page.css");
        writeln!(
            f,
            r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title><style>{style}</style></head>
<body><main><h1>{title}</h1>"#
        )?;
        for block in &self.blocks {
            match block {
                Block::Html(html) => writeln!(f, "{html}")?,
                Block::Facts(facts) => {
                    writeln!(f, "<dl>{}</dl>", facts.iter().map(Fact::html).collect::<String>())?;
                }
                Block::Table(table) => writeln!(f, "<div class=\"sheet\">{}</div>", table.html())?,
                Block::Figures(row) => {
                    writeln!(f, "<div class=\"figures\">")?;
                    for figure in row {
                        let class = if figure.is_wide() { " class=\"wide\"" } else { "" };
                        writeln!(f, "<figure{class}>{figure}</figure>")?;
                    }
                    writeln!(f, "</div>")?;
                }
            }
        }
        writeln!(f, "</main></body></html>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Axis, Bars, Basis, Branch, Plot, Provenance};

    #[test]
    fn a_name_is_text_wherever_it_stands() {
        let name = "<b>\"x";
        let basis = Provenance::new(Basis::Measured, name);
        let mut table = Table::new([name]).caption(name, &basis);
        table.row([name]);
        let plot = Plot::new(name, Axis::linear(name), Axis::log(name)).series(name, [(1.0, 1.0)]);
        let bars = Bars::new(name, Axis::log(name), [name]).series(name, [1.0]);
        let tree = Branch::new(name, name, 1).child(Branch::new(name, name, 1));
        let page = Page::new(name).notice(name).heading(name).paragraph(name).table(&table);
        let page =
            page.facts([(name, name.to_owned())]).figure(plot.draw().note(name).basis(&basis));
        let html = page.figure(bars.draw()).figure(tree.draw(name)).to_string();
        assert!(!html.contains("<b>") && !html.contains("\"x\""));
        assert!(html.matches("&lt;b&gt;&quot;x").count() >= 20);
    }

    #[test]
    fn figures_without_data_have_no_bad_coordinates() {
        for points in [vec![], vec![(0.0, 0.0)], vec![(f64::NAN, 1.0), (1e300, f64::INFINITY)]] {
            for axis in [Axis::linear("x"), Axis::log("x")] {
                let values = points.iter().map(|point| point.0);
                let bars = Bars::new("t", axis.clone(), ["a", "b"]).series("s", values).draw();
                let plot = Plot::new("t", axis.clone(), axis).series("s", points.clone()).draw();
                let svg = format!("{bars}{plot}");
                assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
            }
        }
    }
}
