//! Decompression and the size limit.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use liblzma::stream::{CONCATENATED, Stream};

use crate::Error;

const BUFFER: usize = 64 << 10;
const HEAD: u64 = 512;
/// `xz -9` needs 65 MiB; a header may ask for gigabytes.
const XZ_MEMORY: u64 = 256 << 20;

/// Opens a file or pipe, and unpacks it if it starts like gzip, bzip2 or xz.
///
/// Reading fails past `limit` unpacked bytes, and at the place where a stream is cut off. The
/// first `fill_buf` shows the first 512 bytes, or all there are, to tell formats apart.
pub fn open<P: AsRef<Path>>(path: P, limit: u64) -> Result<impl BufRead + Send + use<P>, Error> {
    open_path(path.as_ref(), limit)
}

pub(crate) fn open_path(path: &Path, limit: u64) -> Result<impl BufRead + Send + use<>, Error> {
    let file = path.display().to_string();
    let named = |error| Error::from_io(&file, error);
    let mut raw = File::open(path).map_err(named)?;
    let size = raw.metadata().map_err(named)?.len();
    let mut magic = Vec::new();
    raw.by_ref().take(10).read_to_end(&mut magic).map_err(named)?;
    let raw = BufReader::with_capacity(BUFFER, Cursor::new(magic.clone()).chain(raw));

    let (format, source): (_, Box<dyn Read + Send>) = match magic[..] {
        [0x1f, 0x8b, ..] => (Some("gzip"), Box::new(flate2::bufread::MultiGzDecoder::new(raw))),
        // An MRT timestamp of April 2005 also reads "BZh", so look at the block's magic too.
        [b'B', b'Z', b'h', b'1'..=b'9'] | [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
            (Some("bzip2"), Box::new(bzip2::bufread::MultiBzDecoder::new(raw)))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            let stream = Stream::new_stream_decoder(XZ_MEMORY, CONCATENATED);
            let stream = stream.map_err(|error| named(error.into()))?;
            (Some("xz"), Box::new(liblzma::bufread::XzDecoder::new_stream(raw, stream)))
        }
        [b'P', b'K', 3, 4, ..] => return Err(Error::Unsupported { file, format: "ZIP or Excel" }),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => return Err(Error::Unsupported { file, format: "zstd" }),
        _ if size > limit => return Err(Error::TooLarge { file, limit }),
        _ => (None, Box::new(raw)),
    };

    let mut checked = Checked { source, file, format, limit, total: 0, failure: None };
    let mut head = Vec::new();
    // `Checked` keeps a failure, so the caller meets it after the bytes that came before it.
    let _ = checked.by_ref().take(HEAD).read_to_end(&mut head);
    Ok(Cursor::new(head).chain(BufReader::with_capacity(BUFFER, checked)))
}

/// A reader that enforces the size limit, and puts the file's name in its errors.
struct Checked {
    source: Box<dyn Read + Send>,
    file: String,
    format: Option<&'static str>,
    limit: u64,
    total: u64,
    failure: Option<Error>,
}

impl Checked {
    fn explain(&self, error: io::Error) -> Error {
        let file = self.file.clone();
        match self.format.filter(|_| error.raw_os_error().is_none()) {
            None => Error::from_io(&file, error),
            Some(format) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Error::CutOff { file, format }
            }
            Some(format) => Error::Damaged { file, format, message: error.to_string() },
        }
    }
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let Some(failure) = &self.failure {
                return Err(failure.clone().into());
            }
            match self.source.read(buffer) {
                Ok(count) if count as u64 <= self.limit - self.total => {
                    self.total += count as u64;
                    return Ok(count);
                }
                Ok(_) => {
                    let file = self.file.clone();
                    self.failure = Some(Error::TooLarge { file, limit: self.limit });
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => self.failure = Some(self.explain(error)),
            }
        }
    }
}
