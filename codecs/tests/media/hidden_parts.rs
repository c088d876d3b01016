//! A level is never met by an empty result, whatever hides the part that matters.

use image::{ColorType, DynamicImage, ImageBuffer, ImageFormat, Luma, Rgba, RgbaImage};
use lwpir_codecs::media::{self, Kind};

use crate::pictures::{open, save, scene};
use crate::signals::{doubles, gaussian, npy, read_doubles, read_wav, tones, wav};
use crate::{decibels, fetch, fetch_each, level};

/// The dB of the samples at the chosen places, against their own variance.
fn against_variance(original: &[f64], fetched: &[f64], is_chosen: impl Fn(usize) -> bool) -> f64 {
    let [original, fetched] = [original, fetched].map(|values| chosen(values, &is_chosen));
    let mean = original.iter().sum::<f64>() / original.len() as f64;
    let squares: f64 = original.iter().map(|value| (value - mean).powi(2)).sum();
    decibels(squares / original.len() as f64, &original, &fetched)
}

/// The dB of the samples at the chosen places, against the distance from their least to their most.
fn against_span(original: &[f64], fetched: &[f64], is_chosen: impl Fn(usize) -> bool) -> f64 {
    let [original, fetched] = [original, fetched].map(|values| chosen(values, &is_chosen));
    let [low, high] = [f64::min, f64::max].map(|end| original.iter().copied().reduce(end).unwrap());
    decibels((high - low).powi(2), &original, &fetched)
}

fn chosen(values: &[f64], is_chosen: impl Fn(usize) -> bool) -> Vec<f64> {
    (0..values.len()).filter(|&at| is_chosen(at)).map(|at| values[at]).collect()
}

fn fetch_array(shape: &str, values: &[f64]) -> Vec<f64> {
    read_doubles(&fetch(&doubles(shape, values), 20, None).1.bytes)
}

#[test]
fn an_offset_hides_neither_an_array_nor_sound() {
    let kelvins: Vec<f64> = gaussian(1024, 1).iter().map(|x| 280.0 + 5.0 * x).collect();
    let found = against_variance(&kelvins, &fetch_array("(32, 32)", &kelvins), |_| true);
    assert!((20.0..20.5).contains(&found), "{found} dB");

    let offset_of_channel = [20_000.0, -20_000.0].into_iter().cycle();
    let sound: Vec<f64> =
        tones(2000, 300.0).iter().zip(offset_of_channel).map(|(x, by)| x + by).collect();
    let fetched = read_wav(&fetch(&wav(2, 2, &sound, b""), 20, None).1.bytes[44..], 2);
    let found = [0, 1].map(|channel| against_variance(&sound, &fetched, |at| at % 2 == channel));
    assert!(found[0].midpoint(found[1]) >= 20.0, "{found:?} dB");
}

#[test]
fn outliers_do_not_hide_the_other_cells() {
    for every in [1000, 97, 20] {
        let mut values = gaussian(2000, 2);
        values.iter_mut().step_by(every).for_each(|value| *value = 1e4 + 100.0 * *value);
        let found =
            against_variance(&values, &fetch_array("(2000,)", &values), |at| at % every > 0);
        assert!(found >= 20.0, "{found} dB with an outlier in every {every}");
    }
    let mut sound = tones(2000, 50.0);
    sound[700..702].fill(32767.0);
    let fetched = read_wav(&fetch(&wav(1, 2, &sound, b""), 20, None).1.bytes[44..], 2);
    assert!(against_variance(&sound, &fetched, |at| at / 2 != 350) >= 20.0, "a click");
}

#[test]
fn a_large_column_does_not_empty_a_small_one() {
    let rows = 300;
    let scales = [1000.0, 800.0, 1.0];
    let noise = gaussian(3 * rows, 3);
    let by_rows: Vec<f64> = (0..3 * rows).map(|at| noise[at] * scales[at % 3]).collect();
    let by_columns: Vec<f64> = (0..3 * rows).map(|at| noise[at] * scales[at / rows]).collect();
    let found = [
        against_variance(&by_rows, &fetch_array("(300, 3)", &by_rows), |at| at % 3 == 2),
        against_variance(&by_columns, &fetch_array("(3, 300)", &by_columns), |at| at / rows == 2),
    ];
    assert!(found.iter().all(|&db| db >= 10.0), "{found:?} dB");
}

#[test]
fn an_array_that_marks_missing_data_or_is_too_fine_is_sent_exactly() {
    let marked = |marker: f64, cells: usize| {
        let mut values = gaussian(1000, 4);
        values[..cells].fill(marker);
        doubles("(1000,)", &values)
    };
    let nanoseconds =
        (0..500).flat_map(|tick: i64| (1_700_000_000_000_000_000 + tick % 7).to_le_bytes());
    let files = [
        marked(-9999.0, 1),
        marked(-999.25, 4),
        marked(-9999.0, 700),
        marked(f32::MIN.into(), 4),
        marked(f64::MAX, 1),
        npy("<i8", "(500,)", nanoseconds),
    ];
    for (case, file) in files.iter().enumerate() {
        assert_eq!(media::encode(Kind::Signal, file, level(20)), None, "case {case}");
    }
}

fn greys(picture: &DynamicImage) -> Vec<f64> {
    picture.to_luma16().iter().map(|&grey| grey.into()).collect()
}

#[test]
fn a_picture_that_uses_little_of_its_range_meets_the_level_within_that() {
    let scene = scene(ColorType::L8).into_luma8();
    let deep = |grey: fn(u16) -> u16| {
        ImageBuffer::from_fn(57, 40, |x, y| Luma([grey(scene.get_pixel(x, y)[0].into())]))
    };
    let mut with_hot_pixel = deep(|grey| 8 * grey);
    with_hot_pixel[(0, 0)] = Luma([u16::MAX]);
    let dark = ImageBuffer::from_fn(57, 40, |x, y| Luma([scene.get_pixel(x, y)[0] / 8]));
    let pictures: [DynamicImage; 4] = [
        deep(|grey| 4 * grey).into(),
        deep(|grey| 30_000 + 6 * grey).into(),
        with_hot_pixel.into(),
        dark.into(),
    ];
    for (case, picture) in pictures.iter().enumerate() {
        for (_, fetched) in fetch_each(&save(picture, ImageFormat::Tiff), 30) {
            let fetched = open(&fetched.bytes);
            let found = against_span(&greys(picture), &greys(&fetched), |at| at > 0);
            assert!((29.99..32.0).contains(&found), "case {case}: {found} dB");
        }
    }
}

#[test]
fn a_range_too_narrow_for_twelve_bits_still_gains() {
    let noise = gaussian(6400, 5);
    let depth = |x: u32, y: u32| Luma([(400.0 + 30.0 * noise[(80 * y + x) as usize]) as u16]);
    let picture = DynamicImage::from(ImageBuffer::from_fn(80, 80, depth));
    let source = save(&picture, ImageFormat::Png);
    for (bytes, fetched) in fetch_each(&source, 35) {
        let found = against_span(&greys(&picture), &greys(&open(&fetched.bytes)), |_| true);
        assert!((35.0..36.0).contains(&found), "{found} dB, {bytes} B");
        assert!(bytes < source.len() / 2, "{found} dB, {bytes} B");
    }
}

#[test]
fn a_cutout_keeps_its_clear_and_opaque_pixels_and_the_level_where_it_shows() {
    let scene = scene(ColorType::Rgb8).into_rgb8();
    let cutout = RgbaImage::from_fn(200, 160, |x, y| match scene.get_pixel_checked(x, y) {
        Some(&image::Rgb([r, g, b])) => Rgba([r, g, b, if x < 30 { 255 } else { g }]),
        None => Rgba([0; 4]),
    });
    let source = save(&cutout.clone().into(), ImageFormat::Png);
    let visible = |picture: &RgbaImage| -> Vec<f64> {
        let pixels = picture.pixels().filter(|pixel| pixel[3] > 0);
        pixels.flat_map(|pixel| &pixel.0[..3]).map(|&sample| sample.into()).collect()
    };
    for (_, fetched) in fetch_each(&source, 35) {
        let fetched = open(&fetched.bytes).into_rgba8();
        assert!(cutout.pixels().zip(fetched.pixels()).all(|(a, b)| a[3] == b[3]));
        assert!(decibels(255.0 * 255.0, &visible(&cutout), &visible(&fetched)) >= 35.0);
    }
}
