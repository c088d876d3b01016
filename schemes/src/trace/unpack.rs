//! From a file's bytes to its text, which may be gzipped in whole or in part.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::ControlFlow;

use flate2::bufread::GzDecoder;

use crate::sheet::{self, SheetError};

/// Bounds what a small gzipped file can cost.
const MAX_LOG_BYTES: u64 = 4 << 30;
/// Web servers refuse a request line of more than 8 KiB.
const MAX_LINE_BYTES: usize = 64 << 10;
/// Servers escape control bytes, so no log has these in its text.
const GZIP_START: &[u8] = b"\x1f\x8b\x08";

/// Visits each line that is not empty. A line that is too long for a log is visited as junk.
pub(super) fn each_line(
    bytes: &[u8],
    mut visit: impl FnMut(&[u8]) -> ControlFlow<()>,
) -> Result<(), SheetError> {
    let mut log =
        BufReader::with_capacity(MAX_LINE_BYTES, Unzipped::new(bytes).take(MAX_LOG_BYTES));
    let mut line = Vec::new();
    while read_line(&mut log, &mut line).map_err(damaged)? {
        // Such data may follow a plain log, whose other half would be lost without a word.
        if let Some(cause) = other_packing(&line) {
            return Err(SheetError(cause));
        }
        let text = match line.len() > MAX_LINE_BYTES {
            true => b"(a line that is too long)",
            false => line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line),
        };
        if !text.trim_ascii().is_empty() && visit(text).is_break() {
            return Ok(());
        }
    }
    if log.get_ref().limit() == 0 { Err(too_long(MAX_LOG_BYTES)) } else { Ok(()) }
}

/// Keeps at most one byte more than the limit. Returns false at the end of the log.
fn read_line(log: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    loop {
        let waiting = log.fill_buf()?;
        if waiting.is_empty() {
            return Ok(!line.is_empty());
        }
        let end = memchr::memchr2(b'\n', b'\r', waiting);
        let part = &waiting[..end.unwrap_or(waiting.len())];
        let room = MAX_LINE_BYTES + 1 - line.len();
        match memchr::memchr(0, part) {
            None => line.extend_from_slice(&part[..part.len().min(room)]),
            // A log that is emptied under a running server starts with a hole of zeros.
            Some(_) => line.extend(part.iter().filter(|&&byte| byte != 0).take(room)),
        }
        let used = part.len() + usize::from(end.is_some());
        log.consume(used);
        if end.is_some() {
            return Ok(true);
        }
    }
}

pub(crate) fn other_packing(start: &[u8]) -> Option<String> {
    let (packing, tool) = match start {
        [0x28, 0xb5, 0x2f, 0xfd, ..] => ("zstd", "zstdcat"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => ("xz", "xzcat"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..] => ("bzip2", "bzcat"),
        [0x04, 0x22, 0x4d, 0x18, ..] => ("lz4", "lz4cat"),
        _ => return None,
    };
    Some(format!("it is compressed with {packing}, and only gzip is read; unpack it with {tool}"))
}

/// PowerShell saves what it filters as UTF-16.
pub(super) fn from_utf_16(bytes: &[u8]) -> Cow<'_, [u8]> {
    match encoding_rs::Encoding::for_bom(bytes) {
        Some((encoding, _)) if encoding != encoding_rs::UTF_8 => {
            encoding.decode(bytes).0.into_owned().into_bytes().into()
        }
        _ => bytes.into(),
    }
}

pub(crate) fn whole_table(bytes: &[u8]) -> Result<Cow<'_, [u8]>, SheetError> {
    if !bytes.starts_with(GZIP_START) {
        return Ok(bytes.into());
    }
    let limit = sheet::MAX_FILE_BYTES as u64;
    let mut table = Vec::new();
    Unzipped::new(bytes).take(limit + 1).read_to_end(&mut table).map_err(damaged)?;
    if table.len() as u64 > limit { Err(too_long(limit)) } else { Ok(table.into()) }
}

/// The text of logs that were joined with `cat`, of which the older ones may be gzipped.
enum Unzipped<'a> {
    Plain { text: io::Chain<&'a [u8], &'a [u8]>, rest: &'a [u8] },
    Gzipped(Box<GzDecoder<&'a [u8]>>),
}

impl<'a> Unzipped<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        if bytes.starts_with(GZIP_START) {
            return Self::Gzipped(Box::new(GzDecoder::new(bytes)));
        }
        let end = memchr::memmem::find(bytes, GZIP_START).unwrap_or(bytes.len());
        let (text, rest) = bytes.split_at(end);
        // A log that is still being written may end inside a line.
        let line_end: &[u8] = if rest.is_empty() { b"" } else { b"\n" };
        Self::Plain { text: text.chain(line_end), rest }
    }
}

impl Read for Unzipped<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, rest) = match self {
                Self::Plain { text, rest } => (text.read(buffer)?, *rest),
                Self::Gzipped(member) => (member.read(buffer)?, *member.get_ref()),
            };
            if count > 0 || buffer.is_empty() || rest.is_empty() {
                return Ok(count);
            }
            *self = Self::new(rest);
        }
    }
}

fn damaged(error: io::Error) -> SheetError {
    SheetError(format!("its gzip data is damaged or cut short: {error}"))
}

fn too_long(limit: u64) -> SheetError {
    SheetError(format!("it unpacks to more than {} MiB; use a part of it", limit >> 20))
}
