use std::io::{self, ErrorKind};

/// Why a proxy gave no connection. The words are ours: a proxy's own could hold anything.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// Another try may well succeed.
    #[error("{0}")]
    Passing(String),
    #[error("{0}")]
    Lasting(String),
    #[error("it wants a user and a password, or others than were given")]
    Login,
}

impl Failure {
    pub fn passing(cause: &str) -> Self {
        Self::Passing(cause.to_owned())
    }

    pub fn lasting(cause: &str) -> Self {
        Self::Lasting(cause.to_owned())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof => Self::passing("it hung up"),
            _ => Self::Passing(error.to_string()),
        }
    }
}
