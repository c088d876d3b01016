//! The server's key: made on first start, and kept.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use lwpir_protocol::quic::{self, Identity};
use tempfile::NamedTempFile;

use crate::{Config, Error};

const MAX_PEM_BYTES: u64 = 1 << 20;

/// The server's QUIC settings and identity.
pub(crate) fn load(config: &Config) -> Result<(quinn::ServerConfig, Identity), Error> {
    let key_path = config.key.clone().unwrap_or_else(|| config.server_state().join("key.pem"));
    if config.key.is_none() && !fs::exists(&key_path).map_err(Error::at("read", &key_path))? {
        create(&key_path).map_err(Error::at("save a new key as", &key_path))?;
    }
    let key = read_pem(&key_path)?;
    let identity = match &config.certificates {
        None => Identity::from_pem(&key, None).map_err(blame(&key_path))?,
        Some(path) => {
            // The key is tried alone first, so that its faults are not blamed on the certificate.
            Identity::check_key(&key).map_err(blame(&key_path))?;
            Identity::from_pem(&key, Some(&read_pem(path)?)).map_err(blame(path))?
        }
    };
    let settings = quic::server_config(&identity, config.limits.streams, config.limits.idle)
        .map_err(blame(&key_path))?;
    Ok((settings, identity))
}

/// For `map_err`: what is wrong with the key or certificate at `path`.
fn blame(path: &Path) -> impl FnOnce(quic::TlsError) -> Error {
    move |error| Error::Key { path: path.to_owned(), cause: error.to_string() }
}

fn read_pem(path: &Path) -> Result<Vec<u8>, Error> {
    let mut pem = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_PEM_BYTES).read_to_end(&mut pem))
        .map_err(Error::at("read", path))?;
    Ok(pem)
}

fn create(path: &Path) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let mut file = NamedTempFile::new_in(folder)?;
    file.write_all(Identity::generate_key().map_err(io::Error::other)?.as_bytes())?;
    // Clients pin the key, so it must outlast a crash before any of them can see it.
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        // Another server with the same state got there first, and both now use its key.
        Err(lost) if lost.error.kind() != ErrorKind::AlreadyExists => Err(lost.error),
        _ => File::open(folder)?.sync_all(),
    }
}
