use dns_wire::Rtype;

/// Why records are not a zone.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant")]
pub enum ZoneError {
    #[error("there is no SOA record; a zone starts with one")]
    NoSoa,
    #[error("there are two different SOA records; keep one zone in each file")]
    TwoSoas,
    #[error("{0} lies outside the zone {1}; remove the record, or check $ORIGIN")]
    Outside(String, String),
    #[error("{0} has a CNAME record beside others; remove one or the other")]
    CnameBesideData(String),
    #[error("{0} records cannot be served")]
    Unsupported(Rtype),
    #[error("the data of the {0} record is malformed")]
    Malformed(Rtype),
    #[error("the zone takes more than 2 GiB; delegate parts of it")]
    TooLarge,
}
