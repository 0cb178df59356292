use std::fmt::Write;

use data_encoding::{BASE32_DNSSEC, BASE64, HEXUPPER};

use crate::dnssec::{Nsec, Nsec3, Nsec3Params, Rrsig};
use crate::name::{Name, is_plain};
use crate::record::{Record, Rtype, Soa, txt_strings};

/// Appends `record` as one line, with names relative to `origin` where they lie within it.
pub fn write_record(record: &Record<'_>, origin: Option<&Name>, out: &mut String) {
    write_name(&record.owner, origin, out);
    let _ = write!(out, " {} IN {} ", record.ttl, record.rtype);
    let start = out.len();
    if !record.is_sound() || write_data(record, origin, out).is_none() {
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
        Rtype::TXT => {
            for string in txt_strings(data) {
                out.push('"');
                write_escaped(string, |b| matches!(b, b' '..=b'~') && !b"\"\\".contains(&b), out);
                out.push_str("\" ");
            }
            out.pop();
        }
        Rtype::DS | Rtype::DNSKEY => write_key_data(record.rtype, data, out)?,
        Rtype::NSEC => {
            // Text would lose the letter case of the next name, which is signed (RFC 6840 5.1).
            let exact = |nsec: &Nsec| Nsec::data(&nsec.next, nsec.types.iter()) == data;
            let nsec = Nsec::parse(data).filter(exact)?;
            write_name(&nsec.next, origin, out);
            nsec.types.iter().try_for_each(|rtype| write!(out, " {rtype}")).ok()?;
        }
        Rtype::NSEC3PARAM => {
            let params = Nsec3Params::parse(data).filter(|p| data.len() == 5 + p.salt.len())?;
            write_hashing(params, data[1], out)?;
        }
        Rtype::NSEC3 => {
            let nsec3 = Nsec3::parse(&record.owner, data)?;
            write_hashing(nsec3.params, nsec3.opt_out.into(), out)?;
            write!(out, " {}", BASE32_DNSSEC.encode(&nsec3.next)).ok()?;
            nsec3.types.iter().try_for_each(|rtype| write!(out, " {rtype}")).ok()?;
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

fn write_hashing(params: Nsec3Params<'_>, flags: u8, out: &mut String) -> Option<()> {
    let salt = if params.salt.is_empty() { "-".into() } else { HEXUPPER.encode(params.salt) };
    write!(out, "1 {flags} {} {salt}", params.iterations).ok()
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
