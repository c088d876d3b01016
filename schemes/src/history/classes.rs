//! The class that was drawn for each aim. The server's offer shapes every plan, so a new plan must
//! not be a new chance of a small set.

use lwpir_codecs::Codec;
use serde::{Deserialize, Serialize};

use crate::{Aim, Class, Draw, Guarantee};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct SavedClasses(Vec<SavedClass>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedClass {
    aim: Aim,
    files: u64,
    codec: String,
}

/// The class to use.
pub(super) struct Picked<'a> {
    pub codec: &'a Codec,
    pub distortion: f64,
    /// How many files must hide the wanted one. It may be more than the collection now has.
    pub files: u64,
}

impl SavedClasses {
    /// One `coin` serves every aim, and a low coin always means a small set. So fetches at several
    /// targets do not each get a fresh chance of one.
    pub fn pick<'a>(&self, draw: &Draw<'a>, mut coin: f64) -> Picked<'a> {
        let (scheme, all) = (draw.scheme, u64::from(draw.files.len()));
        let picked = |class: &Class, files| Picked {
            codec: scheme.codec_of(class),
            distortion: class.distortion,
            files,
        };
        let mut classes: Vec<_> = scheme.classes().iter().collect();
        classes.sort_by_key(|class| scheme.hides_among(class, all));
        let drawn = classes.iter().find(|class| {
            coin -= class.probability;
            coin < 0.0
        });
        let drawn = *drawn.unwrap_or(&classes[classes.len() - 1]);
        let Some(saved) = self.0.iter().find(|saved| saved.aim == draw.aim) else {
            return picked(drawn, scheme.hides_among(drawn, all));
        };

        // Any other codec would have to download everything to hide the file as well.
        let empty = scheme.codecs().iter().find(|codec| codec.names_no_files());
        if let Some(codec) = empty.filter(|empty| empty.name() == saved.codec) {
            return Picked { codec, distortion: 0.5, files: all };
        }
        let files = saved.files.max(scheme.hides_among(drawn, all));
        let replayed = classes.iter().find(|class| {
            scheme.hides_among(class, all) == files && scheme.codec_of(class).name() == saved.codec
        });
        picked(replayed.unwrap_or(&drawn), files)
    }

    pub fn keep(&mut self, aim: Aim, picked: &Picked<'_>) {
        let class = SavedClass { aim, files: picked.files, codec: picked.codec.name() };
        match self.0.iter_mut().find(|saved| saved.aim == aim) {
            Some(saved) if class.files > saved.files && !picked.codec.names_no_files() => {
                *saved = class;
            }
            Some(_) => {}
            // Under `each` the target alone fixes N.
            None if matches!(aim, Aim::Target(target) if target.guarantee == Guarantee::Each) => {}
            None => self.0.push(class),
        }
    }
}
