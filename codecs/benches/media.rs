//! Bytes and CPU time of the media codecs, beside zstd on the same files. Each picture is coded both
//! as AV1 and as wavelets.
//!
//! `cargo bench -p lwpir-codecs --bench media [-- DB FOLDER…]`. With no folder, it generates files.

use std::collections::BTreeMap;
use std::error::Error;
use std::hint::black_box;
use std::{env, fs};

use cpu_time::ProcessTime;
use lwpir_codecs::Codec;
use lwpir_codecs::media::{self, Decibels, Kind};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let arguments: Vec<String> = env::args().skip(1).filter(|word| word != "--bench").collect();
    println!("| files | bytes | codec | coded | encode, s | decode, s | encode ÷ zstd -19 |");
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    let Some((db, folders)) = arguments.split_first() else {
        let pictures: Vec<_> =
            (0..2).filter_map(|seed| media::sample_picture(seed, 768, 512)).collect();
        report("landscapes", &pictures, 40.0)?;
        return report("noise", &[noise(1 << 20)], 20.0);
    };
    for folder in folders {
        let files = fs::read_dir(folder)?.map(|entry| fs::read(entry?.path()));
        report(folder, &files.collect::<Result<Vec<_>, _>>()?, db.parse()?)?;
    }
    Ok(())
}

fn report(name: &str, files: &[Vec<u8>], db: f64) -> Outcome<()> {
    let level = Decibels::at_least(db).ok_or("the level is above the ladder")?;
    let (mut totals, mut baseline) = (BTreeMap::<String, (usize, f64, f64)>::new(), 0.0);
    for file in files {
        let kind = Kind::detect(file).ok_or("a file is no picture or signal")?;
        timed(&mut baseline, || zstd::bulk::compress(file, 19))?;
        let mut codecs = vec![Codec::for_media(kind, level), Codec::best_for_media(kind, level)];
        codecs.dedup();
        for codec in codecs {
            let (coded, encoding, decoding) = totals.entry(codec.name()).or_default();
            let encoded = timed(encoding, || match codec {
                Codec::Wavelet(_) => media::encode_wavelet(file, level),
                _ => media::encode(kind, file, level),
            });
            if let Some(encoded) = &encoded {
                timed(decoding, || media::decode(kind, encoded))?;
            }
            *coded += encoded.as_ref().unwrap_or(file).len();
        }
    }
    let bytes = files.iter().map(Vec::len).sum::<usize>();
    for (codec, (coded, encoding, decoding)) in totals {
        let ratio = encoding / baseline;
        println!(
            "| {name} | {bytes} | {codec} | {coded} | {encoding:.2} | {decoding:.3} | {ratio:.1} |"
        );
    }
    Ok(())
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = ProcessTime::now();
    let result = black_box(work());
    *seconds += start.elapsed().as_secs_f64();
    result
}

/// An array of nearly Gaussian values.
fn noise(count: usize) -> Vec<u8> {
    let head = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({count},), }}");
    let mut file = [b"\x93NUMPY\x01\0\x76\0", format!("{head:117}\n").as_bytes()].concat();
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for _ in 0..count {
        file.extend((0..12).map(|_| rng.random::<f32>() - 0.5).sum::<f32>().to_le_bytes());
    }
    file
}
