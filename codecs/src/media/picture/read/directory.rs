//! The tagged fields of TIFF, which EXIF and JPEG's multi-picture index use too.

/// A list of fields. Damaged ones read as empty, as they do in viewers.
#[derive(Clone, Copy)]
pub(super) struct Directory<'a> {
    /// Everything from the byte order mark on. Offsets count from there.
    block: &'a [u8],
    start: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub tag: u16,
    pub bytes: &'a [u8],
    kind: u16,
    is_big_endian: bool,
}

const FIELD_BYTES: usize = 12;

impl<'a> Directory<'a> {
    /// The first directory of `block`.
    pub fn first(mut block: &'a [u8]) -> Option<Self> {
        // JPEG's label belongs in no other format, but programs copy it there, some even twice.
        while let Some(rest) = block.strip_prefix(b"Exif\0\0") {
            block = rest;
        }
        let head = Self { block, start: 0 };
        let start = head.integer_at(4, 4)?;
        matches!(&block[..2], b"II" | b"MM").then_some(Self { start, ..head })
    }

    /// The directory that the field `tag` points to.
    pub fn below(self, tag: u16) -> Option<Self> {
        Some(Self { start: self.number(tag)? as usize, ..self })
    }

    /// Whether another directory follows: in a TIFF file, another page.
    pub fn has_next(self) -> bool {
        self.integer_at(self.start + 2 + FIELD_BYTES * self.count(), 4)
            .is_some_and(|next| next != 0)
    }

    /// The bytes that it takes with the values of its fields.
    pub fn size(self) -> usize {
        let outside = self.fields().map(|field| field.bytes.len()).filter(|&bytes| bytes > 4);
        outside.fold(2 + FIELD_BYTES * self.count() + 4, usize::saturating_add)
    }

    pub fn fields(self) -> impl Iterator<Item = Field<'a>> {
        (0..self.count())
            .map_while(move |index| self.field_at(self.start + 2 + FIELD_BYTES * index))
    }

    pub fn field(self, tag: u16) -> Option<Field<'a>> {
        self.fields().find(|field| field.tag == tag)
    }

    /// The first number of the field `tag`, whichever type it is stored as.
    pub fn number(self, tag: u16) -> Option<f64> {
        self.field(tag)?.numbers().next()
    }

    fn count(self) -> usize {
        self.integer_at(self.start, 2).unwrap_or(0)
    }

    fn field_at(self, at: usize) -> Option<Field<'a>> {
        let tag = self.integer_at(at, 2)? as u16;
        let kind = self.integer_at(at + 2, 2)? as u16;
        let length = self.integer_at(at + 4, 4)?.saturating_mul(value_bytes(kind));
        let start = if length <= 4 { at + 8 } else { self.integer_at(at + 8, 4)? };
        let bytes = self.block.get(start..start.saturating_add(length)).unwrap_or_default();
        Some(Field { tag, bytes, kind, is_big_endian: self.block[0] == b'M' })
    }

    fn integer_at(self, at: usize, length: usize) -> Option<usize> {
        let bytes = self.block.get(at..)?.get(..length)?;
        Some(integer(bytes, self.block[0] == b'M') as usize)
    }
}

impl Field<'_> {
    /// Its values. No field that is read here can be negative, so signs are not looked at.
    pub fn numbers(self) -> impl Iterator<Item = f64> {
        self.bytes.chunks_exact(value_bytes(self.kind)).map(move |value| match self.kind {
            5 | 10 => self.integer(&value[..4]) as f64 / self.integer(&value[4..]) as f64,
            11 => f32::from_bits(self.integer(value) as u32).into(),
            12 => f64::from_bits(self.integer(value)),
            _ => self.integer(value) as f64,
        })
    }

    /// Reads some of its bytes in its byte order.
    pub fn integer(self, bytes: &[u8]) -> u64 {
        integer(bytes, self.is_big_endian)
    }
}

/// The size of one value of each of TIFF's types.
fn value_bytes(kind: u16) -> usize {
    match kind {
        3 | 8 => 2,
        4 | 9 | 11 | 13 => 4,
        5 | 10 | 12 => 8,
        _ => 1,
    }
}

fn integer(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
}
