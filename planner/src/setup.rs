use lwpir_codecs::Codec;

use crate::QueryTable;
use crate::constraints::Constraints;
use crate::error::{Error, require};

/// The codecs to plan over. Every pool of real codecs has the empty and the exact one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Pool {
    /// All that this build can serve at the file size.
    Best,
    /// The paper's 4-bit compressors and majority of three.
    Tables,
    /// The polar ladder.
    Polar,
    /// The provably optimal codecs, for a collection of up to four bits.
    Exact,
    /// A bound: ideal codecs on long files (Theorem 2).
    Limit,
    /// A bound: random codebooks, with one file as the block.
    RandomCoding,
    /// The caller's own.
    Given(Vec<Codec>),
}

/// How to build a scheme from a pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The LP over classes.
    Classes,
    /// The paper's LP over P(q|m), for a few files.
    Literal,
    /// Subset-then-compress (Theorem 1).
    Subset,
}

/// All of a planning question but its target.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// The number of files in the collection.
    pub files: u64,
    /// The length of a file, in bits.
    pub file_bits: u64,
    /// The number of symbols. Only the limit takes more than two.
    pub alphabet: u64,
    /// The codecs.
    pub pool: Pool,
    /// How they are put together.
    pub method: Method,
    /// A P(q|m) to keep as it is (Corollary 1).
    pub queries: Option<QueryTable>,
}

impl Setup {
    /// The LP over classes, on files of bits.
    pub fn new(files: u64, file_bits: u64, pool: Pool) -> Self {
        Self { files, file_bits, alphabet: 2, pool, method: Method::Classes, queries: None }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        Constraints::new(self.files, 0.0, 1.0)?;
        require!(
            self.alphabet <= 2 || self.pool == Pool::Limit,
            "only the pool `limit` takes an alphabet of more than 2 symbols"
        );
        require!(
            self.method != Method::Literal || self.pool != Pool::Limit,
            "the literal LP needs a list of codecs, and the pool `limit` has one for every \
             distortion; use the method `classes`, which reaches it exactly"
        );
        if let Some(queries) = &self.queries {
            let rows = queries.files();
            let files = self.files;
            require!(rows == files, "the table of queries has rows for {rows} files, not {files}");
            require!(
                self.method == Method::Classes,
                "a method chooses the queries, so it does not go with fixed ones"
            );
        }
        Ok(())
    }
}
