//! The class that was drawn for each target.
//!
//! The server's offer shapes every plan. If each new plan meant a new draw of the class, a server
//! could change its offer until the client happened to draw a small set.

use lwpir_codecs::Codec;
use serde::{Deserialize, Serialize};

use crate::{Class, Guarantee, Scheme, Target};

/// Where the scheme of a fetch came from. A class that was drawn once for a source is used again
/// for that source.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum SchemeSource {
    /// The server published it.
    Server,
    /// The client planned it, for this target.
    Own(Target),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct SavedClasses(Vec<SavedClass>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedClass {
    source: SchemeSource,
    set_size: u64,
    codec: String,
}

/// The class to use.
pub(super) struct DrawnClass<'a> {
    pub codec: &'a Codec,
    pub distortion: f64,
    /// How many files must hide the wanted one. It may be more than the collection now has.
    pub set_size: u64,
}

impl SavedClasses {
    /// Draws a class of `scheme` for a collection of `all` files.
    ///
    /// `coin` is a random number below 1 that is the same at every target, and a low one always
    /// means a small set. So fetches at several targets do not each get a fresh chance of one.
    pub fn draw<'a>(
        &self,
        scheme: &'a Scheme,
        source: SchemeSource,
        all: u64,
        mut coin: f64,
    ) -> DrawnClass<'a> {
        let to_use = |class: &Class, set_size| DrawnClass {
            codec: scheme.codec_of(class),
            distortion: class.distortion,
            set_size,
        };
        let mut classes: Vec<_> = scheme.classes().iter().collect();
        classes.sort_by_key(|class| scheme.hides_among(class, all));
        let drawn = classes.iter().find(|class| {
            coin -= class.probability;
            coin < 0.0
        });
        let drawn = *drawn.unwrap_or(&classes[classes.len() - 1]);
        let Some(saved) = self.0.iter().find(|saved| saved.source == source) else {
            return to_use(drawn, scheme.hides_among(drawn, all));
        };

        // Any other codec would have to download everything to hide the file as well.
        let empty = scheme.codecs().iter().find(|codec| codec.names_no_files());
        if let Some(codec) = empty.filter(|empty| empty.name() == saved.codec) {
            return DrawnClass { codec, distortion: 0.5, set_size: all };
        }
        let set_size = saved.set_size.max(scheme.hides_among(drawn, all));
        let replayed = classes.iter().find(|class| {
            scheme.hides_among(class, all) == set_size
                && scheme.codec_of(class).name() == saved.codec
        });
        to_use(replayed.unwrap_or(&drawn), set_size)
    }

    pub fn keep(&mut self, source: SchemeSource, to_use: &DrawnClass<'_>) {
        let class = SavedClass { source, set_size: to_use.set_size, codec: to_use.codec.name() };
        match self.0.iter_mut().find(|saved| saved.source == source) {
            Some(saved) if class.set_size > saved.set_size && !to_use.codec.names_no_files() => {
                *saved = class;
            }
            Some(_) => {}
            // Under `each` the target alone fixes N.
            None if matches!(source, SchemeSource::Own(own) if own.guarantee == Guarantee::Each) => {
            }
            None => self.0.push(class),
        }
    }
}
