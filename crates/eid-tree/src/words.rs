//! The `key=value` words of a TXT record.

use std::borrow::Cow;
use std::fmt::{Display, Write};

use data_encoding::BASE64_NOPAD;
use dns_wire::{txt_data, txt_strings};
use lisp_wire::Prefix;
use smallvec::SmallVec;

const VERSION: &str = "v=lt1";
/// TXT data is a series of strings, each of a length byte and up to 255 more.
const STRING_BYTES: usize = 256;

/// A binary value. That of a mapping with a few locators needs no allocation.
pub(crate) type Bytes = SmallVec<[u8; 64]>;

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
        for string in strings {
            joined.to_mut().extend_from_slice(string);
        }
        let text = match joined {
            // `from_utf8` is several times as fast as the lossy form, so it is tried first.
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
            // Writing to a `String` cannot fail.
            let _ =
                if index == 0 { write!(text, " {key}={value}") } else { write!(text, ",{value}") };
        }
    }

    /// Adds a word of prefixes, which are written without their instance.
    pub(crate) fn push_prefixes(&mut self, key: &str, prefixes: impl IntoIterator<Item = Prefix>) {
        self.push(key, prefixes.into_iter().map(|prefix| prefix.in_instance(0)));
    }

    /// Adds a word whose value is `bytes` in base64, without padding.
    pub(crate) fn push_bytes(&mut self, key: &str, bytes: &[u8]) {
        self.push(key, [BASE64_NOPAD.encode_display(bytes)]);
    }

    /// How many bytes [`push_bytes`](Self::push_bytes) can add before the data exceeds `limit`.
    pub(crate) fn room_for_bytes(&self, key: &str, limit: usize) -> usize {
        let text_limit = limit - limit.div_ceil(STRING_BYTES);
        let used = self.0.len() + " =".len() + key.len();
        text_limit.saturating_sub(used) * 3 / 4
    }

    pub(crate) fn into_data(self) -> Vec<u8> {
        txt_data(self.0.as_bytes())
    }
}

/// `str::split_once`, but faster on short text, since it sets no searcher up.
fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

/// `str::split`, by way of [`cut`].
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

/// Reads what [`Words::push_bytes`] wrote.
pub(crate) fn bytes(text: &str) -> Option<Bytes> {
    let mut bytes = Bytes::from_elem(0, BASE64_NOPAD.decode_len(text.len()).ok()?);
    BASE64_NOPAD.decode_mut(text.as_bytes(), &mut bytes).ok()?;
    Some(bytes)
}
