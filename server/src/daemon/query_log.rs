use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use lwpir_schemes::internal::NeedsAsked;

use crate::Error;
use crate::answer::CheckedQuery;

/// The only place where a query's files are written down. The lock lets one line at a time take
/// memory: a query of a few bytes can name a million files.
#[derive(Clone)]
pub(super) struct QueryLog(Arc<Mutex<PathBuf>>);

impl QueryLog {
    pub fn open(path: &Path) -> Result<Self, Error> {
        write(path, b"").map(|()| Self(Arc::new(Mutex::new(path.into()))))
    }

    pub fn append(&self, query: &CheckedQuery) -> Result<(), Error> {
        let path = self.0.lock().expect("no code panics under this lock");
        let files = serde_json::Value::from_iter(
            query.files().iter().map(|&file| query.snapshot.catalog.files.name(file)),
        );
        let codec = serde_json::Value::from(query.response.codec().name());
        let needs = match query.needs() {
            NeedsAsked::None => "",
            NeedsAsked::All => r#","needs":true,"common":true"#,
            NeedsAsked::AllButCommon => r#","needs":true,"common":false"#,
        };
        write(&path, format!("{{\"files\":{files},\"codec\":{codec}{needs}}}\n").as_bytes())
    }
}

/// Opening it each time lets the operator rotate it, and one append keeps lines whole.
fn write(path: &Path, line: &[u8]) -> Result<(), Error> {
    let file = File::options().append(true).create(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(line)).map_err(Error::at("write the query log", path))
}
