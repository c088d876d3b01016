//! The file that holds one table codec, as `lwpir search` writes it.

use lwpir_codecs::Table;

use crate::format::{Container, FormatError};

const CODEC_FILE: Container = Container::new("codec", *b"LWPIRcod", 1);

/// The longest codec file. Check a file's length against it before reading the file.
pub const MAX_FILE_BYTES: usize = 1 << 20;

/// The file that holds `table`.
pub fn to_bytes(table: &Table) -> Vec<u8> {
    CODEC_FILE.seal(table)
}

/// Reads a codec file, and checks the distortion that it states over all blocks.
///
/// # Errors
///
/// If it is another kind of file, is from a later release, is damaged, or states a wrong figure.
pub fn from_bytes(file: &[u8]) -> Result<Table, FormatError> {
    let table: Table = CODEC_FILE.open::<_, MAX_FILE_BYTES>(file)?;
    table.verify().map_err(|cause| FormatError::Damaged(cause.to_string()))?;
    Ok(table)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sealed with a good checksum: the name, the second kind of rule, its block and rows, and
    /// the wrong bits.
    fn linear_code(block: u32, rows: &[u32], wrong_bits: u64) -> Result<Table, FormatError> {
        from_bytes(&CODEC_FILE.seal(&("majority", 1u32, block, rows, wrong_bits)))
    }

    #[test]
    fn a_well_sealed_file_is_still_checked() {
        assert_eq!(linear_code(3, &[3], 6).ok(), Table::linear("majority", 3, vec![3]).ok());
        for refused in [linear_code(3, &[3], 5), linear_code(60, &[3], 6)] {
            assert!(matches!(refused, Err(FormatError::Damaged(_))));
        }
    }
}
