//! A file that a user gave.

use std::fmt;
use std::sync::Arc;

use super::SheetError;

/// The content of a table or a log, with the name that errors call it by.
#[derive(Clone, PartialEq, Eq)]
pub struct InputFile {
    name: String,
    bytes: Arc<Vec<u8>>,
}

impl InputFile {
    /// A file with this content. Clones share it.
    pub fn new(name: impl Into<String>, bytes: Vec<u8>) -> Self {
        Self { name: name.into(), bytes: Arc::new(bytes) }
    }

    /// The names of all `inputs`, for a message.
    pub fn names(inputs: &[Self]) -> String {
        Vec::from_iter(inputs.iter().map(|input| &*input.name)).join(", ")
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Says which file `error` is about, unless this is the only one of `all`.
    pub(crate) fn blame(&self, all: &[Self], error: SheetError) -> SheetError {
        if all.len() == 1 { error } else { SheetError(format!("{}: {error}", self.name)) }
    }
}

/// A log has its users' addresses, so the content is not shown.
impl fmt::Debug for InputFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "InputFile({:?}, {} bytes)", self.name, self.bytes.len())
    }
}
