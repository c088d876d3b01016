//! The server's key: made on first start, and kept.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use lwpir_disk::{Durability, Incoming, folder_of, make_private_folder};
use lwpir_protocol::internal::quic::{self, Identity};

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
    make_private_folder(folder_of(path))?;
    let incoming = Incoming::beside(path)?;
    incoming.file().write_all(Identity::generate_key().map_err(io::Error::other)?.as_bytes())?;
    // Clients pin the key, so it must outlast a crash before any of them can see it. If another server
    // with the same state gets there first, both use its key.
    incoming.create_if_missing(Durability::Synced)
}
