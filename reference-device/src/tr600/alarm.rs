//! The state machine of one limit alarm.

use core::time::Duration;

#[derive(Debug, Clone, Copy)]
pub(super) enum Direction {
    Above,
    Below,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct AlarmSettings {
    pub limit: i16,
    pub hysteresis: i16,
    pub on_delay: Duration,
    pub off_delay: Duration,
    pub latches: bool,
    pub direction: Direction,
    /// The relay is on at rest, and off in alarm.
    pub opens_relay: bool,
}

impl AlarmSettings {
    /// By how many degrees the temperature is on the wrong side of the limit.
    fn excess(&self, temperature: i16) -> i32 {
        let above = i32::from(temperature) - i32::from(self.limit);
        match self.direction {
            Direction::Above => above,
            Direction::Below => -above,
        }
    }
}

/// The discriminant is the code in the state register.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    #[default]
    Off = 0,
    OnDelay = 1,
    On = 2,
    OffDelay = 3,
    Latched = 4,
}

impl State {
    pub fn from_code(code: i16) -> Option<Self> {
        let all = [Self::Off, Self::OnDelay, Self::On, Self::OffDelay, Self::Latched];
        all.into_iter().find(|state| *state as i16 == code)
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Alarm {
    state: State,
    since: Duration,
}

impl Alarm {
    pub fn state(&self) -> State {
        self.state
    }

    pub fn is_relay_on(&self, settings: &AlarmSettings) -> bool {
        matches!(self.state, State::On | State::OffDelay | State::Latched) != settings.opens_relay
    }

    pub fn enter(&mut self, state: State, now: Duration) {
        *self = Self { state, since: now };
    }

    pub fn release(&mut self) {
        if self.state == State::Latched {
            self.state = State::Off;
        }
    }

    /// The temperature or the settings may have changed. Without a temperature the alarm neither trips nor clears.
    pub fn on_temperature(&mut self, settings: &AlarmSettings, temperature: Option<i16>, now: Duration) {
        let excess = temperature.map(|temperature| settings.excess(temperature));
        let trips = excess.is_some_and(|excess| excess > 0);
        let clears = !trips && excess.is_some_and(|excess| excess <= -i32::from(settings.hysteresis));
        match self.state {
            State::Off if trips => self.enter(State::OnDelay, now),
            State::OnDelay if !trips => self.enter(State::Off, now),
            State::On if clears => self.enter(State::OffDelay, now),
            State::OffDelay | State::Latched if trips => self.enter(State::On, now),
            _ => {}
        }
        self.on_time(settings, now);
    }

    /// A delay ends in a state that lasts until something else changes, so one step covers any stretch of time.
    pub fn on_time(&mut self, settings: &AlarmSettings, now: Duration) {
        let (delay, next) = match self.state {
            State::OnDelay => (settings.on_delay, State::On),
            State::OffDelay => (settings.off_delay, if settings.latches { State::Latched } else { State::Off }),
            _ => return,
        };
        if now.saturating_sub(self.since) >= delay {
            self.enter(next, now);
        }
    }
}
