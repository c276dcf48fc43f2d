use core::ops::Range;

/// Memory that is both registers and bits. Bits past its end read as 0 and take no write.
#[derive(Debug, Clone)]
pub(super) struct Image<const WORDS: usize>(pub [u16; WORDS]);

impl<const WORDS: usize> Image<WORDS> {
    pub const ZERO: Self = Self([0; WORDS]);

    pub fn bit(&self, position: usize) -> bool {
        self.0.get(position / 16).is_some_and(|word| word >> (position % 16) & 1 == 1)
    }

    pub fn set_bit(&mut self, position: usize, on: bool) {
        if let Some(word) = self.0.get_mut(position / 16) {
            *word = *word & !(1 << (position % 16)) | u16::from(on) << (position % 16);
        }
    }

    /// Up to 16 bits, the first of them lowest.
    pub fn field(&self, positions: Range<usize>) -> u16 {
        positions.zip(0..16).map(|(position, bit)| u16::from(self.bit(position)) << bit).sum()
    }

    pub fn set_field(&mut self, positions: Range<usize>, value: u16) {
        positions.zip(0..16).for_each(|(position, bit)| self.set_bit(position, value >> bit & 1 == 1));
    }

    /// Copies as many bits as both ranges have.
    pub fn copy(&mut self, to: Range<usize>, source: &Self, from: Range<usize>) {
        to.zip(from).for_each(|(to, from)| self.set_bit(to, source.bit(from)));
    }
}

/// The positions cut into words. The last may be short.
pub(super) fn fields(positions: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = positions.end;
    positions.step_by(16).map(move |start| start..end.min(start + 16))
}
