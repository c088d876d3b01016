//! Makes an ICC profile for a colour space that a file describes in some other way. A profile is
//! the one description that PNG, WebP and TIFF all hold.

use moxcms::{
    Chromaticity, CicpProfile, ColorPrimaries, ColorProfile, LocalizableString, MatrixCoefficients,
    ProfileText, curve_from_gamma,
};

/// The x and y of the white point, of red, of green and of blue.
pub(super) type Chromaticities = [f64; 8];

const SRGB: Chromaticities = [0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06];
/// Viewers take a plain curve with this gamma for sRGB's.
const USUAL_GAMMA: f64 = 2.2;

pub(super) fn adobe_rgb() -> Option<Vec<u8>> {
    to_bytes(&ColorProfile::new_adobe_rgb())
}

/// What is left out is as in sRGB. None if that is all it amounts to, or the numbers make no sense.
pub(super) fn from_numbers(
    chromaticities: Option<Chromaticities>,
    gamma: Option<f64>,
    has_colour: bool,
) -> Option<Vec<u8>> {
    let chromaticities =
        chromaticities.filter(|numbers| has_colour && is_sane(numbers)).unwrap_or(SRGB);
    let gamma = gamma.filter(|gamma| (0.1..=10.0).contains(gamma)).unwrap_or(USUAL_GAMMA);
    let has_srgb_colours = chromaticities.iter().zip(SRGB).all(|(a, b)| (a - b).abs() < 0.005);
    if has_srgb_colours && (gamma - USUAL_GAMMA).abs() < 0.05 {
        return None;
    }
    if !has_colour {
        return to_bytes(&named(ColorProfile::new_gray_with_gamma(gamma as f32)));
    }
    let point =
        |at: usize| Chromaticity { x: chromaticities[at] as f32, y: chromaticities[at + 1] as f32 };
    let mut profile = named(ColorProfile::new_srgb());
    let primaries = ColorPrimaries { red: point(2), green: point(4), blue: point(6) };
    profile.update_rgb_colorimetry(point(0).to_xyyb(), primaries);
    let curve = Some(curve_from_gamma(gamma as f32));
    (profile.red_trc, profile.green_trc, profile.blue_trc) = (curve.clone(), curve.clone(), curve);
    to_bytes(&profile)
}

/// From the numbers that ITU-T H.273 gives to primaries and curves. None if they are unknown.
pub(super) fn from_code_points(primaries: u8, curve: u8) -> Option<Vec<u8>> {
    let profile = ColorProfile::new_from_cicp(CicpProfile {
        color_primaries: primaries.try_into().ok()?,
        transfer_characteristics: curve.try_into().ok()?,
        matrix_coefficients: MatrixCoefficients::Identity,
        full_range: true,
    });
    profile.red_trc.as_ref()?;
    to_bytes(&named(profile))
}

fn named(mut profile: ColorProfile) -> ColorProfile {
    let name = LocalizableString::new("en".into(), "US".into(), "As in the original".into());
    profile.description = Some(ProfileText::Localizable(vec![name]));
    profile
}

fn to_bytes(profile: &ColorProfile) -> Option<Vec<u8>> {
    let mut bytes = profile.encode().ok()?;
    // The library writes the time of day here, but one file must always get one encoding.
    let date = [2000u16, 1, 1, 0, 0, 0].map(u16::to_be_bytes);
    bytes.get_mut(24..36)?.copy_from_slice(date.as_flattened());
    Some(bytes)
}

fn is_sane(numbers: &Chromaticities) -> bool {
    numbers.iter().all(|number| (0.0..=1.0).contains(number)) && numbers[1] > 0.0
}
