use domain::base::iana::Class;
use domain::base::name::ToLabelIter;
use domain::base::rdata::ComposeRecordData;
use domain::zonefile::inplace::{self, Entry, Zonefile};

use super::entries::Entries;
use crate::name::Name;
use crate::record::Record;
use crate::rtype::Rtype;

/// The most record data that still leaves a message room for a question and a TSIG record.
const MAX_DATA: usize = u16::MAX as usize - 1024;

/// A mistake in a zone file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{line}: {reason}")]
#[non_exhaustive]
pub struct SyntaxError {
    /// The line on which the faulty record or directive starts, from 1.
    pub line: usize,
    /// What is wrong.
    pub reason: String,
}

/// Gives each record of `text` to `each`, whose refusal is reported with the record's line.
/// Relative names stand under `origin` until an `$ORIGIN` line says otherwise.
///
/// Times may have units, as in `1h30m`, and DNSSEC algorithms may be named, as in `ED25519`.
/// `$INCLUDE` and `$GENERATE` are refused.
pub fn read(
    text: &str,
    origin: Option<&Name>,
    mut each: impl FnMut(Record<'_>) -> Result<(), String>,
) -> Result<(), SyntaxError> {
    // The parser gets one entry at a time, so it never holds a second copy of the file.
    let mut parser = Zonefile::with_capacity(text.len().min(64 << 10));
    parser.set_default_class(Class::IN);
    let mut origin = origin.map(Name::to_string);
    if let Some(Ok(origin)) = origin.as_deref().map(str::parse) {
        parser.set_origin(origin);
    }
    let mut entries = Entries::new(text);
    let mut line = Vec::new();
    let mut owner = Vec::new();
    let mut data = Vec::new();
    let mut read_all = || {
        while entries.next(origin.as_deref(), &mut line)? {
            parser.extend_from_slice(&line);
            let entry = parser.next_entry();
            let entry =
                entry.map_err(|error| explain(&error, &entries.excerpt(), origin.is_some()))?;
            let Some(Entry::Record(record)) = entry else {
                let name = parser
                    .origin()
                    .ok()
                    .and_then(|name| Some(Name::split_from(name.as_slice())?.0));
                origin = name.map(|name| name.to_string());
                continue;
            };
            owner.clear();
            data.clear();
            for label in record.owner().iter_labels() {
                let Ok(()) = label.compose(&mut owner);
            }
            let Ok(()) = record.data().compose_canonical_rdata(&mut data);
            let (owner, _) = Name::split_from(&owner).ok_or("the name is empty or too long")?;
            let rtype = Rtype(record.rtype().to_int());
            let record = Record::new(owner, rtype, record.ttl().as_secs(), &data);
            if data.len() > MAX_DATA {
                return Err("the record is too long for a DNS message".into());
            }
            if !record.is_sound() {
                return Err(format!("a zone cannot hold this {rtype} record"));
            }
            each(record)?;
        }
        Ok(())
    };
    read_all().map_err(|mut reason: String| {
        if entries.excerpt().contains('\u{a0}') {
            reason += "; the line has a no-break space";
        }
        SyntaxError { line: entries.first_line(), reason }
    })
}

/// The parser's own words, without its position, which is one in the respelled entry.
fn explain(error: &inplace::Error, entry: &str, has_origin: bool) -> String {
    let message = error.to_string().replace(char::is_control, " ");
    let reason = message.trim_start_matches(|c: char| c.is_ascii_digit() || ": ".contains(c));
    let hint = if has_origin { "" } else { "; a relative name needs an $ORIGIN line before it" };
    format!("{reason}, in `{entry}`{hint}")
}
