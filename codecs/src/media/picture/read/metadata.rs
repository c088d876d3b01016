//! Works out a picture's orientation, resolution and colour space from all the places that may
//! hold them. A format's own field counts first, then EXIF, and then XMP.

use std::borrow::Cow;

use image::metadata::Orientation;

use super::directory::Directory;
use crate::media::picture::colours::{Colours, MAX_PROFILE_BYTES};
use crate::media::picture::profile;
use crate::media::picture::resolution::Resolution;

const ORIENTATION: u16 = 274;
const X_RESOLUTION: u16 = 282;
const Y_RESOLUTION: u16 = 283;
const RESOLUTION_UNIT: u16 = 296;
const TRANSFER_FUNCTION: u16 = 301;
const WHITE_POINT: u16 = 318;
const PRIMARIES: u16 = 319;
const CAMERA_FIELDS: u16 = 0x8769;
const COLOUR_SPACE: u16 = 0xa001;
const INTEROPERABILITY_FIELDS: u16 = 0xa005;
const INTEROPERABILITY_INDEX: u16 = 1;
const GAMMA: u16 = 0xa500;

/// XMP properties that make a picture a panorama, or give it depth, sound or a brighter rendering.
const XMP_OF_MORE_THAN_PIXELS: [&str; 5] = ["GPano:", "GDepth:", "GImage:", "GAudio:", "hdrgm:"];

/// What a file says about its pixels, as its format's reader found it. A missing block is empty.
#[derive(Default)]
pub(super) struct Metadata<'a> {
    pub exif: Cow<'a, [u8]>,
    pub xmp: Cow<'a, [u8]>,
    pub colours: Colours,
    pub resolution: Option<Resolution>,
    /// An orientation that few programs read, and that counts only if there is no other.
    pub last_orientation: Option<u8>,
}

impl Metadata<'_> {
    pub fn orientation(&self) -> Orientation {
        let in_exif = Directory::first(&self.exif).and_then(|exif| exif.number(ORIENTATION));
        let number = in_exif.or_else(|| self.xmp_number("tiff:Orientation"));
        let number = number.map(|number| number as u8).or(self.last_orientation);
        number.and_then(Orientation::from_exif).unwrap_or(Orientation::NoTransforms)
    }

    pub fn resolution(&self) -> Option<Resolution> {
        self.resolution.or_else(|| self.exif_resolution()).or_else(|| self.xmp_resolution())
    }

    fn exif_resolution(&self) -> Option<Resolution> {
        let exif = Directory::first(&self.exif)?;
        let across = exif.number(X_RESOLUTION)?;
        let down = exif.number(Y_RESOLUTION).unwrap_or(across);
        Resolution::from_tiff(across, down, exif.number(RESOLUTION_UNIT))
    }

    fn xmp_resolution(&self) -> Option<Resolution> {
        let across = self.xmp_number("tiff:XResolution")?;
        let down = self.xmp_number("tiff:YResolution").unwrap_or(across);
        Resolution::from_tiff(across, down, self.xmp_number("tiff:ResolutionUnit"))
    }

    /// None if the file has a colour space that [`Colours`] cannot hold.
    pub fn into_colours(self, has_colour: bool) -> Option<Colours> {
        let Some(exif) = Directory::first(&self.exif).filter(|_| self.colours.is_empty()) else {
            return Some(self.colours).filter(|colours| colours.profile.len() <= MAX_PROFILE_BYTES);
        };
        let camera = exif.below(CAMERA_FIELDS);
        let index = camera.and_then(|camera| {
            camera.below(INTEROPERABILITY_FIELDS)?.field(INTEROPERABILITY_INDEX)
        });
        // The camera standard (DCF) marks Adobe RGB by this index, and some cameras by the number 2.
        let is_adobe = index.is_some_and(|index| index.bytes.starts_with(b"R03"));
        let profile = match camera.and_then(|camera| camera.number(COLOUR_SPACE)) {
            Some(1.0) => None,
            space if is_adobe || space == Some(2.0) => profile::adobe_rgb().filter(|_| has_colour),
            None | Some(0.0 | 65535.0) if exif.field(TRANSFER_FUNCTION).is_none() => {
                let fields = [WHITE_POINT, PRIMARIES].into_iter().filter_map(|tag| exif.field(tag));
                let numbers: Vec<f64> = fields.flat_map(|field| field.numbers()).take(9).collect();
                let gamma = camera.and_then(|camera| camera.number(GAMMA));
                profile::from_numbers(numbers.try_into().ok(), gamma, has_colour)
            }
            _ => return None,
        };
        Some(Colours { profile: profile.unwrap_or_default(), ..Colours::default() })
    }

    /// Whether XMP makes more of the picture than its pixels show.
    pub fn holds_more(&self) -> bool {
        let xmp = String::from_utf8_lossy(&self.xmp);
        XMP_OF_MORE_THAN_PIXELS.iter().any(|prefix| xmp.contains(prefix))
    }

    /// A whole number or a fraction, written as `name="6"`, `name='6'` or `<name>6</name>`.
    fn xmp_number(&self, name: &str) -> Option<f64> {
        let xmp = String::from_utf8_lossy(&self.xmp);
        let is_syntax = |c: char| c.is_whitespace() || "=\"'>".contains(c);
        let value = xmp.split_once(name)?.1.trim_start_matches(is_syntax);
        let value = value.split(|c: char| is_syntax(c) || c == '<').next()?;
        let (above, below) = value.split_once('/').unwrap_or((value, "1"));
        Some(above.parse::<f64>().ok()? / below.parse::<f64>().ok()?)
    }
}
