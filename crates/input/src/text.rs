//! Encodings and line endings.

use std::io::{self, BufRead, Read};
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::bytes::open_path;
use crate::{Error, end_mark};

/// Like [`open`](crate::open), but gives UTF-8 without a byte-order mark, with `\n` line endings.
///
/// The file may be UTF-8 or UTF-16. Reading fails at any other bytes, since a legacy code page
/// can only be guessed.
pub fn open_text<P: AsRef<Path>>(
    path: P,
    limit: u64,
) -> Result<impl BufRead + Send + use<P>, Error> {
    let path = path.as_ref();
    Text::new(&path.display().to_string(), open_path(path, limit)?, StrayBytes::Refuse)
}

/// All of [`open_text`]. A file that lisp-tree generated is refused if it has lost its end.
pub fn read_text(path: impl AsRef<Path>, limit: u64) -> Result<String, Error> {
    let path = path.as_ref();
    let file = path.display().to_string();
    let text = io::read_to_string(open_text(path, limit)?);
    let text = text.map_err(|error| Error::from_io(&file, error))?;
    end_mark::check(&file, &text)?;
    Ok(text)
}

/// Decodes what [`open`](crate::open) returned as [`open_text`] does, but turns stray bytes
/// into U+FFFD. For formats whose values are all ASCII, so that only remarks can be changed.
pub fn decode_lossy<R: BufRead + Send>(
    name: &str,
    bytes: R,
) -> Result<impl BufRead + Send + use<R>, Error> {
    Text::new(name, bytes, StrayBytes::Replace)
}

/// The number, from 1, of the line that holds a byte.
pub fn line_of(text: &str, byte_offset: usize) -> usize {
    1 + text.bytes().take(byte_offset).filter(|&byte| byte == b'\n').count()
}

/// The encoding of a text. Without a byte-order mark, UTF-16 shows by the zero half of each ASCII character.
fn detect(head: &[u8]) -> &'static Encoding {
    let units = || head.chunks_exact(2).take(256);
    let mostly_zero = |half: usize| 2 * units().filter(|u| u[half] == 0).count() > units().count();
    match (Encoding::for_bom(head), mostly_zero(0), mostly_zero(1)) {
        (Some((encoding, _)), ..) => encoding,
        (None, true, false) => UTF_16BE,
        (None, false, true) => UTF_16LE,
        _ => UTF_8,
    }
}

/// What to do with bytes that are not valid in the file's encoding.
#[derive(Clone, Copy, PartialEq)]
enum StrayBytes {
    Refuse,
    Replace,
}

/// Decodes a source to UTF-8, one buffer at a time.
struct Text<R> {
    source: R,
    file: String,
    decoder: Decoder,
    stray_bytes: StrayBytes,
    /// The last buffer, with its own line endings.
    decoded: String,
    /// The same with `\n` line endings. The caller has read the first `taken` bytes.
    ready: Vec<u8>,
    taken: usize,
    line: usize,
    /// The last character was `\r`, so a `\n` that comes next ends the same line.
    after_return: bool,
    /// How the text ends, once that is known.
    end: Option<Result<(), Error>>,
}

impl<R: BufRead> Text<R> {
    fn new(file: &str, mut source: R, stray_bytes: StrayBytes) -> Result<Self, Error> {
        let head = source.fill_buf().map_err(|error| Error::from_io(file, error))?;
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(Error::Unsupported { file: file.to_owned(), format: "UTF-32" });
        }
        Ok(Self {
            decoder: detect(head).new_decoder_with_bom_removal(),
            source,
            file: file.to_owned(),
            stray_bytes,
            decoded: String::with_capacity(64 << 10),
            ready: Vec::new(),
            taken: 0,
            line: 1,
            after_return: false,
            end: None,
        })
    }

    fn refill(&mut self) -> io::Result<()> {
        let bytes = self.source.fill_buf()?;
        let last = bytes.is_empty();
        self.decoded.clear();
        let (result, used) =
            self.decoder.decode_to_string_without_replacement(bytes, &mut self.decoded, last);
        self.source.consume(used);
        self.unify_line_endings();

        let file = self.file.clone();
        let encoding = self.decoder.encoding().name();
        match result {
            DecoderResult::Malformed(..) if last && self.decoder.encoding() != UTF_8 => {
                self.end = Some(Err(Error::CutOff { file, format: "UTF-16" }));
            }
            DecoderResult::Malformed(..) if self.stray_bytes == StrayBytes::Replace => {
                self.ready.extend("\u{fffd}".bytes());
                self.after_return = false;
            }
            DecoderResult::Malformed(..) => {
                self.end = Some(Err(Error::Encoding { file, line: self.line, encoding }));
            }
            DecoderResult::InputEmpty if last => self.end = Some(Ok(())),
            _ => {}
        }
        Ok(())
    }

    fn unify_line_endings(&mut self) {
        self.ready.clear();
        self.taken = 0;
        for (index, mut piece) in self.decoded.split('\r').enumerate() {
            if index > 0 {
                self.ready.push(b'\n');
                self.after_return = true;
            }
            if !piece.is_empty() && std::mem::take(&mut self.after_return) {
                piece = piece.strip_prefix('\n').unwrap_or(piece);
            }
            self.ready.extend_from_slice(piece.as_bytes());
        }
        self.line += self.ready.iter().filter(|&&byte| byte == b'\n').count();
    }
}

impl<R: BufRead> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.taken == self.ready.len() {
            match &self.end {
                None => self.refill()?,
                Some(Ok(())) => break,
                Some(Err(error)) => return Err(error.clone().into()),
            }
        }
        Ok(&self.ready[self.taken..])
    }

    fn consume(&mut self, count: usize) {
        self.taken = self.ready.len().min(self.taken + count);
    }
}

impl<R: BufRead> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
