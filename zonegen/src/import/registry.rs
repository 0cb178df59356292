//! IANA's CSV files: which regional registry holds each block.

use std::path::{Path, PathBuf};

use lisp_tree_input as input;
use lisp_wire::Prefix;

use super::cells;
use super::error::{Error, excerpt};

const LIMIT: u64 = 4 << 20;
const REGISTRIES: [&str; 5] = ["afrinic", "apnic", "arin", "lacnic", "ripe"];

/// A block, and the registry that holds it.
pub(super) type Block = (Prefix, &'static str);

/// The regional registries' blocks, in order, none inside another.
pub(super) fn read(paths: &[PathBuf]) -> Result<Vec<Block>, Error> {
    let mut rows = Vec::new();
    for path in paths {
        rows.extend(read_file(path)?.into_iter().map(|(block, line)| (block, path, line)));
    }
    rows.sort_by_key(|&((prefix, _), ..)| prefix);
    let mut blocks: Vec<Block> = Vec::new();
    for ((prefix, registry), path, line) in rows {
        match blocks.last().filter(|(outer, _)| outer.contains(prefix)) {
            None => blocks.push((prefix, registry)),
            Some((_, holder)) if *holder == registry => {}
            Some((outer, holder)) => {
                let problem = format!(
                    "gives {prefix} to {registry}, but {holder} holds {outer}; remove one of them"
                );
                return Err(Error::Line { file: path.display().to_string(), line, problem });
            }
        }
    }
    Ok(blocks)
}

fn read_file(path: &Path) -> Result<Vec<(Block, u64)>, Error> {
    let file = path.display().to_string();
    let text = input::decode_lossy(&file, input::open(path, LIMIT)?)?;
    let text =
        std::io::read_to_string(text).map_err(|error| input::Error::from_io(&file, error))?;
    let readings = cells::DELIMITERS.map(|delimiter| rows(&text, delimiter));
    let usable = |rows: &Vec<Row>| rows.iter().filter(|row| row.prefix.is_ok()).count();
    let Some(rows) = readings.into_iter().filter(|rows| usable(rows) > 0).max_by_key(usable) else {
        let problem = "gives no block to a regional registry; expected IANA's \
                       ipv4-address-space.csv or ipv6-unicast-address-assignments.csv";
        return Err(Error::File { file, problem: problem.to_owned() });
    };
    let after_titles = rows.into_iter().skip_while(|row| row.prefix.is_err() && !row.has_whois);
    let block = |Row { line, registry, prefix, .. }| match prefix {
        Ok(prefix) => Ok(((prefix, registry), line)),
        Err(cell) => {
            let problem = format!("{cell} is not a block; write it as 001/8 or 2001:200::/23");
            Err(Error::Line { file: file.clone(), line, problem })
        }
    };
    after_titles.map(block).collect()
}

/// A row that names a regional registry.
struct Row {
    line: u64,
    registry: &'static str,
    has_whois: bool,
    /// Its block, or else its first cell.
    prefix: Result<Prefix, String>,
}

fn rows(text: &str, delimiter: char) -> Vec<Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter as u8).has_headers(false).flexible(true).comment(Some(b'#'));
    let records = builder.from_reader(text.as_bytes()).into_records().flatten();
    let row = |record: csv::StringRecord| {
        let cells: Vec<_> =
            record.iter().map(|cell| cell.trim_matches(cells::is_padding).to_lowercase()).collect();
        // A legacy block is designated by its user; only its WHOIS server tells the registry.
        let whois = cells.iter().find_map(|cell| named(cell.strip_prefix("whois.")?));
        let designation = |cell: &String| named(cell.trim_start_matches("administered by "));
        let registry = whois.or_else(|| cells.iter().find_map(designation))?;
        let prefix = cells.iter().find_map(|cell| block(cell)).ok_or_else(|| excerpt(&record[0]));
        Some(Row { line: record.position()?.line(), registry, has_whois: whois.is_some(), prefix })
    };
    records.filter_map(row).collect()
}

fn named(text: &str) -> Option<&'static str> {
    let word = text.split(|c: char| !c.is_alphabetic()).next()?;
    REGISTRIES.into_iter().find(|&registry| registry == word.trim_end_matches("ncc"))
}

/// IANA writes 1.0.0.0/8 as `001/8`.
fn block(cell: &str) -> Option<Prefix> {
    let (address, length) = cell.split_once('/')?;
    let prefix: Prefix = match address.parse::<u8>() {
        Ok(octet) if length == "8" => format!("{octet}.0.0.0/8").parse().ok()?,
        _ => cell.parse().ok()?,
    };
    (prefix.length() > 0).then_some(prefix)
}
