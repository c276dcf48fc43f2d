//! The calendar clock of an NA937x, as register 0x1620 shows it.

use core::time::Duration;

const DAY: u64 = 86_400;
const FIRST_YEAR: u16 = 2000;
const LAST_YEAR: u16 = 2099;
const DAYS_OF_THE_CENTURY: u64 = 36_525;

#[derive(Debug, Default)]
pub(super) struct Clock {
    /// Since the start of the first year.
    seconds: u64,
    set_at: Duration,
}

/// Each month of the century as year, month and length in days.
fn months() -> impl Iterator<Item = (u16, u8, u8)> {
    (FIRST_YEAR..=LAST_YEAR).flat_map(|year| {
        let february = 28 + u8::from(year.is_multiple_of(4));
        let lengths = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        (1..).zip(lengths).map(move |(month, days)| (year, month, days))
    })
}

impl Clock {
    /// `None` if the words are no date and time of this century.
    pub fn showing([second, time, date, year]: [u16; 4], now: Duration) -> Option<Self> {
        let ([hour, minute], [month, day]) = (time.to_be_bytes(), date.to_be_bytes());
        let (.., length) = months().find(|other| (other.0, other.1) == (year, month))?;
        if !(1..=length).contains(&day) || hour > 23 || minute > 59 || second > 59 {
            return None;
        }
        let earlier = months().take_while(|other| (other.0, other.1) < (year, month));
        let days = earlier.map(|(.., days)| u64::from(days)).sum::<u64>() + u64::from(day - 1);
        let seconds = days * DAY + u64::from(hour) * 3600 + u64::from(minute) * 60 + u64::from(second);
        Some(Self { seconds, set_at: now })
    }

    pub fn words(&self, now: Duration) -> [u16; 4] {
        let seconds = self.seconds.saturating_add(now.saturating_sub(self.set_at).as_secs());
        let (mut days, mut today) = (seconds / DAY % DAYS_OF_THE_CENTURY, (FIRST_YEAR, 1));
        for (year, month, length) in months() {
            today = (year, month);
            let Some(rest) = days.checked_sub(length.into()) else { break };
            days = rest;
        }
        let time = [(seconds % DAY / 3600) as u8, (seconds / 60 % 60) as u8];
        [(seconds % 60) as u16, u16::from_be_bytes(time), u16::from_be_bytes([today.1, days as u8 + 1]), today.0]
    }
}
