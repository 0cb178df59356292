//! The Map-Register, Map-Notify and Map-Notify-Ack, which share one layout.

use std::ops::Range;

use crate::auth::{AuthError, Authentication, Key};
use crate::eid::Eid;
use crate::reader::{DecodeError, Reader, flag};
use crate::record::{self, Records};

const PROXY_REPLY: u8 = 0x08;
const LISP_SEC: u8 = 0x04;
/// NAT traversal's R bit, in the first byte of a Map-Register and of a Map-Notify.
pub(crate) const REGISTER_FOR_RTR: u8 = 0x01;
pub(crate) const NOTIFY_FOR_RTR: u8 = 0x04;
const USE_TTL: u8 = 0x08;
const MERGE: u8 = 0x04;
const WANT_NOTIFY: u8 = 0x01;
const MAC_START: usize = 16;

/// The three messages that share one layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegistrationKind {
    /// From an ETR to its Map-Server.
    Register = 3,
    /// The Map-Server's acknowledgement.
    Notify = 4,
    /// The acknowledgement of a Map-Notify that was not asked for.
    NotifyAck = 5,
}

impl RegistrationKind {
    fn salt(self) -> &'static str {
        match self {
            Self::Register => "Map-Register Authentication",
            Self::Notify => "Map-Notify Authentication",
            Self::NotifyAck => "Map-Notify-Ack Authentication",
        }
    }

    /// Where the first byte has its I bit.
    fn id_bit(self) -> u8 {
        if self == Self::Register { 0x02 } else { 0x08 }
    }
}

/// What a router calls itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct XtrId {
    /// The xTR-ID.
    pub xtr: [u8; 16],
    /// The Site-ID.
    pub site: u64,
}

/// A Map-Register, Map-Notify or Map-Notify-Ack (RFC 9301 sections 5.6 and 5.7).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Registration<'a> {
    /// Which of the three this is. Only a Map-Register carries the flags.
    pub kind: RegistrationKind,
    /// Comes back in the acknowledgement.
    pub nonce: u64,
    /// The P bit: the Map-Server should reply for the site.
    pub proxy_reply: bool,
    /// The S bit: the ETR signs its replies with LISP-SEC (RFC 9303 section 6.3).
    #[doc(hidden)]
    pub lisp_sec: bool,
    /// NAT traversal's R bit: the ETR is behind a NAT, and sent this to an RTR.
    #[doc(hidden)]
    pub for_rtr: bool,
    /// The T bit: expire by the record's TTL.
    pub use_ttl: bool,
    /// The a bit: join these locators to those of the site's other ETRs.
    pub merge: bool,
    /// The M bit: send a Map-Notify.
    pub want_notify: bool,
    /// The mappings.
    pub records: Records<'a>,
    /// The trailer that the I bit announces.
    pub xtr_id: Option<XtrId>,
}

impl<'a> Registration<'a> {
    /// A message with no flags set.
    pub fn new(kind: RegistrationKind, nonce: u64, records: Records<'a>) -> Self {
        Self {
            kind,
            nonce,
            proxy_reply: false,
            lisp_sec: false,
            for_rtr: false,
            use_ttl: false,
            merge: false,
            want_notify: false,
            records,
            xtr_id: None,
        }
    }

    /// Appends the message to `out`, with its MAC under `key`.
    pub fn encode(&self, key: &Key, auth: Authentication, out: &mut Vec<u8>) {
        self.write(Some((key, auth)), 0, out);
    }

    /// Appends the message with no MAC, for a multicast source's site (RFC 8378 section 5.3).
    pub fn encode_unauthenticated(&self, out: &mut Vec<u8>) {
        self.write(None, 0, out);
    }

    /// `extra_bits` are set in the first byte, before the MAC is made.
    pub(crate) fn write(
        &self,
        signer: Option<(&Key, Authentication)>,
        extra_bits: u8,
        out: &mut Vec<u8>,
    ) {
        let start = out.len();
        let records = record::countable(&self.records);
        let mut first = (self.kind as u8) << 4 | flag(self.xtr_id.is_some(), self.kind.id_bit());
        let mut third = 0;
        if self.kind == RegistrationKind::Register {
            first |= flag(self.proxy_reply, PROXY_REPLY)
                | flag(self.lisp_sec, LISP_SEC)
                | flag(self.for_rtr, REGISTER_FOR_RTR);
            third |= flag(self.use_ttl, USE_TTL)
                | flag(self.merge, MERGE)
                | flag(self.want_notify, WANT_NOTIFY);
        }
        out.extend([first | extra_bits, 0, third, records.len() as u8]);
        out.extend(self.nonce.to_be_bytes());
        let mac = Authentication::write_blank(signer.map(|(_, auth)| auth), out);
        for record in records {
            record.encode(out);
        }
        let records_end = out.len();
        if let Some(id) = self.xtr_id {
            out.extend(id.xtr);
            out.extend(id.site.to_be_bytes());
        }
        let Some((key, auth)) = signer else { return };
        let text = &out[start..if auth.covers_xtr_id { out.len() } else { records_end }];
        let tag = key.sign(auth.algorithm, self.nonce, self.kind.salt(), text);
        out[mac].copy_from_slice(&tag.as_ref()[..auth.length.into()]);
    }
}

/// A [`Registration`] as received, with the bytes that its MAC covers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signed<'a> {
    /// What the message says. Believe none of it before [`verify`](Self::verify) succeeds.
    pub content: Registration<'a>,
    bytes: &'a [u8],
    records: Range<usize>,
}

impl<'a> Signed<'a> {
    pub(crate) fn read(kind: RegistrationKind, start: Reader<'a>) -> Result<Self, DecodeError> {
        let mut reader = start;
        let [first, _, third, count] = reader.array()?;
        let nonce = reader.u64()?;
        let _key_and_algorithm = reader.u16()?;
        let mac_length = reader.u16()?;
        reader.take(mac_length.into())?;
        let records_start = reader.since(start).len();
        let mut content = Registration::new(kind, nonce, record::read_all(&mut reader, count)?);
        let records = records_start..reader.since(start).len();
        if first & kind.id_bit() != 0 {
            content.xtr_id = Some(XtrId { xtr: reader.array()?, site: reader.u64()? });
        }
        if kind == RegistrationKind::Register {
            content.proxy_reply = first & PROXY_REPLY != 0;
            content.lisp_sec = first & LISP_SEC != 0;
            content.for_rtr = first & REGISTER_FOR_RTR != 0;
            content.use_ttl = third & USE_TTL != 0;
            content.merge = third & MERGE != 0;
            content.want_notify = third & WANT_NOTIFY != 0;
        }
        Ok(Self { content, bytes: reader.since(start), records })
    }

    pub(crate) fn first_eid(mut reader: Reader<'a>) -> Result<Eid<'a>, DecodeError> {
        let [.., high, low] = reader.array::<MAC_START>()?;
        reader.take(u16::from_be_bytes([high, low]).into())?;
        let [_, _, _, _, _, mask_length, ..] = reader.array::<10>()?;
        Eid::read(&mut reader, mask_length)
    }

    /// Checks the MAC under `key`, in constant time, and tells how it was made.
    pub fn verify(&self, key: &Key) -> Result<Authentication, AuthError> {
        let Registration { nonce, kind, .. } = self.content;
        let mac = MAC_START..self.records.start;
        let auth = Authentication::from_wire(self.bytes[12], self.bytes[13], mac.len())?;
        let covers = |text| key.has_signed(auth.algorithm, nonce, kind.salt(), text, mac.clone());
        if self.content.xtr_id.is_some() && covers(self.bytes) {
            return Ok(Authentication { covers_xtr_id: true, ..auth });
        }
        if covers(&self.bytes[..self.records.end]) { Ok(auth) } else { Err(AuthError::WrongKey) }
    }
}
