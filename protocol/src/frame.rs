//! A reply is a sequence of frames. Each has a LEB128 header, which is twice its length, plus one
//! if it holds a control message and not data.

use bytes::{Buf, Bytes};
use lwpir_codecs::internal::leb128::{self, Step};
use lwpir_schemes::internal::{format, write_length};

use crate::internal::{Control, Version};
use crate::message::MAX_CONTROL_BYTES;

const MAX_HEADER_BYTES: u32 = 5;

/// A part of a reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// The next bytes of the catalog or the answer. Where one frame ends means nothing.
    Data(Bytes),
    /// A message about the reply.
    Control(Control),
}

impl Frame {
    /// The bytes that go before `length` bytes of data.
    pub fn data_header(length: usize) -> Bytes {
        let mut header = Vec::new();
        write_length(2 * length as u64, &mut header);
        header.into()
    }

    /// The whole frame that holds `message`.
    pub fn control(message: &Control) -> Bytes {
        let body = format::encode(message);
        let mut frame = Vec::new();
        write_length(2 * body.len() as u64 + 1, &mut frame);
        frame.extend(body);
        frame.into()
    }
}

/// Bytes that are no frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FrameError(&'static str);

/// Finds the frames in a stream that arrives in chunks. It passes data on without holding it, so
/// its memory is bounded by one control message.
#[derive(Debug)]
pub struct FrameReader {
    version: Version,
    state: State,
}

#[derive(Debug)]
enum State {
    Header(leb128::Reader),
    Data { left: u64 },
    Control { body: Vec<u8>, length: usize },
}

impl Default for State {
    fn default() -> Self {
        Self::Header(leb128::Reader::new(MAX_HEADER_BYTES))
    }
}

impl State {
    fn after(header: u64) -> Result<Self, FrameError> {
        match (header / 2, header % 2) {
            // Empty frames would let a server look alive without end.
            (0, _) => Err(FrameError("a frame is empty")),
            (left, 0) => Ok(Self::Data { left }),
            (length, _) if length > MAX_CONTROL_BYTES as u64 => {
                Err(FrameError("a message is too long"))
            }
            (length, _) => Ok(Self::Control { body: Vec::new(), length: length as usize }),
        }
    }
}

impl FrameReader {
    /// A reader of the reply to a request of `version`.
    pub fn new(version: Version) -> Self {
        Self { version, state: State::default() }
    }

    /// Takes the next frame off `chunk`, or returns `None` once `chunk` is used up.
    pub fn read(&mut self, chunk: &mut Bytes) -> Result<Option<Frame>, FrameError> {
        while !chunk.is_empty() {
            match &mut self.state {
                State::Header(reader) => match reader.push(chunk.get_u8()) {
                    Step::More => {}
                    Step::Done(header) => self.state = State::after(header)?,
                    Step::TooLong => return Err(FrameError("a frame is too long")),
                },
                State::Data { left } => {
                    let data = chunk.split_to((*left).min(chunk.len() as u64) as usize);
                    *left -= data.len() as u64;
                    if *left == 0 {
                        self.state = State::default();
                    }
                    return Ok(Some(Frame::Data(data)));
                }
                State::Control { body, length } => {
                    body.extend(chunk.split_to(chunk.len().min(*length - body.len())));
                    if body.len() == *length {
                        let message = Control::decode(body, self.version)
                            .ok_or(FrameError("a message does not decode"))?;
                        self.state = State::default();
                        return Ok(Some(Frame::Control(message)));
                    }
                }
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Refusal;

    fn read_all(stream: &[u8], chunk_bytes: usize) -> Result<(Vec<u8>, Vec<Control>), FrameError> {
        let mut reader = FrameReader::new(Version::One);
        let mut data = Vec::new();
        let mut messages = Vec::new();
        for mut chunk in stream.chunks(chunk_bytes).map(Bytes::copy_from_slice) {
            while let Some(frame) = reader.read(&mut chunk)? {
                match frame {
                    Frame::Data(bytes) => data.extend(bytes),
                    Frame::Control(message) => messages.push(message),
                }
            }
        }
        Ok((data, messages))
    }

    #[test]
    fn a_reply_of_protocol_1_reads_the_same_however_it_is_cut() {
        let stream = [&[3, 2, 0xc8, 1][..], &[7; 100], &[3, 3, 5, 0, 6, 3, 4]].concat();
        let messages =
            vec![Control::Working, Control::Restart, Control::Refused(Refusal::Busy), Control::End];
        assert_eq!(Frame::data_header(100), stream[2..4]);
        assert_eq!(Frame::control(&messages[2]), stream[106..109]);
        for chunk_bytes in 1..stream.len() {
            assert_eq!(read_all(&stream, chunk_bytes), Ok((vec![7; 100], messages.clone())));
        }
    }

    #[test]
    fn garbage_is_refused() {
        for stream in [&[0][..], &[0xff; 6], &[0xff, 0x7f], &[3, 99]] {
            assert!(read_all(stream, 3).is_err(), "{stream:?}");
        }
    }
}
