use lwpir_schemes::{Class, Scheme};
use serde::Serialize;

use crate::Error;

/// The figures of a plan or a bound, beside the limit.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The number of files in the collection.
    pub files: u64,
    /// The mean rate.
    pub rate: f64,
    /// The mean distortion.
    pub distortion: f64,
    /// The chance that the server's best guess is right.
    pub leakage: f64,
    /// The leakage in bits, as log2(M·L).
    pub maximal_leakage_bits: f64,
    /// Between the wanted file and the query, if all files are wanted equally.
    pub mutual_information_bits: f64,
    /// The least rate of any scheme for the same target, on long files.
    pub limit: f64,
    /// The classes, or the single queries where the method has no classes.
    pub classes: Vec<Share>,
    /// The scheme that a server and a client can run. Bounds and fixed queries have none.
    #[serde(skip)]
    pub scheme: Option<Scheme>,
}

/// A class or a query, and how often it is used. Unlike a scheme's [`Class`], it only describes:
/// its codec is a name, and may be that of a bound.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Share {
    /// The chance that a fetch uses it.
    pub probability: f64,
    /// How many files the wanted one is hidden among.
    pub files: u64,
    /// The codec's name, or several names joined by `+`.
    pub codec: String,
    /// The answer's size over that of one file.
    pub rate: f64,
    /// The wanted file's mean distortion.
    pub distortion: f64,
    /// For a single query, the distortion of each file whose fetch may send it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub distortions: Vec<Option<f64>>,
    /// The entropy of the wanted file, in bits, to a server that has seen the query.
    #[serde(skip)]
    entropy: f64,
}

impl Outcome {
    /// Describes a scheme.
    ///
    /// # Errors
    /// If the scheme's target is impossible among its files.
    pub fn of_scheme(scheme: Scheme) -> Result<Self, Error> {
        let files = scheme.files();
        let target = scheme.target();
        let limit = crate::limit(files, target.distortion, target.leakage)?;
        let share = |class| Share::of_class(class, scheme.codec_of(class).name());
        let shares = scheme.classes().iter().map(share).collect();
        let outcome = Self::new(files, shares, scheme.leakage(), limit);
        Ok(Self { scheme: Some(scheme), ..outcome })
    }

    pub(crate) fn new(files: u64, classes: Vec<Share>, leakage: f64, limit: f64) -> Self {
        let rate = mean(&classes, |share| share.rate);
        let distortion = mean(&classes, |share| share.distortion);
        let entropy = mean(&classes, |share| share.entropy);
        let maximal_leakage_bits = (files as f64 * leakage).log2().max(0.0);
        let mutual_information_bits = ((files as f64).log2() - entropy).max(0.0);
        Self {
            files,
            rate,
            distortion,
            leakage,
            maximal_leakage_bits,
            mutual_information_bits,
            limit,
            classes,
            scheme: None,
        }
    }
}

fn mean(shares: &[Share], figure: fn(&Share) -> f64) -> f64 {
    shares.iter().map(|share| share.probability * figure(share)).sum()
}

impl Share {
    pub(crate) fn of_class(class: &Class, codec: String) -> Self {
        let Class { probability, files, rate, distortion, .. } = *class;
        Self {
            probability,
            files,
            codec,
            rate,
            distortion,
            distortions: Vec::new(),
            entropy: (files as f64).log2(),
        }
    }

    /// A query that a fetch of file m sends with the chance `given_file[m]`.
    pub(crate) fn of_query(
        given_file: &[f64],
        codec: String,
        rate: f64,
        distortions: &[f64],
    ) -> Self {
        let total: f64 = given_file.iter().sum();
        let pairs = || given_file.iter().zip(distortions);
        Self {
            probability: total / given_file.len() as f64,
            files: given_file.iter().filter(|&&chance| chance > 0.0).count() as u64,
            codec,
            rate,
            distortion: pairs().map(|(chance, distortion)| chance / total * distortion).sum(),
            distortions: pairs().map(|(&chance, &d)| (chance > 0.0).then_some(d)).collect(),
            entropy: (given_file.iter().filter(|&&chance| chance > 0.0))
                .map(|chance| chance / total * (total / chance).log2())
                .sum(),
        }
    }
}
