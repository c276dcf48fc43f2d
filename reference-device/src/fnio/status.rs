//! The status word, and the conditions that it latches.

pub(super) const BUS_NORMAL: u8 = 0;
pub(super) const BUS_BROKEN: u8 = 2;
pub(super) const BUS_MISCONFIGURED: u8 = 3;
pub(super) const BUS_EMPTY: u8 = 4;

const WATCHDOG_EXPIRED: u16 = 1 << 15;
const CHECKSUM_ERRORS: u16 = 1 << 14;
const SETUP_ERROR: u16 = 1 << 8;
const FIELD_POWER_OFF: u16 = 1 << 7;
const BUS_STATUS: u16 = 0x7F;

const BAD_CHECKSUMS_TO_FLAG: u8 = 3;

#[derive(Debug, Default)]
pub(super) struct Status {
    flags: u16,
    bad_checksums_in_a_row: u8,
    /// The FnBus status that has been imposed from outside.
    pub bus_fault: u8,
}

impl Status {
    pub fn word(&self, has_setup_error: bool, bus: u8) -> u16 {
        self.flags | if has_setup_error { SETUP_ERROR } else { 0 } | u16::from(bus)
    }

    pub fn preload(&mut self, word: u16) {
        (self.flags, self.bus_fault) = (word & !BUS_STATUS, (word & BUS_STATUS) as u8);
    }

    pub fn has_field_power(&self) -> bool {
        self.flags & FIELD_POWER_OFF == 0
    }

    pub fn set_field_power(&mut self, on: bool) {
        self.flags = self.flags & !FIELD_POWER_OFF | if on { 0 } else { FIELD_POWER_OFF };
    }

    pub fn on_watchdog_expiry(&mut self) {
        self.flags |= WATCHDOG_EXPIRED;
    }

    pub fn on_intact_frame(&mut self) {
        self.bad_checksums_in_a_row = 0;
    }

    pub fn on_bad_checksum(&mut self) {
        self.bad_checksums_in_a_row = self.bad_checksums_in_a_row.saturating_add(1);
        if self.bad_checksums_in_a_row >= BAD_CHECKSUMS_TO_FLAG {
            self.flags |= CHECKSUM_ERRORS;
        }
    }

    pub fn clear_flags(&mut self) {
        self.flags &= FIELD_POWER_OFF;
        self.bad_checksums_in_a_row = 0;
    }
}
