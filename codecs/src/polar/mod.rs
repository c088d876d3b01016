//! The polar quantiser: lossy coding of long blocks of bits, close to the limit.
//!
//! An encoded piece is the seed in four bytes, a list of corrections, a count of kept bytes, and
//! those bytes. The count and the source's length name the code. `docs/polar.md` has the rest.

mod belief;
mod budget;
mod design;
mod level;
mod list;
mod packing;
mod paths;
mod search;
#[cfg(test)]
mod tests;
mod word;

pub use budget::{ANCHOR_LENGTHS, ANCHOR_LEVELS};
use fearless_simd::Level as SimdPath;
pub use level::Level;

use crate::correction::{self, Corrections};
use crate::{DecodeError, leb128, whiten};

/// The longest source that is coded as one block. Longer files are cut into pieces of this length.
pub const MAX_SOURCE_BYTES: u64 = 1 << 20;

const WHITENING_KEY: &[u8; 32] = b"lwpir polar whitening, version 1";

/// Encodes at most 1 MiB. The result is always within `level`, and the same on every CPU.
pub fn encode(source: &[u8], level: Level, seed: u32) -> Vec<u8> {
    encode_with(source, level, seed, budget::kept_bytes(level, source.len()), SimdPath::new())
}

/// [`encode`] with its two choices made by the caller, for benchmarks and calibration.
pub fn encode_with(
    source: &[u8],
    level: Level,
    seed: u32,
    kept_bytes: usize,
    simd: SimdPath,
) -> Vec<u8> {
    let len = source.len();
    assert!(kept_bytes <= len, "{kept_bytes} bytes kept of {len}");
    assert!(len as u64 <= MAX_SOURCE_BYTES, "{kept_bytes} bytes kept of {len}");
    let mut whitened = source.to_vec();
    whiten::xor_stream(&mut whitened, WHITENING_KEY, seed.into());

    let kept = design::kept_in_each_word(len.div_ceil(8), 8 * kept_bytes);
    let codeword =
        search::nearby_codeword(&whitened, &kept, source_belief(level, len, kept_bytes), simd);

    let mut out = Vec::with_capacity(header_bytes(kept_bytes) + kept_bytes + len / 256);
    out.extend(seed.to_le_bytes());
    let decoded = packing::to_bytes(&codeword, len);
    correction::write(&whitened, &decoded, level.allowed_wrong_bits(len), &mut out);
    leb128::write(kept_bytes as u64, &mut out);
    packing::pack(codeword, &kept, &mut out);
    out
}

/// Decodes a piece whose source had `len` bytes. The piece names its own code, whatever the level.
///
/// # Errors
///
/// If `len` is over the limit, or the header or the corrections do not fit the piece.
pub fn decode(encoded: &[u8], len: usize) -> Result<Vec<u8>, DecodeError> {
    let (seed, corrections, packed) = parse(encoded, len)?;
    let kept = design::kept_in_each_word(len.div_ceil(8), 8 * packed.len());
    let mut bytes = packing::to_bytes(&packing::unpack(packed, &kept), len);
    corrections.apply(&mut bytes);
    whiten::xor_stream(&mut bytes, WHITENING_KEY, seed.into());
    Ok(bytes)
}

/// Checks a piece by its header alone, which is enough because any kept bits decode.
///
/// # Errors
///
/// Exactly when [`decode`] fails.
pub fn check(encoded: &[u8], len: usize) -> Result<(), DecodeError> {
    parse(encoded, len).map(drop)
}

/// What a piece without corrections takes besides its kept bytes.
pub fn header_bytes(kept_bytes: usize) -> usize {
    size_of::<u32>() + 1 + (kept_bytes.max(1).ilog2() / 7 + 1) as usize
}

/// The SIMD paths that this CPU can run, by name, the fastest first.
pub fn simd_paths() -> Vec<(&'static str, SimdPath)> {
    let best = SimdPath::new();
    #[cfg(target_arch = "x86_64")]
    let paths = [
        ("AVX-512", best.as_avx512().map(SimdPath::Avx512)),
        ("AVX2", best.as_avx2().map(SimdPath::Avx2)),
        ("SSE4.2", best.as_sse4_2().map(SimdPath::Sse4_2)),
        ("SSE2", best.as_sse2().map(SimdPath::Sse2)),
    ];
    #[cfg(not(target_arch = "x86_64"))]
    let paths = [("native", Some(best))];
    paths.into_iter().filter_map(|(name, path)| Some((name, path?))).collect()
}

fn parse(encoded: &[u8], len: usize) -> Result<(u32, Corrections<'_>, &[u8]), DecodeError> {
    if len as u64 > MAX_SOURCE_BYTES {
        return Err(DecodeError::new("a polar piece is longer than 1 MiB"));
    }
    let Some((seed, rest)) = encoded.split_first_chunk() else {
        return Err(DecodeError::new("a polar piece is cut short"));
    };
    let (corrections, rest) = correction::read(rest, len)?;
    let packed = match correction::read_count(rest) {
        Ok((kept_bytes, packed)) if packed.len() as u64 == kept_bytes => packed,
        _ => return Err(DecodeError::new("a polar piece has more or fewer bytes than it says")),
    };
    if packed.len() > len {
        return Err(DecodeError::new("a polar piece keeps more bits than its source has"));
    }
    Ok((u32::from_le_bytes(*seed), corrections, packed))
}

/// The belief that a bit of the codeword equals the source's.
fn source_belief(level: Level, len: usize, kept_bytes: usize) -> i16 {
    let distortion = level.distortion();
    // A list does best with a little more than the level's own odds.
    let from_level = 1.06 * libm::log((1.0 - distortion) / distortion);
    // Near one half those odds vanish, so take the least belief that carries the code's rate.
    let rate = kept_bytes as f64 / len.max(1) as f64;
    let from_rate = (8.0 * std::f64::consts::LN_2 * rate).sqrt();
    (from_level.max(from_rate) * belief::UNITS_PER_NAT).ceil() as i16
}
