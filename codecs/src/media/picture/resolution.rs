//! How large a picture's pixels are on paper.

pub(super) const CENTIMETRES_PER_INCH: f64 = 2.54;
pub(super) const METRES_PER_INCH: f64 = 0.0254;
/// Formats that count pixels to the metre or centimetre round the usual resolutions by this much.
const TOLERANCE: f64 = 0.002;
/// A code up to this is the dpi itself. Each higher one adds `COARSE_STEP_DPI`.
const MAX_FINE_DPI: u16 = 400;
const COARSE_STEP_DPI: u16 = 20;
/// An encoding has room for this many codes, of which 0 stands for no resolution.
pub(super) const CODES: u16 = 625;

/// The pixels to an inch along each side, before any turning.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Resolution {
    pub across: f64,
    pub down: f64,
    /// Without a unit, the two numbers give only the shape of a pixel.
    pub has_unit: bool,
}

impl Resolution {
    /// From the pixels to a unit, of which an inch has `units_per_inch`. None if that says nothing.
    pub fn new(across: f64, down: f64, units_per_inch: Option<f64>) -> Option<Self> {
        let scale = units_per_inch.unwrap_or(1.0);
        let is_valid = [across, down].iter().all(|side| side.is_finite() && *side > 0.0);
        let has_unit = units_per_inch.is_some();
        (is_valid && (has_unit || !is_close(across, down))).then_some(Self {
            across: across * scale,
            down: down * scale,
            has_unit,
        })
    }

    /// From the three fields of TIFF, EXIF and XMP. Where the unit is left out, it is the inch.
    pub fn from_tiff(across: f64, down: f64, unit: Option<f64>) -> Option<Self> {
        let units_per_inch = match unit {
            None | Some(2.0) => Some(1.0),
            Some(3.0) => Some(CENTIMETRES_PER_INCH),
            Some(_) => None,
        };
        Self::new(across, down, units_per_inch)
    }

    /// The resolution that `code` stands for in an encoding.
    pub fn from_code(code: u16) -> Option<Self> {
        let dpi = code.min(MAX_FINE_DPI) + code.saturating_sub(MAX_FINE_DPI) * COARSE_STEP_DPI;
        Self::new(dpi.into(), dpi.into(), Some(1.0))
    }

    /// Its code, if the pixels are square and their size is a usual one.
    pub fn code(self) -> Option<u16> {
        let fine = self.across.min(MAX_FINE_DPI.into());
        let code = (fine + (self.across - fine) / f64::from(COARSE_STEP_DPI)).round() as u16;
        let dpi = Self::from_code(Some(code).filter(|&code| code < CODES)?)?.across;
        (self.has_unit && is_close(self.across, dpi) && is_close(self.down, dpi)).then_some(code)
    }

    /// The resolution after a quarter turn.
    pub fn transposed(self) -> Self {
        Self { across: self.down, down: self.across, ..self }
    }

    /// The pixels to a metre across and down, as PNG and BMP store them. Without a unit, they are
    /// two numbers in the same ratio.
    pub fn per_metre(self) -> [u32; 2] {
        let scale =
            if self.has_unit { 1.0 / METRES_PER_INCH } else { 1e6 / self.across.max(self.down) };
        [self.across, self.down].map(|side| (side * scale).round() as u32)
    }

    /// The three fields of TIFF and EXIF: a fraction for each side, and the unit.
    pub fn to_tiff(self) -> ([[u32; 2]; 2], u16) {
        ([self.across, self.down].map(fraction), if self.has_unit { 2 } else { 1 })
    }
}

fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= TOLERANCE * b
}

/// `side` as a numerator and a denominator.
fn fraction(side: f64) -> [u32; 2] {
    let below = if side.fract() == 0.0 || side > 400_000.0 { 1 } else { 10_000 };
    [(side * f64::from(below)).round() as u32, below]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_resolutions_have_a_code_and_others_none() {
        let through_code = |across, down, unit| {
            let code = Resolution::new(across, down, unit).unwrap().code()?;
            Some(Resolution::from_code(code).unwrap().across)
        };
        for dpi in [1.0, 72.0, 96.0, 300.0, 350.0, 600.0, 720.0, 1200.0, 4800.0] {
            assert_eq!(through_code(dpi, dpi, Some(1.0)), Some(dpi));
        }
        assert_eq!(through_code(2834.0, 2835.0, Some(METRES_PER_INCH)), Some(72.0));
        assert_eq!(through_code(118.0, 118.0, Some(CENTIMETRES_PER_INCH)), Some(300.0));
        for (across, down) in [(204.0, 98.0), (12.5, 12.5), (508.0, 508.0), (25400.0, 25400.0)] {
            assert_eq!(through_code(across, down, Some(1.0)), None);
        }
        assert_eq!(through_code(2.0, 1.0, None), None);
        assert_eq!([Resolution::new(1.0, 1.0, None), Resolution::from_code(0)], [None; 2]);
    }
}
