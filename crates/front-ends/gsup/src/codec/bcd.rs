/// Up to 18 digits, two to an octet, with the earlier one in the low nibble and f as a filler.
/// It is kept as it came, so that a reply can repeat even one that is no number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bcd {
    bytes: [u8; 9],
    len: u8,
}

impl Bcd {
    /// Encodes ASCII digits. Any past the eighteenth are left out.
    pub fn from_digits(digits: impl IntoIterator<Item = u8>) -> Self {
        let mut bcd = Self::default();
        for (i, digit) in digits.into_iter().take(18).enumerate() {
            let (byte, nibble) = (&mut bcd.bytes[i / 2], digit & 0xf);
            *byte = if i % 2 == 0 { 0xf0 | nibble } else { nibble << 4 | *byte & 0xf };
            bcd.len = (i / 2 + 1) as u8;
        }
        bcd
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut bcd = Self { len: bytes.len() as u8, ..Self::default() };
        bcd.bytes.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(bcd)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    /// Passes the digits to `read` as ASCII. A nibble above 9 becomes a character that is not a
    /// digit.
    pub fn with_digits<T>(&self, read: impl FnOnce(&[u8]) -> T) -> T {
        let digits = self.bytes.map(|byte| [b'0' + (byte & 0xf), b'0' + (byte >> 4)]);
        let digits = &digits.as_flattened()[..usize::from(self.len) * 2];
        read(digits.strip_suffix(&[b'0' + 0xf]).unwrap_or(digits))
    }
}
