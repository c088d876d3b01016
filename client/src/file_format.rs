//! What a file's extension and its first bytes say of its format.

use std::path::Path;

use lwpir_codecs::media;

/// As many bytes as [`of_content`] looks at.
pub(crate) const SIGNATURE_BYTES: usize = 12;

/// Picture formats that would lose quality a second time.
const LOSSY_EXTENSIONS: [&str; 6] = ["jpg", "jpeg", "jpe", "jfif", "gif", "heic"];
/// Formats with headers, checksums or compression, which one wrong bit can make unreadable.
const FRAGILE_EXTENSIONS: [&str; 34] = [
    "png", "jpg", "jpeg", "gif", "webp", "avif", "tif", "tiff", "bmp", "pnm", "ppm", "pgm", "wav",
    "flac", "mp3", "ogg", "mp4", "mkv", "webm", "npy", "npz", "pdf", "zip", "gz", "xz", "zst",
    "bz2", "7z", "tar", "docx", "xlsx", "json", "sqlite", "exe",
];
/// The extensions of each format of pictures, sound and arrays. The first is the usual one.
const MEDIA_EXTENSIONS: [&[&str]; 12] = [
    &["png", "apng"],
    &["jpg", "jpeg", "jpe", "jfif"],
    &["gif"],
    &["webp"],
    &["avif"],
    &["tiff", "tif"],
    &["bmp"],
    &["pnm", "pbm", "pgm", "ppm", "pam"],
    &["wav"],
    &["flac"],
    &["mp3"],
    &["npy"],
];

/// In lower case.
pub(crate) fn extension_of(path: &Path) -> Option<String> {
    Some(path.extension()?.to_str()?.to_ascii_lowercase())
}

pub(crate) fn is_lossy_picture(path: &Path) -> bool {
    extension_of(path).is_some_and(|extension| {
        LOSSY_EXTENSIONS.contains(&&*extension) && !media::writes_image(&extension)
    })
}

pub(crate) fn is_fragile(path: &Path) -> bool {
    extension_of(path).is_some_and(|extension| FRAGILE_EXTENSIONS.contains(&&*extension))
}

/// The usual extension of the media format that `extension` names.
pub(crate) fn named_by(extension: &str) -> Option<&'static str> {
    let extensions = MEDIA_EXTENSIONS.iter().find(|extensions| extensions.contains(&extension))?;
    Some(extensions[0])
}

/// The usual extension of the media format that starts with these bytes.
pub(crate) fn of_content(start: &[u8]) -> Option<&'static str> {
    Some(match start {
        [0x89, b'P', b'N', b'G', ..] => "png",
        [0xff, 0xd8, 0xff, ..] => "jpg",
        [b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..] => "gif",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "webp",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'A', b'V', b'E', ..] => "wav",
        [_, _, _, _, b'f', b't', b'y', b'p', b'a', b'v', b'i', b'f', ..] => "avif",
        [b'I', b'I', b'*', 0, ..] | [b'M', b'M', 0, b'*', ..] => "tiff",
        [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => "bmp",
        [b'P', b'1'..=b'7', b'\n' | b' ', ..] => "pnm",
        [b'f', b'L', b'a', b'C', ..] => "flac",
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => "npy",
        _ => return None,
    })
}
