//! What the planner knows of a codec: its cost for each size of query.

use lwpir_codecs::{Codec, Cost, Table};
use lwpir_schemes::Class;

pub struct Offer {
    /// The codec's place in its pool.
    pub codec: usize,
    /// The cost where each file is coded alone.
    pub alone: Cost,
    pub joint: Option<Joint>,
    /// The empty codec names no files.
    pub is_empty: bool,
}

/// A table on queries of 2 to `most` short files, which it codes as one string.
pub struct Joint {
    table: Table,
    file_bits: u64,
    pub most: u64,
    /// No size has a lower rate, and none a distortion below this one less `leftover` / N.
    pub floor: Cost,
    pub leftover: f64,
}

impl Offer {
    /// The offers of `codecs`, for queries that code up to `most_joined` files as one string.
    pub fn all(codecs: &[Codec], file_bits: u64, most_joined: u64) -> Vec<Self> {
        let offer = |(index, codec): (usize, &Codec)| {
            Some(Self {
                codec: index,
                alone: codec.cost(1, file_bits).filter(|cost| cost.rate.is_finite())?,
                joint: Joint::new(codec, file_bits, most_joined),
                is_empty: codec.names_no_files(),
            })
        };
        codecs.iter().enumerate().filter_map(offer).collect()
    }

    /// Offers whose cost is the same for every size of query.
    pub fn from_costs(costs: impl IntoIterator<Item = Cost>) -> Vec<Self> {
        let offer = |(codec, alone): (usize, Cost)| {
            let is_empty = alone.rate == 0.0;
            Self { codec, alone, joint: None, is_empty }
        };
        costs.into_iter().enumerate().map(offer).collect()
    }

    pub fn cost(&self, size: u64) -> Cost {
        match &self.joint {
            Some(joint) if (2..=joint.most).contains(&size) => {
                joint.table.cost(size * joint.file_bits)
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

impl Joint {
    fn new(codec: &Codec, file_bits: u64, most_joined: u64) -> Option<Self> {
        let table = codec.joining_table()?;
        let joins = |files| files <= most_joined && codec.spans(files, file_bits);
        if file_bits == 0 || !joins(2) {
            return None;
        }
        let steps = (0..=most_joined.ilog2()).rev().map(|bit| 1 << bit);
        let most = steps.fold(2, |most, step| if joins(most + step) { most + step } else { most });

        // A string is some groups of whole blocks, and fewer than a block of exact bits.
        let block = u64::from(table.block());
        let groups = (block..=Table::MAX_GROUP_BITS.into()).step_by(block as usize);
        let rate = groups.map(|bits| table.cost(bits).rate).fold(1.0, f64::min);
        let distortion = table.cost(block).distortion;
        let leftover = distortion * (block - 1) as f64 / file_bits as f64;
        let floor = Cost { rate, distortion };
        Some(Self { table: table.clone(), file_bits, most, floor, leftover })
    }
}
