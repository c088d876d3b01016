/// Why there is no plan.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Even a query of all files leaks more.
    #[error(
        "a leakage of {asked} is impossible among {files} file{}, where a blind guess is right \
         more often; the nearest possible is 1/{files}",
        if *.files == 1 { "" } else { "s" }
    )]
    LeakageTooLow {
        /// The target.
        asked: f64,
        /// The number of files in the collection.
        files: u64,
    },
    /// No codec on offer is faithful enough.
    #[error("no codec on offer reaches a distortion of {asked}; the nearest possible is {least}")]
    DistortionTooLow {
        /// The target.
        asked: f64,
        /// The least that a codec reaches.
        least: f64,
    },
    /// No codec on offer has a cost in bits.
    #[error("no codec on offer can code plain bits")]
    NoCodec,
    /// A value is out of range, or two choices do not go together.
    #[error("{0}")]
    Invalid(String),
    /// The pool or the method is for smaller cases.
    #[error("{0}")]
    TooLarge(String),
    /// The solver met a numerical problem.
    #[error("the linear program could not be solved ({0}); try a slightly different target")]
    Solver(String),
}

/// Returns an error with a formatted message, unless the condition holds. The error is
/// `Invalid`, or the variant named after `else`.
macro_rules! require {
    ($holds:expr, else $variant:ident, $($message:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::Error::$variant(format!($($message)+)));
        }
    };
    ($holds:expr, $($message:tt)+) => {
        require!($holds, else Invalid, $($message)+)
    };
}
pub(crate) use require;
