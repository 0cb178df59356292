//! The numbers behind a figure.

use std::io::{self, Write};

use crate::{Csv, Estimate, Field};

/// Where a value stands on the horizontal axis.
#[derive(Clone, Debug)]
pub(super) enum Position {
    Number(f64),
    Name(String),
}

#[derive(Clone, Debug)]
struct Row {
    series: String,
    position: Position,
    value: Estimate,
}

/// A row for each point, bar or node.
#[derive(Clone, Debug)]
pub(super) struct Data {
    /// What the series, the positions and the values are called.
    headings: [String; 3],
    rows: Vec<Row>,
}

impl Data {
    pub(super) fn new(series: &str, position: &str, value: &str) -> Self {
        Self { headings: [series, position, value].map(String::from), rows: Vec::new() }
    }

    pub(super) fn push(&mut self, series: &str, position: Position, value: Estimate) {
        self.rows.push(Row { series: series.to_owned(), position, value });
    }

    /// Whether any value has a confidence interval.
    pub(super) fn has_intervals(&self) -> bool {
        self.rows.iter().any(|row| row.value.margin.is_some())
    }

    pub(super) fn write_csv(&self, basis: &str, output: impl Write) -> io::Result<()> {
        let [series, position, value] = &self.headings;
        let mut csv = Csv::new(output, &[series, position, value, "margin", "basis"])?;
        for Row { series, position, value } in &self.rows {
            let position = match position {
                Position::Number(number) => Field::Number(*number),
                Position::Name(name) => Field::Text(name),
            };
            csv.row([
                Field::Text(series),
                position,
                Field::Number(value.mean),
                Field::Number(value.margin.unwrap_or(f64::NAN)),
                Field::Text(basis),
            ])?;
        }
        csv.finish()?.flush()
    }
}
