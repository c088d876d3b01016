//! LEB128, the form of every count and length: seven bits a byte, the lowest first, with the top
//! bit set on all bytes but the last.

/// Appends `number`.
pub fn write(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_dwarf_standard_s_examples_are_met() {
        let cases: [(u64, &[u8]); 4] =
            [(2, &[2]), (127, &[127]), (128, &[0x80, 1]), (12857, &[0x80 + 57, 100])];
        for (number, bytes) in cases {
            let mut out = Vec::new();
            super::write(number, &mut out);
            assert_eq!(out, bytes);
        }
    }
}
