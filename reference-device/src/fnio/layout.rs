//! Where each slot's data lies in a process image.

use core::cmp::Reverse;

const MOST_SLOTS: usize = 63;

const BYTES: u8 = 0x40;
const WORDS: u8 = 0x80;
const BITS: u8 = 0xC0;

/// Which of the two process images is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// From the terminals to the client.
    Input,
    /// From the client to the terminals.
    Output,
}

/// A module's data in one direction: one byte of its I/O code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Width(pub(super) u8);

impl Width {
    /// No data in this direction.
    pub const NONE: Self = Self(0);

    /// The input width is the low byte of the I/O code, and the output width its high byte.
    pub fn of(io_code: u16, direction: Direction) -> Self {
        let [output, input] = io_code.to_be_bytes();
        Self(if direction == Direction::Input { input } else { output })
    }

    pub(super) const fn in_bits(count: u8) -> Self {
        Self(BITS | count)
    }

    pub(super) const fn in_bytes(count: u8) -> Self {
        Self(BYTES | count)
    }

    pub(super) const fn in_words(count: u8) -> Self {
        Self(WORDS | count)
    }

    /// The size of the data in bits, whichever unit the I/O code counts in.
    pub fn bits(self) -> usize {
        let unit = match self.0 & BITS {
            BYTES => 8,
            WORDS => 16,
            BITS => 1,
            _ => 0,
        };
        unit * usize::from(self.0 & !BITS)
    }

    /// Whether the data is words, as that of analog channels is.
    pub fn is_words(self) -> bool {
        self.0 & BITS == WORDS
    }

    /// The order in a compressed image. An NA937x codes 8 and 16 points as bits, yet packs them with the bytes.
    fn group(self) -> (u8, Reverse<usize>) {
        match self.bits() {
            _ if self.is_words() => (0, Reverse(0)),
            bits if bits.is_multiple_of(8) => (1, Reverse(0)),
            bits => (2, Reverse(bits)),
        }
    }
}

/// One process image as a string of bits: position `p` is bit `p % 16` of the image's register `p / 16`.
#[derive(Debug, Clone)]
pub struct Layout {
    widths: [Width; MOST_SLOTS],
    is_compressed: bool,
    has_status_word: bool,
}

impl Layout {
    pub(super) const EMPTY: Self =
        Self { widths: [Width::NONE; MOST_SLOTS], is_compressed: false, has_status_word: false };

    /// The image of slots with these widths, in a mode as register 0x1114 or 0x1115 holds it.
    ///
    /// `None` if there is no such mode, or there are more than 63 slots.
    pub fn new(direction: Direction, mode: u16, widths: impl IntoIterator<Item = Width>) -> Option<Self> {
        let has_status_word = match (direction, mode) {
            (Direction::Input, 0 | 1) => true,
            (Direction::Input, 2 | 3) | (Direction::Output, 0 | 1) => false,
            _ => return None,
        };
        let mut layout = Self { has_status_word, is_compressed: mode % 2 == 1, ..Self::EMPTY };
        for (index, width) in widths.into_iter().enumerate() {
            *layout.widths.get_mut(index)? = width;
        }
        Some(layout)
    }

    /// Whether the adapter's status word comes before the slots.
    pub fn has_status_word(&self) -> bool {
        self.has_status_word
    }

    /// Whether slots are packed by kind without gaps, rather than in order and each on a byte boundary.
    pub fn is_compressed(&self) -> bool {
        self.is_compressed
    }

    /// The positions of the slot with this index (from 0), if it has data here.
    pub fn place(&self, index: usize) -> Option<core::ops::Range<usize>> {
        let width = *self.widths.get(index).filter(|width| width.bits() > 0)?;
        let rank = |index: usize, width: Width| (self.is_compressed.then(|| width.group()), index);
        let start = self.end_of(|other, its_width| rank(other, its_width) < rank(index, width));
        Some(start..start + width.bits())
    }

    /// The length of the image in registers, with its status word.
    pub fn words(&self) -> usize {
        self.end_of(|_, _| true).div_ceil(16)
    }

    /// The position after the status word and the slots that count.
    fn end_of(&self, counts: impl Fn(usize, Width) -> bool) -> usize {
        let alignment = if self.is_compressed { 1 } else { 8 };
        let slots = self.widths.iter().enumerate().filter(|(index, width)| counts(*index, **width));
        16 * usize::from(self.has_status_word)
            + slots.map(|(_, width)| width.bits().next_multiple_of(alignment)).sum::<usize>()
    }
}
