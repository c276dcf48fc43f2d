//! A board that restarts when its port is opened, as one does whose reset pin hangs on DTR.

use std::time::Duration;

use mbspec_device::Model;

use super::{Device, Output, PortId, PortKind, SimulatorError};

/// The input that tells the board that DTR has risen. It also boots at time zero.
pub const DTR: &str = "dtr";

pub(super) struct Resetting {
    device: Box<dyn Device>,
    boot_time: Duration,
    deaf_until: Duration,
}

impl Resetting {
    pub fn around(device: Box<dyn Device>, boot_time: Option<Duration>) -> Box<dyn Device> {
        match boot_time {
            Some(boot_time) => Box::new(Self { device, boot_time, deaf_until: boot_time }),
            None => device,
        }
    }
}

impl Device for Resetting {
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId> {
        self.device.open(kind, now)
    }

    fn close(&mut self, port: PortId) {
        self.device.close(port);
    }

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration) {
        if now >= self.deaf_until {
            self.device.on_bytes(port, bytes, now);
        }
    }

    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output> {
        self.device.poll(port, now)
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        self.device.next_deadline(port)
    }

    fn next_output(&self, port: PortId) -> Option<Duration> {
        self.device.next_output(port)
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.device.model(now)
    }

    fn set_input(&mut self, name: &str, value: i32, now: Duration) -> Result<(), SimulatorError> {
        if name != DTR {
            return self.device.set_input(name, value, now);
        }
        self.deaf_until = now.saturating_add(self.boot_time);
        Ok(())
    }
}
