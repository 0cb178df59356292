use aws_lc_rs::digest::{self, SHA1_FOR_LEGACY_USE_ONLY};
use data_encoding::BASE32_DNSSEC;

use crate::name::Name;
use crate::rtype::Rtype;

/// The types that stand at a name, as NSEC and NSEC3 list them (RFC 4034 section 4.1.2).
#[derive(Clone, Copy, Debug)]
pub struct Types<'a>(&'a [u8]);

impl<'a> Types<'a> {
    fn windows(mut self) -> impl Iterator<Item = (u8, &'a [u8])> {
        std::iter::from_fn(move || {
            let &[window, length] = self.0.split_off(..2)? else { return None };
            Some((window, self.0.split_off(..length.into()).filter(|bits| bits.len() <= 32)?))
        })
    }

    /// Whether `rtype` is listed.
    pub fn contains(self, rtype: Rtype) -> bool {
        let [high, low] = rtype.0.to_be_bytes();
        let mut windows = self.windows().filter(|&(window, _)| window == high);
        windows
            .any(|(_, bits)| bits.get(usize::from(low / 8)).is_some_and(|b| b << (low % 8) >= 0x80))
    }

    /// Each type listed.
    pub fn iter(self) -> impl Iterator<Item = Rtype> {
        self.windows().flat_map(|(window, bits)| {
            let set = (0..bits.len() * 8).filter(move |bit| bits[bit / 8] << (bit % 8) >= 0x80);
            set.map(move |bit| Rtype(u16::from_be_bytes([window, bit as u8])))
        })
    }
}

/// The data of an NSEC record.
#[derive(Clone, Debug)]
pub struct Nsec<'a> {
    /// The next name of the zone.
    pub next: Name,
    /// The types at the owner.
    pub types: Types<'a>,
}

impl<'a> Nsec<'a> {
    /// Reads record data.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        Name::split_from(data).map(|(next, types)| Self { next, types: Types(types) })
    }

    /// The data of the NSEC record at a name that has `types`, beside NSEC and RRSIG.
    pub fn data(next: &Name, types: impl IntoIterator<Item = Rtype>) -> Vec<u8> {
        let mut types: Vec<_> = types.into_iter().chain([Rtype::RRSIG, Rtype::NSEC]).collect();
        types.sort_unstable();
        let mut data = next.as_bytes().to_vec();
        for window in types.chunk_by(|a, b| a.0 >> 8 == b.0 >> 8) {
            let [high, last] = window[window.len() - 1].0.to_be_bytes();
            data.extend([high, last / 8 + 1]);
            let start = data.len();
            data.resize(start + usize::from(last / 8 + 1), 0);
            for low in window.iter().map(|rtype| rtype.0 as u8) {
                data[start + usize::from(low / 8)] |= 0x80 >> (low % 8);
            }
        }
        data
    }

    /// Whether `name` falls between `owner` and the next name. The last span wraps to the apex.
    pub fn spans(&self, owner: &Name, name: &Name) -> bool {
        owner < name && (*name < self.next || self.next <= *owner)
    }
}

/// How a zone hashes its names, from an NSEC3 or NSEC3PARAM record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nsec3Params<'a> {
    /// How many extra rounds of SHA-1.
    pub iterations: u16,
    /// The salt.
    pub salt: &'a [u8],
}

impl<'a> Nsec3Params<'a> {
    /// Reads the start of record data. Hashes other than SHA-1 are refused.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (&[1, _flags, high, low, length], rest) = data.split_first_chunk()? else {
            return None;
        };
        Some(Self { iterations: u16::from_be_bytes([high, low]), salt: rest.get(..length.into())? })
    }

    /// The hash of `name`.
    pub fn hash(self, name: &Name) -> [u8; 20] {
        let round = |input: &[u8]| {
            let mut context = digest::Context::new(&SHA1_FOR_LEGACY_USE_ONLY);
            context.update(input);
            context.update(self.salt);
            context.finish().as_ref().try_into().expect("SHA-1 gives 20 bytes")
        };
        (0..self.iterations).fold(round(name.as_bytes()), |hash: [u8; 20], _| round(&hash))
    }

    /// Where the NSEC3 record of `name` would stand in the zone at `apex`.
    pub fn owner(self, name: &Name, apex: &Name) -> Option<Name> {
        apex.child(BASE32_DNSSEC.encode(&self.hash(name)).as_bytes())
    }
}

/// An NSEC3 record.
#[derive(Clone, Copy, Debug)]
pub struct Nsec3<'a> {
    /// How names are hashed.
    pub params: Nsec3Params<'a>,
    /// Whether unsigned delegations may lie in the span.
    pub opt_out: bool,
    /// The hash that the owner name spells.
    pub hash: [u8; 20],
    /// The next hash of the zone.
    pub next: [u8; 20],
    /// The types at the name that was hashed.
    pub types: Types<'a>,
}

impl<'a> Nsec3<'a> {
    /// Reads the record at `owner`.
    pub fn parse(owner: &Name, data: &'a [u8]) -> Option<Self> {
        let params = Nsec3Params::parse(data)?;
        let (&20, rest) = data[5 + params.salt.len()..].split_first()? else { return None };
        let (&next, types) = rest.split_first_chunk()?;
        let hash = BASE32_DNSSEC.decode(owner.labels().next()?).ok()?.try_into().ok()?;
        (data[1] <= 1).then_some(Self {
            params,
            opt_out: data[1] == 1,
            hash,
            next,
            types: Types(types),
        })
    }

    /// Whether `hash` falls between this record's and the next. The last span wraps around.
    pub fn spans(&self, hash: &[u8; 20]) -> bool {
        let after = self.hash < *hash;
        let before = *hash < self.next;
        if self.hash < self.next { after && before } else { after || before }
    }
}
