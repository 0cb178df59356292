//! A status page as tables.

use std::fmt;

use serde_json::Value;

use super::{Status, items};
use crate::span;

/// The most entries of a list that one cell shows.
const CELL_ENTRIES: usize = 4;

/// Each list that a node may have, and the JSON pointer of each column.
const TABLES: [(&str, &[&str]); 6] = [
    ("sites", &["/name", "/prefixes", "/registered", "/last_refusal"]),
    ("registrations", &["/prefix", "/site", "/from", "/registered", "/expires", "/locators"]),
    ("refusals", &["/time", "/from", "/prefix", "/site", "/message"]),
    ("zones", &["/apex", "/serial", "/signed", "/last_error"]),
    ("referrals", &["/zone", "/servers", "/expires_in", "/stale"]),
    ("round_trips", &["/server", "/ms"]),
];

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let page = &self.page;
        let [role, node, addresses] = ["role", "node", "addresses"].map(|key| cell(&page[key]));
        let uptime = span(page["uptime_seconds"].as_u64().unwrap_or(0));
        writeln!(f, "{role} {node} at {addresses}, up for {uptime}")?;
        let sentences = |key| page[key].as_array().into_iter().flatten().map(cell);
        sentences("problems").try_for_each(|problem| writeln!(f, "problem: {problem}"))?;
        for (list, columns) in TABLES.into_iter().filter(|(list, _)| !items(page, list).is_empty())
        {
            let title = |pointer: &&str| pointer[1..].replace('_', " ").to_uppercase();
            let mut rows = vec![columns.iter().map(title).collect::<Vec<_>>()];
            for item in items(page, list) {
                let value = |pointer| item.pointer(pointer).unwrap_or(&Value::Null);
                rows.push(columns.iter().map(|at| self.show(list, at, value(at))).collect());
            }
            writeln!(f, "\n{}:", list.replace('_', " "))?;
            table(&rows, f)?;
            if page[list]["more"] == true {
                writeln!(f, "  and more; filter them, or use --limit and --offset")?;
            }
        }
        for (index, sentence) in sentences("diagnosis").enumerate() {
            writeln!(f, "{}{sentence}", if index == 0 { "\n" } else { "" })?;
        }
        Ok(())
    }
}

impl Status {
    fn show(&self, list: &str, column: &str, value: &Value) -> String {
        match (list, column) {
            (_, "/ms") if value.is_null() => "no answer".into(),
            _ if value.is_null() => cell(value),
            (_, "/time" | "/expires") | ("registrations", "/registered") => moment(value, self.now),
            (_, "/expires_in") => span(value.as_u64().unwrap_or(0)),
            (_, "/last_refusal") => {
                let [reason, from] = ["reason", "from"].map(|key| cell(&value[key]));
                format!("{reason} from {from}, {}", moment(&value["time"], self.now))
            }
            _ => cell(value),
        }
    }
}

fn table(rows: &[Vec<String>], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    // A formatter panics on widths past 16 bits.
    let widths: Vec<_> = (0..rows[0].len()).map(|at| width(at).unwrap_or(0).min(200)).collect();
    rows.iter().try_for_each(|row| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("  {cell:width$}"));
        writeln!(f, "{}", cells.collect::<String>().trim_end())
    })
}

pub(super) fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(set) => if *set { "yes" } else { "no" }.into(),
        Value::String(text) => plain(text),
        Value::Array(entries) => {
            let mut shown: Vec<_> = entries.iter().take(CELL_ENTRIES).map(cell).collect();
            shown.extend((entries.len() > CELL_ENTRIES).then(|| "…".into()));
            shown.join(" ")
        }
        _ => plain(&value.to_string()),
    }
}

/// Text that cannot steer a terminal.
pub(super) fn plain(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

pub(super) fn moment(time: &Value, now: u64) -> String {
    match time.as_u64() {
        Some(time) if time > now => format!("in {}", span(time - now)),
        Some(time) => format!("{} ago", span(now - time)),
        None => cell(time),
    }
}
