use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::known::{self, COMPRESSORS};
use super::*;

fn compressor(number: usize, group: u32) -> Table {
    Table::partition("test", COMPRESSORS[number - 1].to_vec(), group).unwrap()
}

fn hamming() -> Table {
    Table::linear("hamming", 7, vec![0b011, 0b101, 0b110, 0b111]).unwrap()
}

fn one_of_each_kind() -> Vec<Table> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut words = |count, end: u32| (0..count).map(|_| rng.random_range(0..end)).collect();
    let mut tables = known::SMALL.clone();
    tables.push(hamming());
    tables.push(Table::linear("wide", 32, words(26, 1 << 6)).unwrap());
    tables.push(Table::codebook("random", 11, words(32, 1 << 11)).unwrap());
    tables.push(Table::partition("bytes", (0..=255).collect(), 1).unwrap());
    tables
}

fn wrong_bits(a: &[u8], b: &[u8]) -> u32 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum()
}

/// Takes two bits from each of two files in turn.
fn interleave(first: &str, second: &str) -> Vec<u8> {
    let bits: String = first.split(' ').zip(second.split(' ')).flat_map(<[_; 2]>::from).collect();
    (0..bits.len()).step_by(8).map(|i| u8::from_str_radix(&bits[i..i + 8], 2).unwrap()).collect()
}

#[test]
fn the_papers_worked_example_comes_out_bit_for_bit() {
    let files = interleave("00 11 11 10 10 00 00 10 01 01", "01 11 10 11 10 11 01 01 00 01");
    let estimates = interleave("00 11 11 00 11 00 00 00 00 00", "01 10 10 01 10 01 01 01 01 01");
    let plain = compressor(3, 1);
    let grouped = compressor(3, 10);
    assert_eq!(plain.encode(&files), (0b10_0101_1111_u16 << 6).to_be_bytes());
    for table in [&plain, &grouped] {
        assert_eq!(table.decode(&table.encode(&files), 5).unwrap(), estimates);
    }
    assert!((grouped.cost(40).rate * 40.0 - 8.98796).abs() < 5e-6);
}

#[test]
fn costs_are_those_of_the_paper() {
    let cost = |rate, distortion| Cost { rate, distortion };
    assert_eq!(compressor(1, 1).cost(4), cost(21.0 / 32.0, 1.0 / 8.0));
    assert_eq!(compressor(2, 1).cost(4), cost(1.0 / 2.0, 3.0 / 16.0));
    assert_eq!(compressor(3, 1).cost(4), cost(1.0 / 4.0, 5.0 / 16.0));
    for (table, plotted) in known::SMALL.iter().zip([0.63821, 0.48937, 0.22444]) {
        assert!((table.cost(40).rate / plotted - 1.0).abs() < 2e-3);
    }
    assert_eq!(hamming().cost(7), cost(4.0 / 7.0, 1.0 / 8.0));
}

/// 16 bits make a short last group and leftover bits.
#[test]
fn cost_is_the_mean_over_all_strings() {
    for table in [compressor(1, 3), compressor(3, 10)].into_iter().chain(one_of_each_kind()) {
        let (blocks, leftover) = table.split(16);
        let mut bits = 0;
        let mut wrong = 0;
        for string in (0..=u16::MAX).map(u16::to_be_bytes) {
            wrong += wrong_bits(&string, &table.decode(&table.encode(&string), 2).unwrap());
            // A final 1 marks where the encoding ends within its last byte.
            let mut output = Writer::with_capacity(0);
            table.0.quantiser.encode(blocks, &mut Reader::new(&string), &mut output);
            output.write(1, leftover + 1);
            let marked = output.finish();
            bits += 8 * marked.len() as u32 - marked.last().unwrap().trailing_zeros() - 1;
        }
        let mean = |total: u32| f64::from(total) / f64::from(16 << 16);
        assert_eq!(table.cost(16), Cost { rate: mean(bits), distortion: mean(wrong) }, "{table:?}");
    }
}

#[test]
fn long_strings_cost_what_was_planned() {
    let mut string = vec![0; 100_003];
    ChaCha8Rng::seed_from_u64(2).fill_bytes(&mut string);
    let bits = 8 * string.len() as u64;
    for table in one_of_each_kind() {
        let encoded = table.encode(&string);
        let wrong = wrong_bits(&string, &table.decode(&encoded, string.len()).unwrap());
        let cost = table.cost(bits);
        assert!((encoded.len() as f64 / string.len() as f64 - cost.rate).abs() < 2e-3);
        assert!((f64::from(wrong) / bits as f64 - cost.distortion).abs() < 2e-3, "{table:?}");
    }
}

#[test]
fn any_length_decodes_and_any_other_length_is_refused() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for table in one_of_each_kind() {
        for len in 0..40 {
            let string: Vec<u8> = (0..len).map(|_| rng.random()).collect();
            let encoded = table.encode(&string);
            let estimate = table.decode(&encoded, len).unwrap();
            assert_eq!(table.decode(&table.encode(&estimate), len).unwrap(), estimate);
            assert!(table.decode(&[&encoded[..], &[0]].concat(), len).is_err());
            assert!((0..encoded.len()).all(|cut| table.decode(&encoded[..cut], len).is_err()));
        }
    }
    assert!(compressor(3, 1).decode(&[0b1100_0001], 1).is_err());
}

#[test]
fn linear_codes_and_codebooks_find_the_nearest_word() {
    let linear = Table::linear("test", 8, vec![0b10110, 0b01111, 0b11001]).unwrap();
    let words: Vec<u8> = (0..8).map(|m| linear.decode(&[m << 5], 1).unwrap()[0]).collect();
    let codebook = Table::codebook("test", 8, words.iter().map(|&w| w.into()).collect()).unwrap();
    for (table, x) in [linear, codebook].iter().flat_map(|t| (0..=255).map(move |x| (t, x))) {
        let nearest = words.iter().map(|word| (word ^ x).count_ones()).min();
        assert_eq!(Some(wrong_bits(&[x], &table.decode(&table.encode(&[x]), 1).unwrap())), nearest);
    }
}

#[test]
fn descriptions_out_of_bounds_are_refused() {
    let refused = [
        Table::partition("test", vec![], 1),
        Table::partition("test", vec![0, 1, 1], 1),
        Table::partition("test", vec![0, 0], 1),
        Table::partition("test", vec![0, 2], 1),
        Table::partition("test", vec![0, 1], 0),
        Table::partition("test", vec![0, 1], 16),
        Table::partition("test", vec![0, 1], u32::MAX),
        Table::partition("test", [0, 1].repeat(256), 1),
        Table::partition("test", COMPRESSORS[2].to_vec(), 11),
        Table::linear("test", 0, vec![]),
        Table::linear("test", 2, vec![0, 0]),
        Table::linear("test", 3, vec![4]),
        Table::linear("test", 22, vec![1]),
        Table::linear("test", u32::MAX, vec![1]),
        Table::codebook("test", 4, vec![]),
        Table::codebook("test", 4, vec![1]),
        Table::codebook("test", 4, vec![1, 2, 3]),
        Table::codebook("test", 4, vec![1, 16]),
        Table::codebook("test", 64, vec![1, 2]),
        Table::codebook("test", 20, vec![0; 1 << 15]),
        Table::linear("", 3, vec![3]),
        Table::linear("\x1b[2J", 3, vec![3]),
        Table::linear(&"x".repeat(41), 3, vec![3]),
    ];
    for (case, result) in refused.iter().enumerate() {
        assert!(result.is_err(), "case {case}");
    }
}

#[test]
fn a_misstated_distortion_is_found() {
    let majority = |wrong_bits| {
        let rule = Rule::Linear { block: 3, rows: vec![0b11] };
        Table::try_from(Stored { name: "test".into(), rule, wrong_bits })
    };
    assert_eq!(majority(6).unwrap().verify(), Ok(()));
    assert!(majority(5).unwrap().verify().is_err());
    assert!(majority(13).is_err());
}

#[test]
fn the_known_codes_state_their_true_distortion() {
    for table in known::LINEAR.iter() {
        assert_eq!(table.verify(), Ok(()), "{table:?}");
    }
}

/// A format vector: a change here makes old servers and new clients disagree.
#[test]
fn encodings_do_not_change() {
    let mut hasher = blake3::Hasher::new();
    let string: Vec<u8> = (0..=250).map(|byte: u8| byte.wrapping_mul(167)).collect();
    for table in known::SMALL.iter().chain(&[hamming()]) {
        hasher.update(&table.encode(&string));
    }
    assert_eq!(&hasher.finalize().to_hex()[..16], "35d05be3d9b9ca67");
}
