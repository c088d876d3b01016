//! From a stream of any length to numbered lines of text.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};

use encoding_rs::{self as pages, Decoder, DecoderResult, Encoding};
use flate2::read::MultiGzDecoder;

use super::{SheetError, at};

/// The longest line, or row of a table.
pub(super) const MAX_LINE_BYTES: usize = 1 << 20;
const CHUNK_BYTES: u64 = 64 << 10;
/// A sample has at most so many lines, and ends with the one that passes so many bytes.
const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 4 << 20;

#[derive(Clone, Debug)]
pub(super) struct Line {
    pub number: u64,
    pub text: String,
}

pub(super) struct Lines<'a> {
    input: Box<dyn Read + 'a>,
    decoder: Decoder,
    /// Text that has been decoded. The next line starts at `start`.
    text: String,
    start: usize,
    rest: Rest,
    /// The byte that ends a line.
    ending: char,
    count: u64,
    sampled: VecDeque<Line>,
}

/// What follows the text that has been decoded.
#[derive(Clone, Copy, PartialEq)]
enum Rest {
    Unread,
    Nothing,
    Undecodable,
}

impl<'a> Lines<'a> {
    /// `label` names the encoding of a file that does not show its own.
    pub fn open(input: impl Read + 'a, label: Option<&str>) -> Result<Self, SheetError> {
        let (mut start, mut input) = peek(Box::new(input))?;
        if start.starts_with(b"\x1f\x8b") {
            (start, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
        }
        let encoding = encoding_of(&start, label)?;
        let sample = encoding.decode(&start).0;
        let has_old_mac_endings = sample.matches('\r').count() > 2 * sample.matches('\n').count();
        Ok(Self {
            input,
            decoder: encoding.new_decoder(),
            text: String::new(),
            start: 0,
            rest: Rest::Unread,
            ending: if has_old_mac_endings && !sample.contains("\r\n") { '\r' } else { '\n' },
            count: 0,
            sampled: VecDeque::new(),
        })
    }

    /// The first lines, which [`Self::next`] still gives.
    pub fn sample(&mut self) -> Result<Vec<Line>, SheetError> {
        let mut bytes = 0;
        let mut filled = 0;
        while filled < SAMPLE_LINES && bytes < SAMPLE_BYTES {
            let Some(line) = self.read()? else { break };
            bytes += line.text.len() + size_of::<Line>();
            filled += usize::from(!line.text.trim().is_empty());
            self.sampled.push_back(line);
        }
        Ok(self.sampled.iter().cloned().collect())
    }

    pub fn next(&mut self) -> Result<Option<Line>, SheetError> {
        self.sampled.pop_front().map_or_else(|| self.read(), |line| Ok(Some(line)))
    }

    /// The next line that is not blank.
    pub fn next_filled(&mut self) -> Result<Option<Line>, SheetError> {
        loop {
            match self.next()? {
                Some(line) if line.text.trim().is_empty() => {}
                other => return Ok(other),
            }
        }
    }

    fn read(&mut self) -> Result<Option<Line>, SheetError> {
        let number = self.count + 1;
        let length = loop {
            let waiting = &self.text[self.start..];
            let end = waiting.find(self.ending);
            if end.unwrap_or(waiting.len()) > MAX_LINE_BYTES {
                return Err(at(number, format_args!("it is longer than {MAX_LINE_BYTES} bytes")));
            }
            match (end, self.rest) {
                (Some(end), _) => break end + 1,
                (None, Rest::Unread) => self.decode_more()?,
                (None, Rest::Nothing) if waiting.is_empty() => return Ok(None),
                (None, Rest::Nothing) => break waiting.len(),
                (None, Rest::Undecodable) => return Err(self.undecodable(number)),
            }
        };
        let text = &self.text[self.start..][..length];
        if text.contains('\0') {
            return Err(at(number, "it is not text; save the file as CSV in UTF-8"));
        }
        // Old Windows tools end a file with Ctrl-Z, and files that were joined keep their marks.
        let text = text.trim_end_matches(['\n', '\r', '\u{1a}']).trim_start_matches('\u{feff}');
        self.start += length;
        self.count = number;
        Ok(Some(Line { number, text: text.to_owned() }))
    }

    fn decode_more(&mut self) -> Result<(), SheetError> {
        self.text.drain(..std::mem::take(&mut self.start));
        let chunk = read_chunk(&mut self.input)?;
        let room = self.decoder.max_utf8_buffer_length_without_replacement(chunk.len());
        self.text.reserve(room.expect("a chunk is short"));
        let is_last = chunk.is_empty();
        let (result, _) =
            self.decoder.decode_to_string_without_replacement(&chunk, &mut self.text, is_last);
        self.rest = match result {
            DecoderResult::InputEmpty if is_last => Rest::Nothing,
            DecoderResult::InputEmpty => Rest::Unread,
            _ => Rest::Undecodable,
        };
        Ok(())
    }

    /// A file does not record its code page, and a wrong guess would give keys that nobody finds.
    fn undecodable(&self, line: u64) -> SheetError {
        let cause = format!(
            "it is not valid {}. Save the file as UTF-8, or name its encoding, as in \
             --encoding windows-1252",
            self.decoder.encoding().name()
        );
        at(line, cause)
    }
}

fn read_chunk(input: &mut dyn Read) -> Result<Vec<u8>, SheetError> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES as usize);
    match input.take(CHUNK_BYTES).read_to_end(&mut chunk) {
        Ok(_) => Ok(chunk),
        Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
            Err(SheetError("it is cut off".to_owned()))
        }
        Err(cause) => Err(SheetError(cause.to_string())),
    }
}

/// The start of `input`, and all of it.
fn peek<'a>(mut input: Box<dyn Read + 'a>) -> Result<(Vec<u8>, Box<dyn Read + 'a>), SheetError> {
    let start = read_chunk(&mut input)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

fn encoding_of(start: &[u8], label: Option<&str>) -> Result<&'static Encoding, SheetError> {
    if start.starts_with(b"PK\x03\x04") || start.starts_with(b"\xd0\xcf\x11\xe0") {
        let cause = "it is a spreadsheet workbook or a zip archive; save it as CSV, or unpack it";
        return Err(SheetError(cause.to_owned()));
    }
    if let Some(label) = label {
        let unknown = || SheetError(format!("{label:?} is no known encoding; try windows-1252"));
        return Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown);
    }
    // Separators and line ends have a zero high byte in UTF-16. A mark overrides this guess.
    let zeros_from = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    Ok(match (zeros_from(0), zeros_from(1)) {
        (even, odd) if 32 * (even + odd) <= start.len() => pages::UTF_8,
        (even, odd) if even > odd => pages::UTF_16BE,
        _ => pages::UTF_16LE,
    })
}
