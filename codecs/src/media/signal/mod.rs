//! Sound and arrays: an MDCT, trellis-coded quantisation, and a range coder with context modelling.
//!
//! An encoding is the [`container`], the [`Header`], and one range-coded stream: the index of every
//! coefficient, then the gaps if there are any.

mod choice;
mod coder;
mod container;
mod context;
mod gaps;
mod header;
mod layout;
mod measure;
mod model;
mod npy;
mod offsets;
mod sample;
mod source;
mod trellis;
mod wav;

use self::coder::{Decoder, Encoder};
use self::gaps::Gaps;
use self::header::{Header, OCTAVE};
use self::measure::Measure;
use self::model::Model;
use self::source::Source;
use super::search::Search;
use super::states::State;
use super::wire::Reader;
use super::{File, MAX_FILE_BYTES};
use crate::DecodeError;

pub(super) fn encode(file: &[u8], db: f64) -> Option<Vec<u8>> {
    let file = &*wav::with_true_lengths(file);
    let source = Source::parse(file)?;
    let layout = source.layout;
    let measure = Measure::new(&source, wav::is_wav(file), db)?;
    let chosen = choice::choose(&source, measure.noise());
    let coefficients = choice::coefficients(&source, &chosen, chosen.grid);
    let scaled_step = |header: &Header| libm::scalbn(header.step(), -source.exponent) as f32;
    let mut prices = choice::first_prices(&coefficients, scaled_step(&chosen), &chosen);
    let container = container::write(file, layout);
    let mut data = vec![0; layout.end() - layout.start];

    let short = layout.samples() <= 1 << 17;
    let search = Search {
        range: chosen.quantiser - 16 * OCTAVE..=chosen.quantiser + 16 * OCTAVE,
        guess: chosen.quantiser,
        slope: 5.0 / f64::from(OCTAVE),
        slack: if short { 0.015 } else { 0.05 },
        strict_trials: if short { 10 } else { 4 },
    };
    let best = search.run(|quantiser| {
        let header = Header { quantiser, ..chosen.clone() };
        let mut encoder = Encoder::default();
        let mut state = State::default();
        let mut model = Model::new(header.grid, header.predictor());
        for index in trellis::quantise(&coefficients, scaled_step(&header), &prices) {
            state = state.after(model.code(&mut encoder, state.is_odd(), index));
        }
        if header.has_gaps {
            let mut gaps = Gaps::new(layout.columns);
            source.samples().for_each(|sample| _ = gaps.code(&mut encoder, sample));
        }
        let values;
        (values, prices) = model.finish();
        header.reconstruct(values, layout, &mut data);
        let mut bytes = container.clone();
        header.write(&mut bytes);
        bytes.extend(encoder.finish());
        Some((measure.margin(&data), bytes))
    })?;
    let decoded = decode(&best).ok()?;
    (source.snr_of(&Source::parse(&decoded.bytes)?)? >= db).then_some(best)
}

pub(super) fn decode(encoded: &[u8]) -> Result<File, DecodeError> {
    let mut reader = Reader(encoded);
    let [mut bytes, tail] = container::read(&mut reader)?;
    let layout = container::layout_of(&bytes)
        .filter(|layout| layout.start == bytes.len())
        .filter(|layout| (layout.end() + tail.len()) as u64 <= MAX_FILE_BYTES)
        .ok_or_else(|| {
            DecodeError::new("the signal's header is invalid, or over the size limit")
        })?;
    let header = Header::read(&mut reader, layout)?;

    let mut decoder = Decoder::new(reader.0);
    let mut state = State::default();
    let mut model = Model::new(header.grid, header.predictor());
    for _ in 0..header.grid.size() {
        state = state.after(model.code(&mut decoder, state.is_odd(), 0));
        decoder.check()?;
    }
    bytes.resize(layout.end(), 0);
    let data = &mut bytes[layout.start..];
    header.reconstruct(model.finish().0, layout, data);
    if header.has_gaps {
        let mut gaps = Gaps::new(layout.columns);
        for sample in data.chunks_exact_mut(layout.sample.bytes) {
            if let Some(gap) = gaps.code(&mut decoder, 0.0) {
                layout.sample.write(gap, sample);
            }
        }
    }
    decoder.finish()?;
    bytes.extend(tail);
    Ok(File { extension: if wav::is_wav(&bytes) { "wav" } else { "npy" }, bytes })
}

pub(super) fn snr(original: &[u8], fetched: &[u8]) -> Option<f64> {
    let [original, fetched] = [original, fetched].map(wav::with_true_lengths);
    Source::parse(&original)?.snr_of(&Source::parse(&fetched)?)
}

pub(super) fn gaussian_bytes(file: &[u8], db: f64) -> Option<f64> {
    let file = wav::with_true_lengths(file);
    let source = Source::parse(&file)?;
    let power = source.energy / source.finite as f64;
    let ratio = (power - source.mean * source.mean) / power * libm::exp10(db / 10.0);
    // `max` also turns the NaN of a silent signal into no bits.
    Some(source.finite as f64 * libm::log2(ratio.max(1.0)) / 16.0)
}
