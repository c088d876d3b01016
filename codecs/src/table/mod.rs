//! Table codecs: quantisers on blocks of a few bits, repeated along a string.

mod bits;
mod codebook;
mod huffman;
pub(crate) mod known;
mod linear;
mod partition;
#[cfg(test)]
mod tests;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};

use self::bits::{Reader, Writer};
use crate::{Cost, DecodeError};

const MAX_NAME_BYTES: usize = 40;

/// A quantiser on short blocks: a partition with Huffman-coded output, a linear code, or a
/// codebook. Bits after the last whole block are sent as they are.
///
/// The word means a look-up table here. It has nothing to do with the sheets that hold a prior.
///
/// Clones share their look-up tables, which are built on first use. Deserialising a table and
/// asking its cost build none, so both are safe on a table from an untrusted source.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Stored")]
pub struct Table(Arc<Inner>);

struct Inner {
    stored: Stored,
    quantiser: Box<dyn Quantiser>,
}

#[derive(PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Stored {
    name: String,
    rule: Rule,
    /// Summed over all blocks. It is stored because counting takes up to 2^22 steps for each bit
    /// of the block; `Table::verify` counts again.
    wrong_bits: u64,
}

#[derive(PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Rule {
    Partition { cells: Vec<u8>, group: u32 },
    Linear { block: u32, rows: Vec<u32> },
    Codebook { block: u32, words: Vec<u32> },
}

trait Quantiser: Send + Sync {
    fn block(&self) -> u32;
    /// The mean encoded length of so many uniform blocks.
    fn mean_bits(&self, blocks: u64) -> f64;
    /// Summed over all 2^block inputs.
    fn count_wrong_bits(&self) -> u64;
    fn encode(&self, blocks: u64, input: &mut Reader, output: &mut Writer);
    fn decode(&self, blocks: u64, input: &mut Reader, output: &mut Writer);
}

/// A description that makes no table, or one over the size limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TableError(&'static str);

fn require(holds: bool, rule: &'static str) -> Result<(), TableError> {
    holds.then_some(()).ok_or(TableError(rule))
}

impl Table {
    /// The most source bits that one codeword stands for.
    pub const MAX_GROUP_BITS: u32 = huffman::MAX_WEIGHT_BITS;
    /// The longest block of a linear code.
    pub const MAX_LINEAR_BLOCK: u32 = 32;
    /// The most check bits of a linear code. Its encoder keeps 4 bytes for each syndrome: 4 MiB.
    pub const MAX_CHECK_BITS: u32 = 20;
    /// The longest block of a codebook. Its encoder keeps 2 bytes for each block: 8 MiB.
    pub const MAX_CODEBOOK_BLOCK: u32 = 22;
    /// The longest index into a codebook, which then takes at most 80 kB of a catalog.
    pub const MAX_INDEX_BITS: u32 = 14;

    /// Sends `cells[block]`, Huffman-coded `group` blocks at a time. A cell decodes to the
    /// majority of each bit over its members. Blocks have 1 to 8 bits.
    ///
    /// # Errors
    ///
    /// If the name is not 1 to 40 printable ASCII characters without spaces, or
    /// `cells` and `group` describe no partition within the limits.
    pub fn partition(name: &str, cells: Vec<u8>, group: u32) -> Result<Self, TableError> {
        Self::new(name.into(), Rule::Partition { cells, group }, None)
    }

    /// Sends the message of the nearest codeword of a systematic linear code. `rows[i]` holds the
    /// checks of message bit `i`, counted from the least significant.
    ///
    /// # Errors
    ///
    /// If the name is not 1 to 40 printable ASCII characters without spaces, or
    /// `block` and `rows` describe no code within the limits.
    pub fn linear(name: &str, block: u32, rows: Vec<u32>) -> Result<Self, TableError> {
        Self::new(name.into(), Rule::Linear { block, rows }, None)
    }

    /// Sends the index of the nearest of `words`, whose number is a power of two.
    ///
    /// # Errors
    ///
    /// If the name is not 1 to 40 printable ASCII characters without spaces, or
    /// `block` and `words` describe no codebook within the limits.
    pub fn codebook(name: &str, block: u32, words: Vec<u32>) -> Result<Self, TableError> {
        Self::new(name.into(), Rule::Codebook { block, words }, None)
    }

    fn new(name: String, rule: Rule, wrong_bits: Option<u64>) -> Result<Self, TableError> {
        require(
            (1..=MAX_NAME_BYTES).contains(&name.len())
                && name.bytes().all(|b| b.is_ascii_graphic()),
            "a table's name must be 1 to 40 printable ASCII characters, without spaces",
        )?;
        let quantiser: Box<dyn Quantiser> = match &rule {
            Rule::Partition { cells, group } => Box::new(partition::Partition::new(cells, *group)?),
            Rule::Linear { block, rows } => Box::new(linear::Linear::new(*block, rows)?),
            Rule::Codebook { block, words } => Box::new(codebook::Codebook::new(*block, words)?),
        };
        let wrong_bits = wrong_bits.unwrap_or_else(|| quantiser.count_wrong_bits());
        let all_bits = u64::from(quantiser.block()) << quantiser.block();
        require(wrong_bits <= all_bits / 2, "a table's distortion must be at most 1/2")?;
        Ok(Self(Arc::new(Inner { stored: Stored { name, rule, wrong_bits }, quantiser })))
    }

    /// Printable ASCII, without spaces.
    pub fn name(&self) -> &str {
        &self.0.stored.name
    }

    /// The length of a block, in bits.
    pub fn block(&self) -> u32 {
        self.0.quantiser.block()
    }

    /// The exact means on a uniform string of `bits` bits, before the encoding is filled up to a
    /// whole byte. The distortion of a deserialised table is its author's claim: see
    /// [`verify`](Self::verify).
    pub fn cost(&self, bits: u64) -> Cost {
        if bits == 0 {
            return Cost { rate: 1.0, distortion: 0.0 };
        }
        let (blocks, leftover) = self.split(bits);
        let wrong_in_block = self.0.stored.wrong_bits as f64 / (1u64 << self.block()) as f64;
        Cost {
            rate: (self.0.quantiser.mean_bits(blocks) + f64::from(leftover)) / bits as f64,
            distortion: blocks as f64 * wrong_in_block / bits as f64,
        }
    }

    /// Checks the stated distortion over all blocks, which may take a tenth of a second.
    ///
    /// # Errors
    ///
    /// If the table states another distortion than it has.
    pub fn verify(&self) -> Result<(), TableError> {
        let counted = self.0.quantiser.count_wrong_bits();
        require(counted == self.0.stored.wrong_bits, "the table misstates its distortion")
    }

    /// Encodes a string. The cost holds if its bits are uniform.
    pub fn encode(&self, whitened: &[u8]) -> Vec<u8> {
        let (blocks, leftover) = self.split(8 * whitened.len() as u64);
        let mut input = Reader::new(whitened);
        let mut output = Writer::with_capacity(whitened.len());
        self.0.quantiser.encode(blocks, &mut input, &mut output);
        output.write(input.read(leftover), leftover);
        output.finish()
    }

    /// Estimates the string of `len` bytes that gave `encoded`. Time and memory are in
    /// proportion to `len`, so the caller must bound it.
    ///
    /// # Errors
    ///
    /// If `encoded` is not the encoding of a string of that length.
    pub fn decode(&self, encoded: &[u8], len: usize) -> Result<Vec<u8>, DecodeError> {
        let (blocks, leftover) = self.split(8 * len as u64);
        let mut input = Reader::new(encoded);
        let mut output = Writer::with_capacity(len);
        self.0.quantiser.decode(blocks, &mut input, &mut output);
        output.write(input.read(leftover), leftover);
        input.finish()?;
        Ok(output.finish())
    }

    /// Whole blocks, and leftover bits.
    fn split(&self, bits: u64) -> (u64, u32) {
        let block = u64::from(self.block());
        (bits / block, (bits % block) as u32)
    }
}

impl TryFrom<Stored> for Table {
    type Error = TableError;

    fn try_from(stored: Stored) -> Result<Self, TableError> {
        Self::new(stored.name, stored.rule, Some(stored.wrong_bits))
    }
}

impl Serialize for Table {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.stored.serialize(serializer)
    }
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.0.stored == other.0.stored
    }
}

impl Eq for Table {}

impl Hash for Table {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.stored.hash(state);
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Table").field(&self.name()).finish()
    }
}
