//! The addresses at which blocks usually lie.

use std::collections::BTreeSet;

/// Round numbers in decimal and in hex. A manual that counts from 1 shifts them by one, either way.
pub(super) fn usual() -> BTreeSet<u16> {
    let every = |step: usize, from: u32, to: u32| (from..=to).step_by(step);
    let shifted =
        every(100, 0, 5000).chain(every(1000, 0, 65_000)).flat_map(|round| [round.saturating_sub(1), round, round + 1]);
    let decimal = every(1, 0, 31).chain(every(10, 0, 500)).chain(every(100, 0, 10_000));
    let as_printed = every(100, 30_000, 31_000).chain(every(100, 40_000, 41_000));
    let hex = every(0x10, 0, 0x400).chain(every(0x100, 0, 0xFF00)).chain(every(0x1000, 1, 0xF001)).chain([0xFFFF]);
    shifted.chain(decimal).chain(as_printed).chain(hex).map(|address| address as u16).collect()
}

/// Where values of two registers are looked for even before any has been seen.
pub(super) fn is_prominent(address: u16) -> bool {
    address < 4
        || address < 1002 && address % 100 <= 1
        || address % 1000 <= 1 && address < 50_002
        || address.is_multiple_of(0x1000)
}

/// Distances from a block's edge at which the next one often lies.
pub(super) fn nearby() -> impl Iterator<Item = u32> {
    (0..12).chain([15, 19, 24, 31, 39, 49, 63])
}
