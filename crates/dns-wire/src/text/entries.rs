//! Splits a zone file into entries, and respells what BIND allows beyond RFC 1035.

use std::io::Write;

use domain::base::iana::Rtype;

use super::mnemonics;

/// The types in whose data `@` and dots are plain text.
const TEXT_TYPES: [Rtype; 3] = [Rtype::TXT, Rtype::HINFO, Rtype::CAA];

/// The entries of a file: its directives and records, without comments and parentheses.
pub(super) struct Entries<'a> {
    rest: &'a [u8],
    line: usize,
    words: Vec<&'a [u8]>,
    /// Whether the entry leaves out its owner.
    indented: bool,
    /// The line on which the entry starts.
    first_line: usize,
    /// Whether an earlier record has had an owner.
    has_owner: bool,
}

impl<'a> Entries<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let rest = text.strip_prefix('\u{feff}').unwrap_or(text).as_bytes();
        Self { rest, line: 1, words: Vec::new(), indented: false, first_line: 1, has_owner: false }
    }

    /// The line on which the last entry starts.
    pub(super) fn first_line(&self) -> usize {
        self.first_line
    }

    /// Replaces `out` with the next entry as one line of plain RFC 1035, if there is one.
    pub(super) fn next(&mut self, origin: Option<&str>, out: &mut Vec<u8>) -> Result<bool, String> {
        self.words.clear();
        while self.words.is_empty() && !self.rest.is_empty() {
            self.first_line = self.line;
            self.indented = matches!(self.rest, [b' ' | b'\t', ..]);
            self.split()?;
        }
        out.clear();
        if !self.words.is_empty() {
            self.has_owner |= !self.indented && !self.is_directive();
            self.respell(origin, out)?;
        }
        Ok(!out.is_empty())
    }

    fn split(&mut self) -> Result<(), &'static str> {
        let mut open = 0_usize;
        while let Some(&byte) = self.rest.first() {
            let mut length = 1;
            match byte {
                b' ' | b'\t' | b'\r' => {}
                b'\n' => self.line += 1,
                b'(' => open += 1,
                b')' => open = open.checked_sub(1).ok_or("this ')' closes nothing")?,
                b';' => length = self.rest.iter().take_while(|&&byte| byte != b'\n').count(),
                _ => {
                    length = word_length(self.rest)?;
                    self.words.push(&self.rest[..length]);
                }
            }
            self.rest = &self.rest[length..];
            if byte == b'\n' && open == 0 {
                break;
            }
        }
        if open == 0 { Ok(()) } else { Err("this '(' is never closed; is the file cut off?") }
    }

    fn is_directive(&self) -> bool {
        self.words[0].starts_with(b"$")
    }

    /// The type of the record, whose word is the one at `index`. A directive has none.
    fn record_type(&self, index: usize) -> Result<Option<Rtype>, String> {
        if self.is_directive() {
            return Ok(None);
        }
        let generic = self.words.get(index + 1).is_some_and(|&word| word == br"\#");
        let rtype = match self.words.get(index) {
            _ if !self.has_owner => {
                Err("the first record needs a name at the start of its line".into())
            }
            Some(word) => mnemonics::record_type(word, generic),
            None => Err("expected a record type".into()),
        };
        rtype.map(Some).map_err(|reason| format!("{reason}, in `{}`", self.excerpt()))
    }

    fn respell(&self, origin: Option<&str>, out: &mut Vec<u8>) -> Result<(), String> {
        let is = |index: usize, word: &str| {
            self.words.get(index).is_some_and(|own| own.eq_ignore_ascii_case(word.as_bytes()))
        };
        let directive = self.is_directive();
        if directive && !is(0, "$TTL") && !is(0, "$ORIGIN") {
            return Err(format!(
                "{} is not supported; write the records out, as named-compilezone does",
                self.words[0].escape_ascii()
            ));
        }
        // Between the owner and the type stand a class and a TTL, both optional, in any order.
        let start = usize::from(directive || !self.indented);
        let before_type = |&at: &usize| is(at, "IN") || self.words[at][0].is_ascii_digit();
        let type_at = start + (start..self.words.len()).take_while(before_type).count();
        let rtype = self.record_type(type_at)?;
        let has_timers = rtype == Some(Rtype::SOA) && !is(type_at + 1, r"\#");
        let has_text = rtype.is_some_and(|rtype| TEXT_TYPES.contains(&rtype));
        for (at, &word) in self.words.iter().enumerate() {
            out.extend((at > 0 || start == 0).then_some(b' '));
            let is_ttl = (start..type_at).contains(&at) && !is(at, "IN") && !is(0, "$ORIGIN");
            if is_ttl || has_timers && at > type_at + 3 {
                let limit = if is_ttl { i32::MAX.cast_unsigned() } else { u32::MAX };
                let seconds = seconds(word).filter(|&seconds| seconds <= limit);
                let wrong = || format!("{} is not a time such as 300 or 1h", word.escape_ascii());
                let _ = write!(out, "{}", seconds.ok_or_else(wrong)?);
            } else if let Some((rtype, index)) = rtype.zip(at.checked_sub(type_at + 1))
                && let Some(number) = mnemonics::number(rtype, index, word)
            {
                let _ = write!(out, "{number}");
            } else if has_text && at > type_at {
                escape_unicode(word, out);
            } else if word == b"@" {
                // The parser knows `@` only as an owner.
                out.extend(origin.ok_or("@ needs an $ORIGIN line before it")?.bytes());
            } else if has_empty_label(word) {
                return Err(format!("the name {} has an empty label", word.escape_ascii()));
            } else {
                escape_unicode(word, out);
            }
        }
        out.push(b'\n');
        Ok(())
    }

    /// The entry's first words, to show in an error.
    pub(super) fn excerpt(&self) -> String {
        let words = self.words.iter().map(|word| String::from_utf8_lossy(word));
        let text = words.take(12).collect::<Vec<_>>().join(" ").replace(char::is_control, " ");
        text.chars().take(120).collect()
    }
}

fn word_length(text: &[u8]) -> Result<usize, &'static str> {
    let quoted = text[0] == b'"';
    let mut at = usize::from(quoted);
    loop {
        match (text.get(at), quoted) {
            (Some(b'\\'), _) if text.get(at + 1).is_none_or(|&next| next == b'\n') => {
                return Err("the line ends in a backslash; use ( ) to continue it");
            }
            (Some(b'\\'), _) => at += 2,
            (Some(b'"'), true) => return Ok(at + 1),
            (None | Some(b'\n'), true) => return Err("this '\"' is not closed on its line"),
            (None | Some(b' ' | b'\t' | b'\r' | b'\n' | b';' | b'(' | b')' | b'"'), false) => {
                return Ok(at);
            }
            _ => at += 1,
        }
    }
}

fn has_empty_label(word: &[u8]) -> bool {
    let mut label_starts = true;
    let mut bytes = word.iter();
    while let Some(&byte) = bytes.next().filter(|_| word != b"." && word[0] != b'"') {
        if byte == b'\\' {
            bytes.next();
        } else if byte == b'.' && label_starts {
            return true;
        }
        label_starts = byte == b'.';
    }
    false
}

/// Reads `5400` or `1h30m`.
fn seconds(word: &[u8]) -> Option<u32> {
    let mut parts = word.split_inclusive(u8::is_ascii_alphabetic);
    parts.try_fold(0_u32, |sum, part| {
        let digits = part.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let unit = match part[digits..] {
            [] | [b's' | b'S'] => 1,
            [b'm' | b'M'] => 60,
            [b'h' | b'H'] => 3600,
            [b'd' | b'D'] => 86_400,
            [b'w' | b'W'] => 604_800,
            _ => return None,
        };
        let count: u32 = str::from_utf8(&part[..digits]).ok()?.parse().ok()?;
        sum.checked_add(count.checked_mul(unit)?)
    })
}

/// Appends `word` with its UTF-8 escaped byte by byte, which is how other servers take it.
fn escape_unicode(word: &[u8], out: &mut Vec<u8>) {
    if word.is_ascii() {
        out.extend_from_slice(word);
        return;
    }
    let mut escaped = false;
    for &byte in word {
        if byte.is_ascii() {
            out.push(byte);
        } else {
            let _ = write!(out, "{}{byte}", if escaped { "" } else { "\\" });
        }
        escaped = byte == b'\\' && !escaped;
    }
}
