//! EID prefixes, which are the keys of the mapping system.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// An IP address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

impl Family {
    /// The family of `address`.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// The length of an address, in bits.
    pub const fn width(self) -> u8 {
        match self {
            Self::V4 => 32,
            Self::V6 => 128,
        }
    }
}

/// An EID prefix in one instance, with no host bits. A single EID is a prefix of full length.
///
/// Prefixes sort by instance, family, address and length, so each comes just before those
/// inside it.
///
/// ```
/// let site: lisp_wire::Prefix = "[7]10.1.0.0/16".parse()?;
/// assert!(site.contains("[7]10.1.2.3".parse()?));
/// assert!(!site.contains("10.1.2.3".parse()?));
/// # Ok::<(), lisp_wire::PrefixError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(4))] // 24 bytes, not 32: servers hold millions
pub struct Prefix {
    instance: u32,
    family: Family,
    bits: u128,
    length: u8,
}

/// Why some text or numbers are not a [`Prefix`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PrefixError {
    /// The address has bits set past the length.
    #[error("{address}/{} has host bits set; write {network}", network.length())]
    HostBits {
        /// The address as given.
        address: IpAddr,
        /// The prefix without those bits.
        network: Prefix,
    },
    /// The length is more than the family allows.
    #[error("{0}/{1} is longer than its address; use at most /{max}", max = Family::of(*.0).width())]
    TooLong(IpAddr, u8),
    /// The text has another form.
    #[error(
        "{0:?} is not an address or prefix; write 192.0.2.0/24, 2001:db8::/32 or [7]10.0.0.0/8"
    )]
    Syntax(String),
}

impl Prefix {
    /// The prefix `address/length`, which must have no host bits.
    pub fn new(instance: u32, address: IpAddr, length: u8) -> Result<Self, PrefixError> {
        let host = Self::host(instance, address);
        if length > host.length {
            return Err(PrefixError::TooLong(address, length));
        }
        let network = host.truncate(length);
        if network.bits() != host.bits() {
            return Err(PrefixError::HostBits { address, network });
        }
        Ok(network)
    }

    /// The prefix that holds `address` alone.
    pub fn host(instance: u32, address: IpAddr) -> Self {
        let bits = match address {
            IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
            IpAddr::V6(address) => address.to_bits(),
        };
        let family = Family::of(address);
        Self { instance, family, bits, length: family.width() }
    }

    /// The /0 of one family in one instance.
    pub const fn whole(instance: u32, family: Family) -> Self {
        Self { instance, family, bits: 0, length: 0 }
    }

    /// The instance ID.
    pub const fn instance(self) -> u32 {
        self.instance
    }

    /// The address family.
    pub const fn family(self) -> Family {
        self.family
    }

    /// The length in bits.
    pub const fn length(self) -> u8 {
        self.length
    }

    /// The address as a number whose highest bit is the address's first, in either family.
    pub const fn bits(self) -> u128 {
        self.bits
    }

    /// The first address.
    pub fn address(self) -> IpAddr {
        match self.family {
            Family::V4 => Ipv4Addr::from_bits((self.bits >> 96) as u32).into(),
            Family::V6 => Ipv6Addr::from_bits(self.bits).into(),
        }
    }

    /// Whether this is a single address.
    pub const fn is_host(self) -> bool {
        self.length == self.family.width()
    }

    /// The prefix of `length` around this one, or this one if it is no longer than that.
    pub fn truncate(self, length: u8) -> Self {
        self.with_bits(self.bits, length.min(self.length))
    }

    /// A prefix of the same instance and family, from the first `length` of `bits`.
    pub fn with_bits(self, bits: u128, length: u8) -> Self {
        let length = length.min(self.family.width());
        Self { bits: bits & mask(length), length, ..self }
    }

    /// The first address, as a host prefix.
    pub fn first(self) -> Self {
        self.with_bits(self.bits, self.family.width())
    }

    /// The last address, as a host prefix.
    pub fn last(self) -> Self {
        self.with_bits(self.bits | !mask(self.length), self.family.width())
    }

    /// Whether `other` is this prefix or lies inside it.
    pub fn contains(self, other: Self) -> bool {
        self.shared_length(other) == Some(self.length)
    }

    /// The length of the longest prefix around both, if they share an instance and a family.
    pub fn shared_length(self, other: Self) -> Option<u8> {
        let equal_bits = (self.bits ^ other.bits).leading_zeros() as u8;
        (self.instance == other.instance && self.family == other.family)
            .then(|| equal_bits.min(self.length).min(other.length))
    }

    /// The same addresses in another instance.
    pub const fn in_instance(self, instance: u32) -> Self {
        Self { instance, ..self }
    }

    /// The widest prefix around this one that lies within `outer` and contains none of `holes`.
    /// Holes that are themselves around this prefix do not count.
    pub fn widen(self, outer: Self, holes: impl IntoIterator<Item = Self>) -> Self {
        let apart = holes.into_iter().filter(|hole| !hole.contains(self));
        let clear = apart.filter_map(|hole| self.shared_length(hole)).map(|shared| shared + 1);
        self.truncate(clear.fold(outer.length, u8::max))
    }
}

impl Hash for Prefix {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let rest =
            u64::from(self.instance) << 16 | (self.family as u64) << 8 | u64::from(self.length);
        (self.bits(), rest).hash(state); // two writes, where deriving makes four
    }
}

fn mask(length: u8) -> u128 {
    !u128::MAX.checked_shr(length.into()).unwrap_or(0)
}

impl FromStr for Prefix {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<Self, PrefixError> {
        let syntax = || PrefixError::Syntax(text.chars().take(80).collect());
        let (instance, rest) = match text.trim().strip_prefix('[') {
            Some(rest) => rest.split_once(']').ok_or_else(syntax)?,
            None => ("0", text.trim()),
        };
        let instance = instance.parse().map_err(|_| syntax())?;
        let address = |address: &str| address.parse().map_err(|_| syntax());
        match rest.split_once('/') {
            Some((ip, length)) => {
                Self::new(instance, address(ip)?, length.parse().map_err(|_| syntax())?)
            }
            None => Ok(Self::host(instance, address(rest)?)),
        }
    }
}

/// The alternate form, `{:#}`, leaves out the length of a single address.
impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.instance() != 0 {
            write!(f, "[{}]", self.instance())?;
        }
        if f.alternate() && self.is_host() {
            return write!(f, "{}", self.address());
        }
        write!(f, "{}/{}", self.address(), self.length)
    }
}

impl fmt::Debug for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

impl Serialize for Prefix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Prefix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;
        impl de::Visitor<'_> for Text {
            type Value = Prefix;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a prefix such as \"192.0.2.0/24\"")
            }

            // Failing inside the visitor lets the format point at this very value.
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Prefix, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prefix(text: &str) -> Prefix {
        text.parse().unwrap()
    }

    #[test]
    fn text_round_trips() {
        for text in ["0.0.0.0/0", "[7]10.1.0.0/16", "2001:db8::1/128", "[4294967295]::/0"] {
            assert_eq!(prefix(text).to_string(), text);
        }
        assert_eq!(format!("{:#}", prefix(" 2001:DB8::A ")), "2001:db8::a");
    }

    #[test]
    fn mistakes_name_their_cure() {
        let error = |text: &str| text.parse::<Prefix>().unwrap_err().to_string();
        assert_eq!(error("10.0.0.1/8"), "10.0.0.1/8 has host bits set; write 10.0.0.0/8");
        assert!(error("10.0.0.0/33").ends_with("at most /32"));
        assert!(error("[x]10.0.0.0/8").contains("not an address or prefix"));
    }

    #[test]
    fn containment_respects_instance_and_family() {
        assert!(prefix("0.0.0.0/0").contains(prefix("255.255.255.255")));
        assert!(!prefix("0.0.0.0/0").contains(prefix("::1")));
        assert!(!prefix("10.0.0.0/16").contains(prefix("10.0.0.0/8")));
        assert_eq!(prefix("10.0.0.0/9").last(), prefix("10.127.255.255"));
    }

    #[test]
    fn widening_stops_short_of_holes() {
        let holes = [prefix("129.6.0.0/16"), prefix("129.6.112.0/24"), prefix("::/0")];
        let widen = |address| prefix(address).widen(prefix("129.6.0.0/17"), holes);
        assert_eq!(widen("129.6.0.1"), prefix("129.6.0.0/18"));
        assert_eq!(widen("129.6.113.1"), prefix("129.6.113.0/24"));
    }
}
