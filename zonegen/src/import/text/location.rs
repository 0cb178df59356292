//! The output of IPFire's `location dump`: blocks of `key: value` lines.

use super::values;
use crate::import::cells;
use crate::import::collect::{Collector, Skip};
use crate::import::error::Error;
use crate::import::route::{Country, Origin, Route};

#[derive(Default)]
pub(super) struct Location {
    /// Whether a line has shown the file to be in this format.
    is_recognised: bool,
    /// The `net:` block that is being read, and its line.
    block: Option<(Route, u64)>,
}

impl Location {
    pub(super) fn is_recognised(&self) -> bool {
        self.is_recognised
    }

    /// The key and value in `text`, if the file is in this format.
    pub(super) fn attribute<'a>(&mut self, text: &'a str) -> Option<(&'a str, &'a str)> {
        self.is_recognised |= text.starts_with("net:") || text.starts_with("aut-num:");
        let (key, value) = text.split_once(':').filter(|_| self.is_recognised)?;
        let is_key = key.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
        is_key.then(|| (key, value.trim_matches(cells::is_separator)))
    }

    pub(super) fn take(
        &mut self,
        (key, value): (&str, &str),
        line: u64,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        if key == "net" {
            self.end_block(collector)?;
        }
        if let Err(why) = self.apply(key, value, line) {
            self.block = None;
            collector.skip(line, why, value);
        }
        Ok(())
    }

    fn apply(&mut self, key: &str, value: &str, line: u64) -> Result<(), Skip> {
        match (key, &mut self.block) {
            ("net", block) => {
                *block = Some((Route::new(value.parse()?, Origin::Unknown, None), line))
            }
            ("aut-num", Some((route, _))) => route.origin = values::origin(value)?,
            ("country", Some((route, _))) => route.country = Country::new(value),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn end_block(&mut self, collector: &mut Collector) -> Result<(), Error> {
        self.block.take().map_or(Ok(()), |(route, line)| collector.add(line, route))
    }
}
