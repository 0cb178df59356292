//! Zone files (RFC 1035 section 5), which also hold root hints and trust anchors.

use std::fmt::Write;

use data_encoding::{BASE64, HEXUPPER};
use domain::base::iana::Class;
use domain::base::name::ToLabelIter;
use domain::base::rdata::ComposeRecordData;
use domain::zonefile::inplace::{Entry, Zonefile};

use crate::dnssec::{Nsec, Rrsig};
use crate::name::{Name, is_plain};
use crate::record::{Record, Rtype, Soa, txt_strings};

/// A mistake in a zone file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{line}: {reason}")]
#[non_exhaustive]
pub struct SyntaxError {
    /// The line, from 1.
    pub line: usize,
    /// What is wrong.
    pub reason: String,
}

/// Gives each record of `text` to `each`, whose refusal is reported with the record's line.
/// Relative names stand under `origin` until an `$ORIGIN` line says otherwise.
pub fn read(
    text: &str,
    origin: Option<&Name>,
    mut each: impl FnMut(Record<'_>) -> Result<(), String>,
) -> Result<(), SyntaxError> {
    let mut file = Zonefile::with_capacity(text.len() + 1);
    file.extend_from_slice(text.as_bytes());
    file.extend_from_slice(b"\n");
    file.set_default_class(Class::IN);
    if let Some(Ok(origin)) = origin.map(|origin| origin.to_string().parse()) {
        file.set_origin(origin);
    }
    let (mut owner, mut data) = (Vec::new(), Vec::new());
    loop {
        let record = match file.next_entry() {
            Ok(None) => return Ok(()),
            Ok(Some(Entry::Record(record))) => Ok(record),
            Ok(Some(Entry::Include { .. })) => Err("$INCLUDE is not supported; join the files"),
            Err(error) => return Err(from_parser(&error.to_string())),
        };
        let taken = record.map_err(String::from).and_then(|record| {
            owner.clear();
            data.clear();
            for label in record.owner().iter_labels() {
                let Ok(()) = label.compose(&mut owner);
            }
            let Ok(()) = record.data().compose_canonical_rdata(&mut data);
            let (owner, _) = Name::split_from(&owner).ok_or("the name is too long")?;
            if data.len() > usize::from(u16::MAX) - 1024 {
                return Err("the record is too long for a DNS message".into());
            }
            each(Record::new(owner, Rtype(record.rtype().to_int()), record.ttl().as_secs(), &data))
        });
        taken.map_err(|reason| {
            let before = &text.as_bytes()[..file.current_offset().min(text.len())];
            let line = before.trim_ascii_end().split(|&byte| byte == b'\n').count();
            SyntaxError { line, reason }
        })?;
    }
}

/// The parser gives its position only as text: `line:column: reason`.
fn from_parser(message: &str) -> SyntaxError {
    let mut parts = message.splitn(3, ':');
    let line = parts.next().and_then(|line| line.parse().ok()).unwrap_or(1);
    SyntaxError { line, reason: parts.nth(1).unwrap_or(message).trim().into() }
}

/// Appends `record` as one line, with names relative to `origin` where they lie within it.
pub fn write_record(record: &Record<'_>, origin: Option<&Name>, out: &mut String) {
    write_name(&record.owner, origin, out);
    let _ = write!(out, " {} IN {} ", record.ttl, record.rtype);
    let start = out.len();
    if write_data(record, origin, out).is_none() {
        out.truncate(start);
        let _ = write!(out, "\\# {} {}", record.data.len(), HEXUPPER.encode(&record.data));
    }
    out.push('\n');
}

pub(crate) fn write_name(name: &Name, origin: Option<&Name>, out: &mut String) {
    let origin = origin.filter(|origin| name.is_within(origin));
    let count = name.depth() - origin.map_or(0, Name::depth);
    for label in name.labels().take(count) {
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

fn write_escaped(bytes: &[u8], plain: impl Fn(u8) -> bool, out: &mut String) {
    for &byte in bytes {
        if plain(byte) {
            out.push(byte.into());
        } else {
            let _ = write!(out, "\\{byte:03}");
        }
    }
}

/// Writes the types that a tree's zones hold. Others get RFC 3597's generic form.
fn write_data(record: &Record<'_>, origin: Option<&Name>, out: &mut String) -> Option<()> {
    let data = &*record.data;
    match record.rtype {
        Rtype::A | Rtype::AAAA => write!(out, "{}", record.address()?).ok()?,
        Rtype::NS | Rtype::CNAME => write_name(&record.target()?, origin, out),
        Rtype::SOA => {
            let Soa { primary, mailbox, serial, refresh, retry, expire, minimum } =
                Soa::parse(data)?;
            write!(out, "{primary} {mailbox} {serial} {refresh} {retry} {expire} {minimum}")
                .ok()?;
        }
        Rtype::TXT if !data.is_empty() => {
            for string in txt_strings(data) {
                out.push('"');
                write_escaped(string, |b| matches!(b, b' '..=b'~') && !b"\"\\".contains(&b), out);
                out.push_str("\" ");
            }
            out.pop();
        }
        Rtype::DS | Rtype::DNSKEY => write_key_data(record.rtype, data, out)?,
        Rtype::NSEC => {
            let nsec = Nsec::parse(data)?;
            write_name(&nsec.next, origin, out);
            nsec.types.iter().try_for_each(|rtype| write!(out, " {rtype}")).ok()?;
        }
        Rtype::RRSIG => write_signature(&Rrsig::parse(data)?, origin, out)?,
        _ => return None,
    }
    Some(())
}

/// DS and DNSKEY data have one shape: three numbers, then bytes.
pub(crate) fn write_key_data(rtype: Rtype, data: &[u8], out: &mut String) -> Option<()> {
    let (&[high, low, second, third], rest) = data.split_first_chunk()?;
    write!(out, "{} {second} {third} ", u16::from_be_bytes([high, low])).ok()?;
    let encoding = if rtype == Rtype::DS { HEXUPPER } else { BASE64 };
    encoding.encode_append(rest, out);
    Some(())
}

fn write_signature(rrsig: &Rrsig<'_>, origin: Option<&Name>, out: &mut String) -> Option<()> {
    let Rrsig { covered, algorithm, labels, original_ttl, key_tag, validity, .. } = rrsig;
    write!(out, "{covered} {algorithm} {labels} {original_ttl} ").ok()?;
    for time in [validity.expiration, validity.inception] {
        let time = jiff::Timestamp::from_second(time.into()).ok()?;
        write!(out, "{} ", time.strftime("%Y%m%d%H%M%S")).ok()?;
    }
    write!(out, "{key_tag} ").ok()?;
    write_name(&rrsig.signer, origin, out);
    out.push(' ');
    BASE64.encode_append(rrsig.signature, out);
    Some(())
}
