/// Up to 18 digits, two to an octet, with the earlier one in the low nibble and f as a filler.
/// It is kept as it came, so that a reply can repeat even one that is no number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bcd {
    octets: [u8; 9],
    len: u8,
}

impl Bcd {
    /// From ASCII digits. Any past the eighteenth are left out.
    pub fn from_digits(digits: impl IntoIterator<Item = u8>) -> Self {
        let mut bcd = Self::default();
        for (i, digit) in digits.into_iter().take(18).enumerate() {
            let (octet, nibble) = (&mut bcd.octets[i / 2], digit & 0xf);
            *octet = if i % 2 == 0 { 0xf0 | nibble } else { nibble << 4 | *octet & 0xf };
            bcd.len = (i / 2 + 1) as u8;
        }
        bcd
    }

    pub(super) fn from_octets(octets: &[u8]) -> Option<Self> {
        let mut bcd = Self { len: octets.len() as u8, ..Self::default() };
        bcd.octets.get_mut(..octets.len())?.copy_from_slice(octets);
        Some(bcd)
    }

    pub(super) fn octets(&self) -> &[u8] {
        &self.octets[..self.len.into()]
    }

    /// Lends the digits as ASCII. A nibble that is no digit becomes a character that is none.
    pub fn with_digits<T>(&self, read: impl FnOnce(&[u8]) -> T) -> T {
        let digits = self.octets.map(|octet| [b'0' + (octet & 0xf), b'0' + (octet >> 4)]);
        let digits = &digits.as_flattened()[..usize::from(self.len) * 2];
        read(digits.strip_suffix(&[b'0' + 0xf]).unwrap_or(digits))
    }
}
