//! The one place that knows bincode, and the versioned container of every stored file.

use std::fmt;
use std::io::Read;

use serde::de::{DeserializeOwned, Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

const MAGIC_BYTES: usize = 8;
const HEADER_BYTES: usize = MAGIC_BYTES + size_of::<u16>() + size_of::<u64>();
const CHECKSUM_BYTES: usize = 16;

/// Why bytes could not be read. Each message completes "the file …".
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The file is of another kind.
    #[error("is not an lwpir {0} file")]
    Foreign(&'static str),
    /// A later release wrote the file.
    #[error("has format version {0}, which this build does not know; upgrade lwpir")]
    UnknownVersion(u16),
    /// The file is shorter than its header says.
    #[error("is cut off")]
    CutOff,
    /// The checksum fails, or the contents are invalid.
    #[error("is damaged: {0}")]
    Damaged(String),
}

/// Serialises `value`, with no header.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, bincode::config::standard())
        .expect("our types hold nothing that bincode cannot write")
}

/// Reads what [`encode`] wrote, allocating about `LIMIT` bytes at most. Refuses trailing bytes.
pub fn decode<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> Result<T, FormatError> {
    match decode_start::<T, LIMIT>(bytes)? {
        (value, []) => Ok(value),
        _ => Err(FormatError::Damaged("bytes follow its end".to_owned())),
    }
}

/// As [`decode`], but returns the bytes that follow the value.
pub fn decode_start<T: DeserializeOwned, const LIMIT: usize>(
    bytes: &[u8],
) -> Result<(T, &[u8]), FormatError> {
    use bincode::error::DecodeError;
    let config = bincode::config::standard().with_limit::<LIMIT>();
    let cause = match bincode::serde::decode_from_slice(bytes, config) {
        Ok((value, used)) => return Ok((value, &bytes[used..])),
        Err(DecodeError::UnexpectedEnd { .. }) => return Err(FormatError::CutOff),
        Err(DecodeError::LimitExceeded) => format!("it claims more than {LIMIT} bytes"),
        Err(DecodeError::OtherString(cause)) => cause,
        Err(_) => "a field has an impossible value".to_owned(),
    };
    Err(FormatError::Damaged(cause))
}

/// The first `N` bytes of `hash`, of which there are 32.
pub fn start_of<const N: usize>(hash: blake3::Hash) -> [u8; N] {
    *hash.as_bytes().first_chunk().expect("a hash has 32 bytes")
}

/// For `deserialize_with`: a list of at most `MAX` items. An item can take far more memory than
/// [`decode`] counts for it.
pub fn at_most<'de, D: Deserializer<'de>, T: Deserialize<'de>, const MAX: usize>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    struct List<T> {
        max: usize,
        items: Vec<T>,
    }
    impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
            let Self { max, mut items } = self;
            while let Some(item) = list.next_element()? {
                if items.len() == max {
                    return Err(A::Error::custom(format!("a list has more than {max} items")));
                }
                items.push(item);
            }
            Ok(items)
        }
    }
    deserializer.deserialize_seq(List { max: MAX, items: Vec::new() })
}

/// A kind of stored file: magic, version, body length, bincode body, checksum.
///
/// To change a format, raise its version, and let its reader match on the version that
/// [`Container::unseal`] returns. Keep a fixture of every version in the tests.
#[derive(Clone, Copy, Debug)]
pub struct Container {
    name: &'static str,
    magic: [u8; MAGIC_BYTES],
    version: u16,
}

impl Container {
    /// `name` is what messages call such a file, and `version` is the newest. Versions start at 1.
    pub const fn new(name: &'static str, magic: [u8; MAGIC_BYTES], version: u16) -> Self {
        Self { name, magic, version }
    }

    /// Whether `bytes` begin as this kind of file does.
    pub fn matches(&self, bytes: &[u8]) -> bool {
        bytes.starts_with(&self.magic)
    }

    /// The file that holds `value`, in the newest version.
    pub fn seal<T: Serialize>(&self, value: &T) -> Vec<u8> {
        self.seal_as(self.version, value)
    }

    /// The file that holds `value`, which has the layout of an earlier `version`.
    pub fn seal_as<T: Serialize>(&self, version: u16, value: &T) -> Vec<u8> {
        let body = encode(value);
        let length = (body.len() as u64).to_le_bytes();
        let mut file = [&self.magic[..], &version.to_le_bytes(), &length, &body].concat();
        file.extend(checksum(&file));
        file
    }

    /// The value in `file`, for a format whose versions all have one layout. It allocates about
    /// `LIMIT` bytes at most.
    pub fn open<T: DeserializeOwned, const LIMIT: usize>(
        &self,
        file: &[u8],
    ) -> Result<T, FormatError> {
        decode::<T, LIMIT>(self.unseal(file)?.1)
    }

    /// As [`Self::open`], for a file that goes on after its checksum. It reads no further.
    pub fn open_start<T: DeserializeOwned, const LIMIT: usize>(
        &self,
        file: &mut impl Read,
    ) -> Result<T, FormatError> {
        let mut start = vec![0; HEADER_BYTES];
        file.read_exact(&mut start).map_err(|_| FormatError::CutOff)?;
        let length = u64::from_le_bytes(*start.last_chunk().expect("a header ends in its length"));
        // The length is not checked yet, so it must not decide how much memory is taken.
        let mut rest = file.take(length.min(LIMIT as u64) + CHECKSUM_BYTES as u64);
        rest.read_to_end(&mut start).map_err(|_| FormatError::CutOff)?;
        self.open::<T, LIMIT>(&start)
    }

    /// The version and the checked body of `file`, which may be of any version up to the newest.
    pub fn unseal<'a>(&self, file: &'a [u8]) -> Result<(u16, &'a [u8]), FormatError> {
        let Some(rest) = file.strip_prefix(&self.magic) else {
            let is_start_of_magic = !file.is_empty() && self.magic.starts_with(file);
            return Err(match is_start_of_magic {
                true => FormatError::CutOff,
                false => FormatError::Foreign(self.name),
            });
        };
        let (version, rest) = rest.split_first_chunk().ok_or(FormatError::CutOff)?;
        let version = u16::from_le_bytes(*version);
        if !(1..=self.version).contains(&version) {
            return Err(FormatError::UnknownVersion(version));
        }
        let (length, rest) = rest.split_first_chunk().ok_or(FormatError::CutOff)?;
        let (body, stored) =
            rest.split_last_chunk::<CHECKSUM_BYTES>().ok_or(FormatError::CutOff)?;
        // The checksum would fail too, but "cut off" tells the user more than "damaged".
        if (body.len() as u64) < u64::from_le_bytes(*length) {
            return Err(FormatError::CutOff);
        }
        if *stored != checksum(&file[..HEADER_BYTES + body.len()]) {
            return Err(FormatError::Damaged("its checksum is wrong".to_owned()));
        }
        Ok((version, body))
    }
}

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut checksum = [0; CHECKSUM_BYTES];
    blake3::Hasher::new().update(bytes).finalize_xof().fill(&mut checksum);
    checksum
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOTE: Container = Container::new("note", *b"LWPIRtst", 1);

    #[test]
    fn every_cut_and_every_flipped_bit_is_refused() {
        let file = NOTE.seal(&"hello");
        assert_eq!(NOTE.open::<String, 64>(&file).unwrap(), "hello");
        for length in 1..file.len() {
            assert_eq!(NOTE.open::<String, 64>(&file[..length]), Err(FormatError::CutOff));
        }
        for bit in 0..8 * file.len() {
            let mut damaged = file.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(NOTE.open::<String, 64>(&damaged).is_err());
        }
    }

    #[test]
    fn foreign_and_later_files_are_named() {
        assert_eq!(NOTE.open::<u8, 8>(b"GIF89a"), Err(FormatError::Foreign("note")));
        let later = Container { version: 2, ..NOTE }.seal(&0u8);
        assert_eq!(NOTE.open::<u8, 8>(&later), Err(FormatError::UnknownVersion(2)));
    }

    #[test]
    fn a_later_build_reads_an_earlier_version() {
        let later = Container { version: 2, ..NOTE };
        assert_eq!(later.unseal(&NOTE.seal(&7u8)), Ok((1, &[7][..])));
        assert_eq!(later.seal_as(1, &7u8), NOTE.seal(&7u8));
    }

    #[test]
    fn trailing_bytes_and_huge_claims_are_refused() {
        assert!(decode::<u8, 8>(&[1, 2]).is_err());
        let claim = encode(&(1u64 << 60));
        assert!(matches!(decode::<String, 64>(&claim), Err(FormatError::Damaged(_))));
    }
}
