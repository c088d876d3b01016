//! What the planner knows of a codec: its cost for each size of query.

use lwpir_codecs::internal::CodecDetails;
use lwpir_codecs::{Codec, Cost, Table};
use lwpir_schemes::Class;

pub struct Offer {
    /// The codec's place in its pool.
    pub codec: usize,
    /// The cost where each file is coded alone.
    pub alone: Cost,
    pub joined: Option<Joined>,
    /// The empty codec names no files.
    pub is_empty: bool,
}

/// A table codec on queries of 2 to `max_files` short files, which it codes as one string.
pub struct Joined {
    table: Table,
    file_bits: u64,
    pub max_files: u64,
    /// No size of query has a lower rate. None has a lower distortion either, but for `leftover`.
    pub floor: Cost,
    /// The bits after the last whole block are exact. On N files, that lowers the distortion by at
    /// most this over N.
    pub leftover: f64,
}

impl Offer {
    /// The offers of `codecs`, for queries that code up to `max_joined` files as one string.
    pub fn all(codecs: &[Codec], file_bits: u64, max_joined: u64) -> Vec<Self> {
        let mut offers = Vec::new();
        for (index, codec) in codecs.iter().enumerate() {
            // The LP can use a codec only if it has a finite cost, which media codecs do not.
            let Some(alone) = codec.cost(1, file_bits).filter(|cost| cost.rate.is_finite()) else {
                continue;
            };
            let joined = Joined::new(codec, file_bits, max_joined);
            offers.push(Self { codec: index, alone, joined, is_empty: codec.names_no_files() });
        }
        offers
    }

    /// Offers whose cost is the same for every size of query.
    pub fn from_costs(costs: impl IntoIterator<Item = Cost>) -> Vec<Self> {
        (costs.into_iter().enumerate())
            .map(|(codec, alone)| Self { codec, alone, joined: None, is_empty: alone.rate == 0.0 })
            .collect()
    }

    pub fn cost(&self, size: u64) -> Cost {
        match &self.joined {
            Some(joined) if (2..=joined.max_files).contains(&size) => {
                joined.table.cost(size * joined.file_bits)
            }
            _ => self.alone,
        }
    }

    /// The class of queries for `size` out of `files` files.
    pub fn class(&self, probability: f64, size: u64, files: u64) -> Class {
        let size = if self.is_empty { files } else { size };
        Class::new(probability, size, self.codec, self.cost(size))
    }
}

impl Joined {
    fn new(codec: &Codec, file_bits: u64, max_joined: u64) -> Option<Self> {
        let table = codec.joining_table()?;
        let joins = |files| files <= max_joined && codec.spans(files, file_bits);
        if file_bits == 0 || !joins(2) {
            return None;
        }
        // A binary search for the most files that are joined.
        let mut max_files = 2;
        for step in (0..=max_joined.ilog2()).rev().map(|bit| 1 << bit) {
            if joins(max_files + step) {
                max_files += step;
            }
        }

        // A string is some groups of whole blocks, and fewer than a block of exact bits.
        let block = u64::from(table.block());
        let groups = (block..=Table::MAX_GROUP_BITS.into()).step_by(block as usize);
        let rate = groups.map(|bits| table.cost(bits).rate).fold(1.0, f64::min);
        let distortion = table.cost(block).distortion;
        let leftover = distortion * (block - 1) as f64 / file_bits as f64;
        let floor = Cost { rate, distortion };
        Some(Self { table: table.clone(), file_bits, max_files, floor, leftover })
    }
}
