//! Record data as zone files have it.

use std::fmt::{self, Write};
use std::net::IpAddr;

use data_encoding::{BASE32_DNSSEC, BASE64, HEXUPPER};

use super::denial::{Nsec, Nsec3, Nsec3Params, Types};
use super::rrsig::Rrsig;
use super::soa::Soa;
use super::txt::txt_strings;
use crate::name::{Name, write_escaped};
use crate::rtype::Rtype;

/// The record data has no form but the generic one.
pub(crate) struct Unfit;

impl From<fmt::Error> for Unfit {
    fn from(_: fmt::Error) -> Self {
        Self
    }
}

/// Writes the types that a tree's zones hold. Others get RFC 3597's generic form.
pub(crate) fn write_data(
    owner: &Name,
    rtype: Rtype,
    data: &[u8],
    origin: Option<&Name>,
    out: &mut String,
) -> Result<(), Unfit> {
    match rtype {
        Rtype::A => write!(out, "{}", IpAddr::from(*data.first_chunk::<4>().ok_or(Unfit)?))?,
        Rtype::AAAA => write!(out, "{}", IpAddr::from(*data.first_chunk::<16>().ok_or(Unfit)?))?,
        Rtype::NS | Rtype::CNAME | Rtype::PTR => {
            Name::split_from(data).ok_or(Unfit)?.0.write_text(origin, out)
        }
        Rtype::SOA => {
            let Soa { primary, mailbox, serial, refresh, retry, expire, minimum } =
                Soa::parse(data).ok_or(Unfit)?;
            write!(out, "{primary} {mailbox} {serial} {refresh} {retry} {expire} {minimum}")?;
        }
        Rtype::TXT => {
            for string in txt_strings(data) {
                out.push('"');
                write_escaped(string, |b| matches!(b, b' '..=b'~') && !b"\"\\".contains(&b), out);
                out.push_str("\" ");
            }
            out.pop();
        }
        Rtype::DS | Rtype::DNSKEY => write_key_data(rtype, data, out),
        Rtype::NSEC => {
            // Text would lose the letter case of the next name, which is signed (RFC 6840 5.1).
            let exact = |nsec: &Nsec| Nsec::data(&nsec.next, nsec.types.iter()) == data;
            let nsec = Nsec::parse(data).filter(exact).ok_or(Unfit)?;
            nsec.next.write_text(origin, out);
            write_types(nsec.types, out)?;
        }
        Rtype::NSEC3PARAM => {
            let params =
                Nsec3Params::parse(data).filter(|p| data.len() == 5 + p.salt.len()).ok_or(Unfit)?;
            write_hashing(params, data[1], out)?;
        }
        Rtype::NSEC3 => {
            let nsec3 = Nsec3::parse(owner, data).ok_or(Unfit)?;
            write_hashing(nsec3.params, nsec3.opt_out.into(), out)?;
            write!(out, " {}", BASE32_DNSSEC.encode(&nsec3.next))?;
            write_types(nsec3.types, out)?;
        }
        Rtype::RRSIG => write_signature(&Rrsig::parse(data).ok_or(Unfit)?, origin, out)?,
        _ => return Err(Unfit),
    }
    Ok(())
}

/// DS and DNSKEY data have one shape: three numbers, then bytes. Shorter data gives no text.
pub(crate) fn write_key_data(rtype: Rtype, data: &[u8], out: &mut String) {
    if let Some((&[high, low, second, third], rest)) = data.split_first_chunk() {
        let _ = write!(out, "{} {second} {third} ", u16::from_be_bytes([high, low]));
        let encoding = if rtype == Rtype::DS { HEXUPPER } else { BASE64 };
        encoding.encode_append(rest, out);
    }
}

fn write_types(types: Types<'_>, out: &mut String) -> fmt::Result {
    for rtype in types.iter() {
        write!(out, " {rtype}")?;
    }
    Ok(())
}

fn write_hashing(params: Nsec3Params<'_>, flags: u8, out: &mut String) -> Result<(), Unfit> {
    let salt = if params.salt.is_empty() { "-".into() } else { HEXUPPER.encode(params.salt) };
    write!(out, "1 {flags} {} {salt}", params.iterations).or(Err(Unfit))
}

fn write_signature(
    rrsig: &Rrsig<'_>,
    origin: Option<&Name>,
    out: &mut String,
) -> Result<(), Unfit> {
    let Rrsig { covered, algorithm, labels, original_ttl, key_tag, validity, .. } = rrsig;
    write!(out, "{covered} {algorithm} {labels} {original_ttl} ")?;
    for time in [validity.expiration, validity.inception] {
        let time = jiff::Timestamp::from_second(time.into()).or(Err(Unfit))?;
        write!(out, "{} ", time.strftime("%Y%m%d%H%M%S"))?;
    }
    write!(out, "{key_tag} ")?;
    rrsig.signer.write_text(origin, out);
    out.push(' ');
    BASE64.encode_append(rrsig.signature, out);
    Ok(())
}
