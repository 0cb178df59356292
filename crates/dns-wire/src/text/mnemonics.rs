//! The words that a zone file may have in place of numbers.

use domain::base::iana::{Class, Rtype};

/// The types whose data is read in its own notation. Any other needs RFC 3597's generic one.
const READABLE_TYPES: &str = "A AAAA CAA CDNSKEY CDS CNAME DNAME DNSKEY DS HINFO HTTPS IPSECKEY \
    MB MD MF MG MINFO MR MX NAPTR NS NSEC NSEC3 NSEC3PARAM OPENPGPKEY PTR RP RRSIG SOA SRV SSHFP \
    SVCB TLSA TXT ZONEMD";

/// IANA's mnemonics of DNSSEC algorithms, and BIND's where they differ.
const ALGORITHMS: &[(&str, u8)] = &[
    ("DELETE", 0),
    ("RSAMD5", 1),
    ("DH", 2),
    ("DSA", 3),
    ("RSASHA1", 5),
    ("DSA-NSEC3-SHA1", 6),
    ("NSEC3DSA", 6),
    ("RSASHA1-NSEC3-SHA1", 7),
    ("NSEC3RSASHA1", 7),
    ("RSASHA256", 8),
    ("RSASHA512", 10),
    ("ECC-GOST", 12),
    ("ECCGOST", 12),
    ("ECDSAP256SHA256", 13),
    ("ECDSAP384SHA384", 14),
    ("ED25519", 15),
    ("ED448", 16),
    ("SM2SM3", 17),
    ("ECC-GOST12", 23),
    ("INDIRECT", 252),
    ("PRIVATEDNS", 253),
    ("PRIVATEOID", 254),
];

/// BIND's mnemonics of the digests in DS records.
const DIGESTS: &[(&str, u8)] = &[
    ("SHA-1", 1),
    ("SHA1", 1),
    ("SHA-256", 2),
    ("SHA256", 2),
    ("GOST", 3),
    ("SHA-384", 4),
    ("SHA384", 4),
];

/// The type that `word` names, in a record whose data is `generic` or in the type's own notation.
pub(super) fn record_type(word: &[u8], generic: bool) -> Result<Rtype, String> {
    let shown = word.escape_ascii();
    let Some(rtype) = Rtype::from_bytes(word) else {
        return Err(match Class::from_bytes(word) {
            Some(_) => format!("the class is {shown}, and only IN is served"),
            None => format!("expected a record type, not {shown}"),
        });
    };
    let is_common = [Rtype::TXT, Rtype::RRSIG, Rtype::NSEC, Rtype::NS, Rtype::A].contains(&rtype);
    let is_listed =
        || READABLE_TYPES.split(' ').any(|listed| rtype.to_mnemonic_str() == Some(listed));
    if generic || is_common || is_listed() {
        return Ok(rtype);
    }
    Err(format!("{shown} records are read only in the generic form `\\# LENGTH HEX` (RFC 3597)"))
}

/// The number that `word` stands for as field `index` of the data of an `rtype` record, if it is
/// a mnemonic (RFC 4034 sections 2.2, 3.2 and 5.3).
pub(super) fn number(rtype: Rtype, index: usize, word: &[u8]) -> Option<u8> {
    let table = match (rtype, index) {
        (Rtype::DS | Rtype::CDS | Rtype::RRSIG, 1) | (Rtype::DNSKEY | Rtype::CDNSKEY, 2) => {
            ALGORITHMS
        }
        (Rtype::DS | Rtype::CDS, 2) => DIGESTS,
        _ => return None,
    };
    let (_, number) = table.iter().find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()))?;
    Some(*number)
}
