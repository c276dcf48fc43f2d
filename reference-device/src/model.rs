use core::time::Duration;

use mbspec_wire::line::Line;
use mbspec_wire::{Exception, Framing, Span, Table};

/// The data and behaviour behind a [`Server`](crate::Server).
///
/// The server has checked the form of a request before it asks the model, and calls [`check_read`](Self::check_read)
/// or [`check_write`](Self::check_write) for every range of the request before it touches any. `function` is the
/// request's function code, which also tells the table.
pub trait Model {
    /// Whether the device has the function. If not, the server answers with exception 01.
    fn supports(&self, function: u8) -> bool;

    /// Whether all of `span` can be read. The error is the exception that the server sends.
    fn check_read(&self, function: u8, span: Span) -> Result<(), Exception>;

    /// Whether all of `span` can be written. The error is the exception that the server sends.
    fn check_write(&self, function: u8, span: Span) -> Result<(), Exception>;

    /// One coil or discrete input of a range that has passed its check.
    fn read_bit(&self, table: Table, address: u16) -> bool;

    /// Sets one coil of a range that has passed its check.
    fn write_bit(&mut self, address: u16, on: bool);

    /// Fills `values` with the registers from `start`. It may change the device, as reading a latch does.
    fn read_registers(&mut self, function: u8, start: u16, values: &mut [u16]);

    /// An error must leave everything as it was.
    fn write_registers(&mut self, start: u16, values: &[u16]) -> Result<(), Exception>;

    /// Stores values whatever their access and range, to set up a state that a test presumes. Bits are 0 or 1.
    fn preload(&mut self, table: Table, start: u16, values: &[u16]) -> Result<(), Exception>;

    /// Changes the device's physical side: a temperature, an input, a switch.
    fn set_input(&mut self, _name: &str, _value: i32) -> Result<(), InputError> {
        Err(InputError::UnknownName { known: "none" })
    }

    /// Time has passed. Called before every event and request, and never with an earlier time than before.
    fn advance(&mut self, _now: Duration) {}

    /// Tells the model what the server has seen, to feed a watchdog or keep a status word.
    fn on_event(&mut self, _event: Event) {}

    /// Whether the power has been cycled since the last call. The server then forgets its counters and modes.
    fn take_power_cycle(&mut self) -> bool {
        false
    }

    /// The serial address, for a device that decides it itself.
    fn unit(&self) -> Option<u8> {
        None
    }

    /// How to treat a request of function 8 other than the loopback.
    fn diagnostic(&mut self, _sub: u16, _data: u16) -> Diagnosis {
        Diagnosis::Standard
    }

    /// The byte that function 7 returns.
    fn exception_status(&self) -> u8 {
        0
    }

    /// What function 17 returns before the run indicator.
    fn server_id(&self) -> &[u8] {
        &[]
    }

    /// An object of the device identification. One of more than 244 bytes is cut there.
    fn identification(&self, _object: u8) -> Option<&[u8]> {
        None
    }

    /// The records of a file, for functions 20 and 21.
    fn file(&mut self, _number: u16) -> Option<&mut [u16]> {
        None
    }

    /// The entries of the queue at `address`, for function 24.
    fn fifo(&self, _address: u16) -> Option<&[u16]> {
        None
    }
}

/// Something that happened on the link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// An intact frame went by, for any unit.
    IntactFrame,
    /// A frame with a wrong CRC or LRC went by.
    BadChecksum,
    /// A request for this device, or a broadcast, is about to be served.
    Addressed,
    /// The diagnostic counters have been cleared on request.
    CountersCleared,
    /// The port has restarted after a request of function 8.
    Restarted,
    /// The device has been put on a line with these settings.
    Attached(Framing, Line),
}

/// A model's answer to a diagnostic sub-function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Diagnosis {
    /// Do what the specification says.
    Standard,
    /// Reply with this data word.
    Reply(u16),
    /// Echo the request and restart.
    Restart,
    /// Answer with this exception.
    Refuse(Exception),
}

/// Why [`Model::set_input`] has changed nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// The device has no input of that name.
    #[error("the device has no such input; it has: {known}")]
    UnknownName {
        /// The names that it has, in words.
        known: &'static str,
    },
    /// The input cannot take that value.
    #[error("the value must be {allowed}")]
    BadValue {
        /// The values that it takes, in words.
        allowed: &'static str,
    },
}
