use lwpir_codecs::{Codec, Cost};
use serde::{Deserialize, Serialize};

use crate::Target;
use crate::format::{Container, FormatError};

const SCHEME_FILE: Container = Container::new("scheme", *b"LWPIRsch", 1);
/// How far the probabilities may sum from 1.
const PROBABILITY_SLACK: f64 = 1e-9;

/// All queries with the same number of files and the same codec.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Class {
    /// The chance that a fetch uses this class.
    pub probability: f64,
    /// How many files a query names, which the paper calls N. The empty codec names none, which
    /// hides the wanted file in the whole collection, so for it this is the collection's size.
    pub files: u64,
    /// The codec's place in [`Scheme::codecs`].
    pub codec: usize,
    /// The planned answer size over the size of one file: N times the codec's rate.
    pub rate: f64,
    /// The planned distortion.
    pub distortion: f64,
}

impl Class {
    /// A class whose codec costs `cost` for each of its `files` files.
    pub fn new(probability: f64, files: u64, codec: usize, cost: Cost) -> Self {
        let rate = files as f64 * cost.rate;
        Self { probability, files, codec, rate, distortion: cost.distortion }
    }
}

/// A scheme whose parts do not fit together.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidScheme(&'static str);

/// The codecs on offer, and a probability for each class: P(Q|M) in short form.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Parts")]
pub struct Scheme(Parts);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Parts {
    files: u64,
    file_bits: u64,
    target: Target,
    #[serde(deserialize_with = "crate::format::at_most::<_, _, { Scheme::MAX_CODECS }>")]
    codecs: Vec<Codec>,
    classes: Vec<Class>,
}

impl TryFrom<Parts> for Scheme {
    type Error = InvalidScheme;

    fn try_from(parts: Parts) -> Result<Self, InvalidScheme> {
        let require = |holds: bool, cause| holds.then_some(()).ok_or(InvalidScheme(cause));
        let is_share = |value: f64| (0.0..=1.0).contains(&value);
        let Target { distortion, leakage, .. } = parts.target;
        require(is_share(distortion) && is_share(leakage), "its target is out of range")?;
        require(parts.codecs.len() <= Self::MAX_CODECS, "it has too many codecs")?;
        for class in &parts.classes {
            require(is_share(class.probability), "a class has an impossible probability")?;
            require((1..=parts.files).contains(&class.files), "a class has an impossible size")?;
            require(class.codec < parts.codecs.len(), "a class names a missing codec")?;
            let has_cost = is_share(class.distortion) && (0.0..f64::MAX).contains(&class.rate);
            require(has_cost, "a class has an impossible rate or distortion")?;
        }
        let total: f64 = parts.classes.iter().map(|class| class.probability).sum();
        require((total - 1.0).abs() <= PROBABILITY_SLACK, "its probabilities do not sum to 1")?;
        Ok(Self(parts))
    }
}

impl Scheme {
    /// The longest scheme file. Check a file's length against it before reading the file.
    pub const MAX_FILE_BYTES: usize = 32 << 20;
    /// The most codecs that a scheme may offer.
    pub const MAX_CODECS: usize = 1024;
    /// The first name of [`Self::MAX_CODECS`].
    pub const MOST_CODECS: usize = Self::MAX_CODECS;

    /// A scheme planned for `files` files of `file_bits` each.
    ///
    /// # Errors
    ///
    /// If a figure is out of range, a class names a missing codec, or the probabilities do not sum
    /// to 1.
    pub fn new(
        files: u64,
        file_bits: u64,
        target: Target,
        codecs: Vec<Codec>,
        classes: Vec<Class>,
    ) -> Result<Self, InvalidScheme> {
        Parts { files, file_bits, target, codecs, classes }.try_into()
    }

    /// Reads a scheme file.
    ///
    /// # Errors
    ///
    /// If it is another kind of file, is from a later release, or is damaged.
    pub fn from_bytes(file: &[u8]) -> Result<Self, FormatError> {
        SCHEME_FILE.open::<_, { Self::MAX_FILE_BYTES }>(file)
    }

    /// The scheme file.
    pub fn to_bytes(&self) -> Vec<u8> {
        SCHEME_FILE.seal(self)
    }

    /// The number of files that it was planned for.
    pub fn files(&self) -> u64 {
        self.0.files
    }

    /// The file length that it was planned for.
    pub fn file_bits(&self) -> u64 {
        self.0.file_bits
    }

    /// What it was planned to meet.
    pub fn target(&self) -> Target {
        self.0.target
    }

    /// The codecs on offer, among them those that no class uses.
    pub fn codecs(&self) -> &[Codec] {
        &self.0.codecs
    }

    /// The classes that a fetch may use.
    pub fn classes(&self) -> &[Class] {
        &self.0.classes
    }

    /// The codec of one of this scheme's classes.
    pub fn codec_of(&self, class: &Class) -> &Codec {
        &self.0.codecs[class.codec]
    }

    /// The planned mean rate.
    pub fn rate(&self) -> f64 {
        self.mean(|class| class.rate)
    }

    /// The planned mean distortion.
    pub fn distortion(&self) -> f64 {
        self.mean(|class| class.distortion)
    }

    /// The leakage on the collection that it was planned for.
    pub fn leakage(&self) -> f64 {
        self.leakage_among(self.files())
    }

    /// The leakage on a collection of `files` files. It follows from the sizes of the classes
    /// alone, so a client need not believe any figure in the scheme.
    pub fn leakage_among(&self, files: u64) -> f64 {
        self.mean(|class| 1.0 / self.hides_among(class, files) as f64)
    }

    /// How many files the server cannot tell apart after a query of `class`.
    pub(crate) fn hides_among(&self, class: &Class, files: u64) -> u64 {
        // A server may claim a class wider than its collection, to make the leakage look lower.
        if self.codec_of(class).names_no_files() { files } else { class.files.min(files) }
    }

    fn mean(&self, figure: impl Fn(&Class) -> f64) -> f64 {
        self.classes().iter().map(|class| class.probability * figure(class)).sum()
    }
}
