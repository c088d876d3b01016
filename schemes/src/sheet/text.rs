//! From a file's bytes to text.

use encoding_rs::{self as pages, Encoding};

use super::SheetError;

/// The text with `\n` line ends, and whether it was in a legacy code page.
pub(super) fn decode(file: &[u8]) -> Result<(String, bool), SheetError> {
    if file.starts_with(b"PK\x03\x04") || file.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(SheetError("it is a spreadsheet workbook; save it as CSV".to_owned()));
    }
    let (encoding, start) = Encoding::for_bom(file).unwrap_or((unmarked_encoding(file), 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&file[start..])
        .filter(|text| !text.contains('\0'))
        .ok_or_else(|| SheetError("it is not a text table; save it as CSV in UTF-8".to_owned()))?;
    // Old Windows tools end a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n");
    Ok((text, encoding == pages::WINDOWS_1252))
}

fn unmarked_encoding(file: &[u8]) -> &'static Encoding {
    // Digits and separators have a zero high byte in UTF-16, and no other text has zeros.
    let zeros_from = |start| file.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros_from(0), zeros_from(1)) {
        // A stray zero in UTF-8 is an error to report, and no sign of UTF-16.
        (even, odd) if 32 * (even + odd) <= file.len() && str::from_utf8(file).is_ok() => {
            pages::UTF_8
        }
        (0, 0) => pages::WINDOWS_1252,
        (even, odd) if even > odd => pages::UTF_16BE,
        _ => pages::UTF_16LE,
    }
}

/// What a cell that was read as Windows-1252 says in each common code page. A file does not
/// record its code page, so the caller must find out which spelling makes sense.
pub(super) fn legacy_spellings(cell: &str) -> impl Iterator<Item = String> {
    let bytes = pages::WINDOWS_1252.encode(cell).0;
    [
        // One stray byte elsewhere makes a whole file invalid as UTF-8.
        pages::UTF_8,
        pages::WINDOWS_1252,
        pages::WINDOWS_1250,
        pages::WINDOWS_1251,
        pages::WINDOWS_1253,
        pages::WINDOWS_1254,
        pages::WINDOWS_1255,
        pages::WINDOWS_1256,
        pages::WINDOWS_1257,
        pages::ISO_8859_2,
        pages::ISO_8859_15,
        pages::MACINTOSH,
        pages::KOI8_R,
        pages::IBM866,
        pages::SHIFT_JIS,
        pages::GBK,
        pages::BIG5,
        pages::EUC_KR,
    ]
    .into_iter()
    .filter_map(move |page| {
        page.decode_without_bom_handling_and_without_replacement(&bytes).map(Into::into)
    })
}
