//! What must hold for any input, one function for each target in `ci/fuzz/`. A panic is a find.
//!
//! Only fuzzers and tests build this module. The tests keep it compiling, and run it on seeded input.
#![allow(clippy::panic, clippy::unwrap_used)]

mod device;
mod frames;
mod lists;
mod oracle;
mod recordings;
#[cfg(test)]
mod tests;
mod texts;

use std::sync::LazyLock;

use mbspec_scenarios::{Profile, bundled};

pub use self::device::device;
pub use self::frames::frames;
pub use self::lists::lists;
pub use self::oracle::oracle;
pub use self::recordings::{capture, log};
pub use self::texts::{files, words};

static PROFILES: LazyLock<Vec<Profile>> = LazyLock::new(|| {
    bundled::profile_names().into_iter().map(|name| bundled::profile(name).unwrap().unwrap()).collect()
});

/// A fuzzer's bytes as a series of choices. Past their end, every choice is the first.
struct Choices<'a>(&'a [u8]);

impl<'a> Choices<'a> {
    fn are_left(&self) -> bool {
        !self.0.is_empty()
    }

    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    fn flag(&mut self) -> bool {
        self.byte() % 2 == 1
    }

    fn one_of<'b, T>(&mut self, all: &'b [T]) -> &'b T {
        &all[usize::from(self.byte()) % all.len()]
    }

    /// Mostly a few, and at most 300: more than any PDU has.
    fn bytes(&mut self) -> &'a [u8] {
        let length = match usize::from(self.byte()) {
            short @ ..192 => short % 32,
            long => long + 45,
        };
        self.0.split_off(..length.min(self.0.len())).unwrap()
    }
}
