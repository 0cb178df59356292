use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smallvec::SmallVec;

const MAX_NAME: usize = 255;
const MAX_LABEL: usize = 63;
const POINTER: u8 = 0xc0;

/// An absolute domain name in lower-case wire form. Names sort in DNSSEC's canonical order.
#[derive(PartialEq, Eq, Hash)]
pub struct Name {
    /// An IPv6 EID's name fits without allocation.
    bytes: SmallVec<[u8; 96]>,
    depth: u8,
}

/// Why some text is not a [`Name`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a domain name; use labels of letters, digits, '-' and '_' between dots")]
pub struct NameError(String);

impl Name {
    /// The root, `.`.
    pub fn root() -> Self {
        Self::from_checked(&[0], 0)
    }

    fn from_checked(bytes: &[u8], depth: usize) -> Self {
        Self { bytes: SmallVec::from_slice(bytes), depth: depth as u8 }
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
        let mut depth = 0;
        // A name has at most this many labels, so a longer chain of pointers only wastes time.
        for _ in 0..MAX_NAME / 2 {
            let mut at = start;
            while (1..=MAX_LABEL).contains(&usize::from(*message.get(at)?)) {
                at += 1 + usize::from(message[at]);
                depth += 1;
            }
            if bytes.len() + at - start >= MAX_NAME {
                return None;
            }
            if message[at] == 0 {
                bytes.extend_from_slice(&message[start..=at]);
                bytes.make_ascii_lowercase();
                return Some((Self { bytes, depth: depth as u8 }, next_field.unwrap_or(at + 1)));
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
        &self.bytes
    }

    /// The wire form of this name and of each name above it, but not of the root.
    pub fn suffixes(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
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
        let bytes = self.as_bytes();
        let mut starts = [0; MAX_NAME / 2 + 1];
        for index in 1..self.depth() {
            starts[index] = starts[index - 1] + 1 + bytes[usize::from(starts[index - 1])];
        }
        let starts = (0..self.depth()).rev().map(move |index| usize::from(starts[index]));
        starts.map(|at| &bytes[at + 1..][..bytes[at].into()])
    }

    /// How many labels there are; the root has none.
    pub fn depth(&self) -> usize {
        self.depth.into()
    }

    /// The name of `depth` labels at or above this one.
    pub fn ancestor(&self, depth: usize) -> Self {
        let suffix = self.suffixes().nth(self.depth().saturating_sub(depth));
        suffix.map_or_else(Self::root, |suffix| Self::from_checked(suffix, depth.min(self.depth())))
    }

    /// The name one label up, unless this is the root.
    pub fn parent(&self) -> Option<Self> {
        Some(self.ancestor(self.depth().checked_sub(1)?))
    }

    /// `label.self`, if that is a valid name.
    pub fn child(&self, label: &[u8]) -> Option<Self> {
        self.below([label])
    }

    /// This name with `labels` before it, leftmost first, if that is a valid name.
    pub fn below<'a>(&self, labels: impl IntoIterator<Item = &'a [u8]>) -> Option<Self> {
        let mut bytes = [0; MAX_NAME];
        let mut end = 0;
        let mut depth = self.depth();
        for label in labels {
            let (length, text) = bytes.get_mut(end..=end + label.len())?.split_first_mut()?;
            *length = Some(label.len()).filter(|n| (1..=MAX_LABEL).contains(n))? as u8;
            for (to, from) in text.iter_mut().zip(label) {
                *to = from.to_ascii_lowercase();
            }
            end += 1 + label.len();
            depth += 1;
        }
        let whole = bytes.get_mut(..end + self.bytes.len())?;
        whole[end..].copy_from_slice(&self.bytes);
        Some(Self::from_checked(whole, depth))
    }

    /// Whether this name is `ancestor` or lies below it.
    pub fn is_within(&self, ancestor: &Self) -> bool {
        self.bytes.ends_with(&ancestor.bytes)
            && (ancestor.bytes.len() == 1
                || self.suffixes().any(|s| s.len() == ancestor.bytes.len()))
    }

    /// Whether this name lies below `ancestor`.
    pub fn is_below(&self, ancestor: &Self) -> bool {
        self.bytes.len() > ancestor.bytes.len() && self.is_within(ancestor)
    }

    /// Appends the name as text: relative to `origin` if it lies within that, or else absolute.
    pub(crate) fn write_text(&self, origin: Option<&Self>, out: &mut String) {
        let origin = origin.filter(|origin| self.is_within(origin));
        let count = self.depth() - origin.map_or(0, Self::depth);
        for label in self.labels().take(count) {
            write_escaped(label, is_plain, out);
            out.push('.');
        }
        match (origin, count) {
            (Some(_), 0) => out.push('@'),
            (Some(_), _) => out.truncate(out.len() - 1),
            (None, 0) => out.push('.'),
            (None, _) => {}
        }
    }

    /// Whether the first label is `*`.
    pub fn is_wildcard(&self) -> bool {
        self.bytes.starts_with(b"\x01*")
    }
}

impl Clone for Name {
    fn clone(&self) -> Self {
        Self::from_checked(&self.bytes, self.depth()) // one copy; the derived clone goes byte by byte
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        // The rightmost pair of labels that differ decides, and without one the depth.
        let depth = self.depth().min(other.depth());
        let [ours, theirs] = [self, other].map(|name| name.labels().skip(name.depth() - depth));
        let orders = ours.zip(theirs).map(|(ours, theirs)| ours.iter().cmp(theirs));
        orders.fold(self.depth.cmp(&other.depth), |left, right| right.then(left))
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Appends `bytes` as a zone file has them: those that are not `plain` as `\DDD`.
pub(crate) fn write_escaped(bytes: &[u8], plain: impl Fn(u8) -> bool, out: &mut String) {
    for &byte in bytes {
        if plain(byte) {
            out.push(byte.into());
        } else {
            let _ = write!(out, "\\{byte:03}");
        }
    }
}

fn is_plain(byte: u8) -> bool {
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
        self.write_text(None, &mut text);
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
