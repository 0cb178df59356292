use crate::name::Name;

/// The data of an SOA record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Soa {
    /// The primary server.
    pub primary: Name,
    /// The mailbox of whoever runs the zone.
    pub mailbox: Name,
    /// The zone's version.
    pub serial: u32,
    /// Seconds between a secondary's checks.
    pub refresh: u32,
    /// Seconds before a failed check is repeated.
    pub retry: u32,
    /// Seconds for which a secondary serves without its primary.
    pub expire: u32,
    /// Seconds for which a denial may be cached.
    pub minimum: u32,
}

impl Soa {
    /// Reads canonical record data.
    pub fn parse(data: &[u8]) -> Option<Self> {
        let (primary, data) = Name::split_from(data)?;
        let (mailbox, data) = Name::split_from(data)?;
        let (numbers, []) = data.as_chunks() else { return None };
        let [serial, refresh, retry, expire, minimum] =
            <[[u8; 4]; 5]>::try_from(numbers).ok()?.map(u32::from_be_bytes);
        Some(Self { primary, mailbox, serial, refresh, retry, expire, minimum })
    }

    /// The record data.
    pub fn to_data(&self) -> Vec<u8> {
        let numbers = [self.serial, self.refresh, self.retry, self.expire, self.minimum];
        let numbers = numbers.map(u32::to_be_bytes);
        [self.primary.as_bytes(), self.mailbox.as_bytes(), numbers.as_flattened()].concat()
    }

    /// This data with an expire time of at most `seconds`, which leaves room for a few retries.
    #[doc(hidden)]
    pub fn expiring_within(self, seconds: u32) -> Self {
        if self.expire <= seconds {
            return self;
        }
        let refresh = self.refresh.min(seconds / 2).max(1);
        let retry = self.retry.min(seconds / 8).max(1);
        Self { refresh, retry, expire: seconds, ..self }
    }

    /// Whether serial `a` comes after `b` (RFC 1982).
    pub fn is_newer(a: u32, b: u32) -> bool {
        a.wrapping_sub(b).cast_signed() > 0
    }

    /// Serial `a` if it comes after `b`, and otherwise `b`.
    pub fn newest(a: u32, b: u32) -> u32 {
        if Self::is_newer(a, b) { a } else { b }
    }
}
