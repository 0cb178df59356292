use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smallvec::SmallVec;

const MAX_NAME: usize = 255;
const MAX_LABEL: usize = 63;
const POINTER: u8 = 0xc0;

/// An absolute domain name in lower-case wire form. Names sort in DNSSEC's canonical order.
#[derive(PartialEq, Eq, Hash)]
pub struct Name(SmallVec<[u8; 96]>); // an IPv6 EID's name fits without allocation

/// Why some text is not a [`Name`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a domain name; use labels of letters, digits, '-' and '_' between dots")]
pub struct NameError(String);

impl Name {
    /// The root, `.`.
    pub fn root() -> Self {
        Self(SmallVec::from_slice(&[0]))
    }

    /// Reads the uncompressed name that starts `bytes`, and returns what follows it.
    pub fn split_from(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (name, end) = Self::read(bytes, 0)?;
        Some((name, &bytes[end..]))
    }

    /// Reads the name at `start` of a message, and returns where the next field starts.
    pub(crate) fn read(message: &[u8], mut start: usize) -> Option<(Self, usize)> {
        let mut bytes = SmallVec::new();
        let mut next_field = None;
        // A name has at most this many labels, so a longer chain of pointers only wastes time.
        for _ in 0..MAX_NAME / 2 {
            let mut at = start;
            while (1..=MAX_LABEL).contains(&usize::from(*message.get(at)?)) {
                at += 1 + usize::from(message[at]);
            }
            if bytes.len() + at - start >= MAX_NAME {
                return None;
            }
            if message[at] == 0 {
                bytes.extend_from_slice(&message[start..=at]);
                bytes.make_ascii_lowercase();
                return Some((Self(bytes), next_field.unwrap_or(at + 1)));
            }
            bytes.extend_from_slice(&message[start..at]);
            let high = message[at].checked_sub(POINTER)?;
            let target = usize::from(u16::from_be_bytes([high, *message.get(at + 1)?]));
            next_field.get_or_insert(at + 2);
            start = Some(target).filter(|&target| target < start)?;
        }
        None
    }

    /// The wire form, with its closing zero.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The wire form of this name and of each name above it, but not of the root.
    pub fn suffixes(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let suffix = Some(rest).filter(|rest| rest[0] != 0)?;
            rest = &rest[1 + usize::from(rest[0])..];
            Some(suffix)
        })
    }

    /// The labels, leftmost first.
    pub fn labels(&self) -> impl Iterator<Item = &[u8]> {
        self.suffixes().map(|suffix| &suffix[1..=suffix[0].into()])
    }

    /// The labels, rightmost first.
    pub fn labels_from_root(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let start = |suffix: &[u8]| (self.0.len() - suffix.len()) as u8;
        let starts: SmallVec<[u8; 48]> = self.suffixes().map(start).collect();
        starts.into_iter().rev().map(usize::from).map(|at| &self.0[at + 1..][..self.0[at].into()])
    }

    /// How many labels there are; the root has none.
    pub fn depth(&self) -> usize {
        self.suffixes().count()
    }

    /// The name of `depth` labels at or above this one.
    pub fn ancestor(&self, depth: usize) -> Self {
        let suffix = self.suffixes().nth(self.depth().saturating_sub(depth));
        suffix.map_or_else(Self::root, |suffix| Self(SmallVec::from_slice(suffix)))
    }

    /// The name one label up, unless this is the root.
    pub fn parent(&self) -> Option<Self> {
        let length = usize::from(self.0[0]);
        (length > 0).then(|| Self(SmallVec::from_slice(&self.0[1 + length..])))
    }

    /// `label.self`, if that is a valid name.
    pub fn child(&self, label: &[u8]) -> Option<Self> {
        self.below([label])
    }

    /// This name with `labels` before it, leftmost first, if that is a valid name.
    pub fn below<'a>(&self, labels: impl IntoIterator<Item = &'a [u8]>) -> Option<Self> {
        let mut bytes = SmallVec::new();
        for label in labels {
            bytes.push(Some(label.len()).filter(|n| (1..=MAX_LABEL).contains(n))? as u8);
            label.iter().for_each(|byte| bytes.push(byte.to_ascii_lowercase()));
        }
        bytes.extend_from_slice(&self.0);
        (bytes.len() <= MAX_NAME).then_some(Self(bytes))
    }

    /// Whether this name is `ancestor` or lies below it.
    pub fn is_within(&self, ancestor: &Self) -> bool {
        self.0.ends_with(&ancestor.0)
            && (ancestor.0.len() == 1 || self.suffixes().any(|s| s.len() == ancestor.0.len()))
    }

    /// Whether this name lies below `ancestor`.
    pub fn is_below(&self, ancestor: &Self) -> bool {
        self.0.len() > ancestor.0.len() && self.is_within(ancestor)
    }

    /// Whether the first label is `*`.
    pub fn is_wildcard(&self) -> bool {
        self.0.starts_with(b"\x01*")
    }
}

impl Clone for Name {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0)) // one copy; the derived clone goes byte by byte
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.labels_from_root().cmp(other.labels_from_root())
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

pub(crate) fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-_*".contains(&byte)
}

/// Reads a name without escapes. The closing dot is optional.
impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        if text == "." {
            return Ok(Self::root());
        }
        let labels = text.strip_suffix('.').unwrap_or(text).split('.').map(str::as_bytes);
        let plain = text.bytes().all(|byte| byte == b'.' || is_plain(byte));
        Self::root().below(labels).filter(|_| plain).ok_or_else(|| NameError(text.into()))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        crate::text::write_name(self, None, &mut text);
        f.pad(&text)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(text: &str) -> Name {
        text.parse().unwrap()
    }

    #[test]
    fn order_is_canonical() {
        let names =
            ["example", "a.example", "Z.a.example", "zABC.a.EXAMPLE", "z.example", "*.z.example"];
        assert!(names.map(name).is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn a_suffix_must_start_at_a_label() {
        let lookalike = Name::root().child(b"a\x01b").unwrap();
        assert!(!lookalike.is_within(&name("b")));
        assert!(name("a.b").is_below(&name("b")) && name("b").is_below(&Name::root()));
        assert_eq!(lookalike.to_string(), "a\\001b.");
    }

    #[test]
    fn pointers_must_lead_backward() {
        assert_eq!(Name::read(b"\x01B\0\x01a\xc0\0", 3), Some((name("a.b"), 7)));
        assert_eq!(Name::read(b"\x01a\xc0\0", 0), None);
        assert_eq!(Name::read(b"\x01a\x40\0", 0), None);
    }
}
