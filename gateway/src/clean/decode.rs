//! A page in any encoding, as UTF-8. In UTF-16 or ISO-2022-JP, a tag would get past the tokenizer.

use std::io::{self, Cursor, Read};

use encoding_rs::{Decoder, Encoding};

const PIECE_BYTES: usize = 16 << 10;
/// The tokenizer holds a whole word while it waits to see whether that is the name of a tag.
const MAX_WORD_BYTES: usize = 8 << 20;

pub(super) struct Utf8Reader<R> {
    source: R,
    /// None after the end.
    decoder: Option<Decoder>,
    decoded: Cursor<Vec<u8>>,
    word_bytes: usize,
}

impl<R: Read> Utf8Reader<R> {
    /// A byte order mark wins over `encoding`, as it does in a browser.
    pub fn new(source: R, encoding: &'static Encoding) -> Self {
        let decoder = Some(encoding.new_decoder());
        Self { source, decoder, decoded: Cursor::default(), word_bytes: 0 }
    }

    fn decode_piece(&mut self, mut decoder: Decoder) -> io::Result<()> {
        let mut piece = Vec::with_capacity(PIECE_BYTES);
        self.source.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut piece)?;
        let is_last = piece.len() < PIECE_BYTES;
        let room = decoder.max_utf8_buffer_length(piece.len()).expect("a piece is small");
        let mut text = String::with_capacity(room);
        // With that room it takes the whole piece, and it replaces what is malformed.
        let _ = decoder.decode_to_string(&piece, &mut text, is_last);

        let is_one_word = text.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_".contains(&c));
        self.word_bytes = if is_one_word { self.word_bytes + text.len() } else { 0 };
        if self.word_bytes > MAX_WORD_BYTES {
            return Err(io::Error::other("the page has a word of more than 8 MiB"));
        }
        self.decoded = Cursor::new(text.into_bytes());
        self.decoder = (!is_last).then_some(decoder);
        Ok(())
    }
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.decoded.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let Some(decoder) = self.decoder.take() else { return Ok(0) };
            self.decode_piece(decoder)?;
        }
    }
}
