//! The last catalog of each server: a magic, the catalog's version, and the catalog as it was sent.
//! Beside it is the base from which it was made, if it came as changes, with its hash for a version.
//! This is only a cache, so one that cannot be read or written is downloaded again.

use std::io::{self, Write};
use std::path::Path;

use bytes::Bytes;
use lwpir_disk::Durability;
use lwpir_protocol::internal::{CatalogVersion, PackedCatalog, Unpacked, Version};
use lwpir_schemes::internal::format;

use super::{CATALOGS, State, read_at_most, sweep};

const MAGIC: &[u8] = b"LWPIRcat";
const HEADER_BYTES: usize = MAGIC.len() + size_of::<u16>() + blake3::OUT_LEN;

impl State {
    pub(crate) fn cached_catalog(
        &self,
        server: &blake3::Hash,
        protocol: Version,
        version: CatalogVersion,
        limit: u64,
    ) -> Option<Unpacked> {
        let path = self.folder(CATALOGS)?.join(server.to_string());
        let file = Bytes::from(read_at_most(&path, limit).ok()?);
        let packed =
            file.slice_ref(file.strip_prefix(&*header(protocol, &format::encode(&version)))?);
        PackedCatalog(packed).unpack(protocol, limit).ok().filter(|found| found.version == version)
    }

    pub(crate) fn cache_catalog(
        &self,
        server: &blake3::Hash,
        protocol: Version,
        version: CatalogVersion,
        packed: &PackedCatalog,
    ) {
        self.write_catalog(
            &server.to_string(),
            &header(protocol, &format::encode(&version)),
            packed,
        );
    }

    /// The packed catalog with this `hash`, if it is the last one or the last base.
    pub(crate) fn cached_base(
        &self,
        server: &blake3::Hash,
        hash: [u8; 32],
        limit: u64,
    ) -> Option<PackedCatalog> {
        let folder = self.folder(CATALOGS)?;
        let names = [base_name(server), server.to_string()];
        let mut cached = names.iter().filter_map(|name| read_packed(&folder.join(name), limit));
        cached.find(|packed| packed.hash() == hash)
    }

    pub(crate) fn cache_base(&self, server: &blake3::Hash, base: &PackedCatalog) {
        self.write_catalog(&base_name(server), &header(Version::Two, &base.hash()), base);
    }

    fn write_catalog(&self, name: &str, header: &[u8], packed: &PackedCatalog) {
        if let Some(folder) = self.folder(CATALOGS) {
            let _ = write_packed(&folder, name, header, packed);
        }
    }
}

fn read_packed(path: &Path, limit: u64) -> Option<PackedCatalog> {
    let file = Bytes::from(read_at_most(path, limit).ok()?);
    Some(PackedCatalog(file.slice_ref(file.get(HEADER_BYTES..)?)))
}

fn write_packed(
    folder: &Path,
    name: &str,
    header: &[u8],
    packed: &PackedCatalog,
) -> io::Result<()> {
    sweep(folder);
    lwpir_disk::replace(&folder.join(name), Durability::Cached, |file| {
        file.write_all(header)?;
        file.write_all(&packed.0)
    })
}

fn base_name(server: &blake3::Hash) -> String {
    format!("{server}.base")
}

/// The format's version is that of the protocol in which the catalog came.
fn header(protocol: Version, version: &[u8]) -> Vec<u8> {
    [MAGIC, &(protocol as u16).to_le_bytes(), version].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cached_catalogs_of_both_versions_open() {
        let folder = tempfile::tempdir().unwrap();
        let state = State::on_disk(folder.path());
        let server = blake3::hash(b"server");
        lwpir_disk::make_private_folder(&state.folder(CATALOGS).unwrap()).unwrap();
        // One file, `a`, of 5 bytes, and the exact codec.
        let catalogs =
            [&b"\x02a\0\x01\x05\x01\x01\x00"[..], b"\x00\x05\x02a\0\x01\x05\x01\x01\x01"];
        for ((number, protocol), catalog) in (1..).zip(Version::ALL).zip(catalogs) {
            let hash = blake3::hash(catalog);
            let length = catalog.len() as u8;
            let zstd_frame_of_one_raw_block =
                [0x28, 0xb5, 0x2f, 0xfd, 0x20, length, 8 * length + 1, 0, 0];
            let file = [
                b"LWPIRcat",
                &[number, 0][..],
                hash.as_bytes(),
                &zstd_frame_of_one_raw_block,
                catalog,
            ];
            std::fs::write(state.folder(CATALOGS).unwrap().join(server.to_string()), file.concat())
                .unwrap();
            let version = format::decode::<_, 32>(hash.as_bytes()).unwrap();
            let found = state.cached_catalog(&server, protocol, version, 1000).unwrap();
            assert_eq!(Vec::from_iter(found.catalog.files.iter()), [("a", 5)]);
        }
    }
}
