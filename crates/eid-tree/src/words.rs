//! The `key=value` words of a TXT record.

use std::borrow::Cow;
use std::fmt::{Display, Write};

use dns_wire::{txt_data, txt_strings};
use lisp_wire::Prefix;

const VERSION: &str = "v=lt1";

/// The text of one of our TXT records.
pub(crate) struct Words<'a>(Cow<'a, str>);

impl<'a> Words<'a> {
    pub(crate) fn new() -> Self {
        let mut text = String::with_capacity(128);
        text.push_str(VERSION);
        Self(text.into())
    }

    /// Reads record data, if the record is one of ours.
    pub(crate) fn parse(data: &'a [u8]) -> Option<Self> {
        let mut strings = txt_strings(data);
        let mut joined = Cow::Borrowed(strings.next()?);
        strings.for_each(|string| joined.to_mut().extend_from_slice(string));
        let text = match joined {
            // The strict check is several times as fast.
            Cow::Borrowed(bytes) => {
                str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from)
            }
            Cow::Owned(bytes) => String::from_utf8_lossy(&bytes).into_owned().into(),
        };
        matches!(text.strip_prefix(VERSION)?.as_bytes(), [] | [b' ', ..]).then_some(Self(text))
    }

    /// Each word's key and its list of values.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, impl Iterator<Item = &str>)> {
        let words = pieces(&self.0[VERSION.len()..], b' ').filter_map(|word| cut(word, b'='));
        words.map(|(key, list)| (key, pieces(list, b',')))
    }

    /// Adds a word, unless `values` is empty.
    pub(crate) fn push<T: Display>(&mut self, key: &str, values: impl IntoIterator<Item = T>) {
        let text = self.0.to_mut();
        for (index, value) in values.into_iter().enumerate() {
            let _ =
                if index == 0 { write!(text, " {key}={value}") } else { write!(text, ",{value}") };
        }
    }

    /// Adds a word of prefixes, which are written without their instance.
    pub(crate) fn push_prefixes(&mut self, key: &str, prefixes: impl IntoIterator<Item = Prefix>) {
        self.push(key, prefixes.into_iter().map(|prefix| prefix.in_instance(0)));
    }

    pub(crate) fn into_data(self) -> Vec<u8> {
        txt_data(self.0.as_bytes())
    }
}

/// `str::split_once`, without the set-up that pays only on long text.
fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        Some(cut(text, separator).map_or(text, |(piece, after)| {
            rest = Some(after);
            piece
        }))
    })
}

/// Reads a prefix that belongs to `instance`.
pub(crate) fn prefix(text: &str, instance: u32) -> Option<Prefix> {
    let (address, length) = cut(text, b'/')?;
    Prefix::new(instance, address.parse().ok()?, length.parse().ok()?).ok()
}
