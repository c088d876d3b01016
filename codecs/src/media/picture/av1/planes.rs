//! From pixels to the planes that AV1 codes, and back, in integers.
//!
//! The colour transform is orthogonal and gives its three axes the same scale, unlike YCbCr. So the
//! squared error that the encoder minimises is the one that PSNR measures.

use lwpir_av1::DEPTH;

const PLANE_PEAK: i64 = (1 << DEPTH) - 1;
const UNIT: i64 = 1 << 16;
/// (R + G + B) / 3, (R − B) / √6 and (2G − R − B) / √18. Three times its transpose is its inverse.
const AXES: [[i64; 3]; 3] = [[21845, 21846, 21845], [26755, 0, -26755], [-15447, 30894, -15447]];
const CENTRES: [i64; 3] = [0, 1 << (DEPTH - 1), 1 << (DEPTH - 1)];

/// `value` × `to` / `from`, rounded.
fn rescale(value: i64, to: i64, from: i64) -> i64 {
    (2 * value * to + from).div_euclid(2 * from)
}

/// `PEAK` is a constant so that the divisions compile to multiplications.
pub(super) fn split<const PEAK: i64>(samples: &[u16], colour: bool) -> Vec<u16> {
    if !colour {
        return samples.iter().map(|&grey| rescale(grey.into(), PLANE_PEAK, PEAK) as u16).collect();
    }
    let mut planes = Vec::with_capacity(samples.len());
    for (axis, centre) in AXES.into_iter().zip(CENTRES) {
        planes.extend(samples.as_chunks::<3>().0.iter().map(|pixel| {
            let along = (0..3).map(|channel| axis[channel] * i64::from(pixel[channel])).sum();
            (rescale(along, PLANE_PEAK, PEAK * UNIT) + centre) as u16
        }));
    }
    planes
}

pub(super) fn join<const PEAK: i64>(planes: &[u16], colour: bool) -> Vec<u16> {
    let sample = |value| rescale(value, PEAK, PLANE_PEAK * UNIT).clamp(0, PEAK) as u16;
    if !colour {
        return planes.iter().map(|&grey| sample(i64::from(grey) * UNIT)).collect();
    }
    let pixels = planes.len() / 3;
    let mut samples = Vec::with_capacity(planes.len());
    for at in 0..pixels {
        let along = [0, 1, 2].map(|axis| i64::from(planes[axis * pixels + at]) - CENTRES[axis]);
        let channel =
            |c: usize| along[0] * UNIT + 3 * (AXES[1][c] * along[1] + AXES[2][c] * along[2]);
        samples.extend([0, 1, 2].map(|c| sample(channel(c))));
    }
    samples
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eight_bit_colours_survive_the_planes() {
        let levels = || (0..=255).step_by(15);
        let pixels = levels()
            .flat_map(|r| levels().flat_map(move |g| levels().flat_map(move |b| [r, g, b])));
        let samples: Vec<u16> = pixels.collect();
        for colour in [false, true] {
            let planes = split::<255>(&samples, colour);
            assert!(planes.iter().all(|&sample| i64::from(sample) <= PLANE_PEAK));
            assert_eq!(join::<255>(&planes, colour), samples);
        }
    }
}
