//! The paper's response functions: a block becomes the number of its cell in a partition, and
//! the numbers are Huffman-coded in groups.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use super::bits::{Reader, Writer};
use super::huffman::{self, Code, MAX_WEIGHT_BITS};
use super::{Quantiser, TableError, require};

const MAX_BLOCK: u32 = 8;
/// Bounds a group's tables to about 600 kB.
const MAX_GROUP_WORDS: u64 = 1 << 15;

pub struct Partition {
    block: u32,
    cell_of: Vec<u8>,
    cells: Vec<Cell>,
    /// Groups of 1, 2, … blocks. A string is full groups, and at most one short one.
    groups: Vec<Group>,
}

struct Cell {
    size: u64,
    /// The majority of each bit, which is the estimate with the fewest wrong bits.
    centre: u8,
}

#[derive(Default)]
struct Group {
    mean_bits: OnceLock<f64>,
    code: OnceLock<Code>,
    centres: OnceLock<Vec<u64>>,
}

impl Partition {
    pub fn new(cell_of: &[u8], group: u32) -> Result<Self, TableError> {
        let block = cell_of.len().trailing_zeros();
        require(
            cell_of.len().is_power_of_two() && (1..=MAX_BLOCK).contains(&block),
            "a partition must list every block of 1 to 8 bits",
        )?;
        let count = cell_of.iter().max().map_or(0, |&last| usize::from(last) + 1);
        require(
            (1..=MAX_WEIGHT_BITS / block).contains(&group)
                && (count as u64).saturating_pow(group) <= MAX_GROUP_WORDS,
            "a group must cover 1 to 40 bits, in at most 32,768 words",
        )?;
        let mut members = vec![Vec::new(); count];
        (0..=u8::MAX).zip(cell_of).for_each(|(x, &cell)| members[usize::from(cell)].push(x));
        require(
            count >= 2 && members.iter().all(|cell| !cell.is_empty()),
            "a partition needs two or more cells, numbered without a gap",
        )?;
        Ok(Self {
            block,
            cell_of: cell_of.to_vec(),
            cells: members.iter().map(|members| Cell::new(members)).collect(),
            groups: (0..group).map(|_| Group::default()).collect(),
        })
    }

    /// The blocks in a group and the number of such groups: first the full ones, then the last.
    fn split(&self, blocks: u64) -> impl Iterator<Item = (usize, u64)> {
        let full = self.groups.len() as u64;
        [(full, blocks / full), (blocks % full, 1)]
            .into_iter()
            .filter(|&(size, count)| size > 0 && count > 0)
            .map(|(size, count)| (size as usize, count))
    }

    /// Folds the cells of each word of `size` blocks, in the order of the words' numbers.
    fn fold_words(&self, size: usize, start: u64, step: impl Fn(u64, &Cell) -> u64) -> Vec<u64> {
        (0..size).fold(vec![start], |words, _| {
            let step = &step;
            words.iter().flat_map(|&word| self.cells.iter().map(move |c| step(word, c))).collect()
        })
    }

    fn code(&self, size: usize) -> &Code {
        let weights = || self.fold_words(size, 1, |weight, cell| weight * cell.size);
        self.groups[size - 1].code.get_or_init(|| Code::new(&weights()))
    }

    fn centres(&self, size: usize) -> &[u64] {
        let append = |bits: u64, cell: &Cell| bits << self.block | u64::from(cell.centre);
        self.groups[size - 1].centres.get_or_init(|| self.fold_words(size, 0, append))
    }

    fn group_bits(&self, size: usize) -> f64 {
        *self.groups[size - 1].mean_bits.get_or_init(|| {
            let counts = (0..size).fold(BTreeMap::from([(1, 1)]), |shorter, _| {
                let mut longer = BTreeMap::new();
                for (weight, count) in shorter {
                    for cell in &self.cells {
                        *longer.entry(weight * cell.size).or_default() += count;
                    }
                }
                longer
            });
            huffman::weighted_length(counts) as f64 / (1u64 << (self.block * size as u32)) as f64
        })
    }
}

impl Cell {
    fn new(members: &[u8]) -> Self {
        let centre = (0..MAX_BLOCK)
            .map(|bit| 1 << bit)
            .filter(|bit| 2 * members.iter().filter(|&x| x & bit != 0).count() > members.len())
            .sum();
        Self { size: members.len() as u64, centre }
    }
}

impl Quantiser for Partition {
    fn block(&self) -> u32 {
        self.block
    }

    fn mean_bits(&self, blocks: u64) -> f64 {
        self.split(blocks).map(|(size, count)| count as f64 * self.group_bits(size)).sum()
    }

    fn count_wrong_bits(&self) -> u64 {
        let wrong = |(x, &cell): (u8, &u8)| (x ^ self.cells[usize::from(cell)].centre).count_ones();
        (0..=u8::MAX).zip(&self.cell_of).map(wrong).sum::<u32>().into()
    }

    fn encode(&self, blocks: u64, input: &mut Reader, output: &mut Writer) {
        for (size, count) in self.split(blocks) {
            let code = self.code(size);
            for _ in 0..count {
                let mut window = input.peek();
                input.skip(self.block * size as u32);
                let mut word = 0;
                for _ in 0..size {
                    let cell = self.cell_of[(window >> (64 - self.block)) as usize];
                    word = word * self.cells.len() + usize::from(cell);
                    window <<= self.block;
                }
                code.write(word, output);
            }
        }
    }

    fn decode(&self, blocks: u64, input: &mut Reader, output: &mut Writer) {
        for (size, count) in self.split(blocks) {
            let code = self.code(size);
            let centres = self.centres(size);
            for _ in 0..count {
                output.write(centres[code.read(input)], self.block * size as u32);
            }
        }
    }
}
