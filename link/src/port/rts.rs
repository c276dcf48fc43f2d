//! A port whose RS-485 transceiver we switch ourselves.

use std::io::{self, Write};
use std::time::Duration;

use mbspec_simulator::USB_FRAME;
use mbspec_wire::line::Line;
use serialport::SerialPort;

use crate::WallClock;

pub(super) trait Transceiver: Write {
    fn drive_line(&mut self, is_sending: bool) -> io::Result<()>;

    fn now(&self, clock: WallClock) -> Duration {
        clock.now()
    }

    fn sleep_until(&mut self, clock: WallClock, time: Duration) {
        clock.sleep_until(time);
    }
}

impl Transceiver for Box<dyn SerialPort> {
    fn drive_line(&mut self, is_sending: bool) -> io::Result<()> {
        Ok(self.write_request_to_send(is_sending)?)
    }
}

/// Returns the overhang: for how long, at most, the line was still driven after the last stop bit.
///
/// The bytes are first waited out by the clock. Some drivers call an adapter empty while it is still sending. The others,
/// if they find it busy, look again only after a tick of the kernel, often 4 ms (`usb_serial_generic_wait_until_sent`).
pub(super) fn send(port: &mut impl Transceiver, line: Line, bytes: &[u8]) -> io::Result<Duration> {
    port.drive_line(true)?;
    let (clock, line_time) = (WallClock::start(), line.chars(bytes.len()));
    let earliest_end = port.now(clock) + line_time;
    let written = port.write_all(bytes).and_then(|()| {
        port.sleep_until(clock, port.now(clock) + USB_FRAME + line_time);
        port.flush()
    });
    port.drive_line(false)?;
    written.map(|()| port.now(clock).saturating_sub(earliest_end))
}

#[cfg(test)]
mod tests {
    use mbspec_wire::Framing;
    use rstest::rstest;

    use super::*;

    const TICK: Duration = Duration::from_millis(4);

    /// Eight characters of eleven bits at 19200 baud.
    const REQUEST_TIME: Duration = Duration::from_nanos(4_583_333);

    /// A USB adapter behind Linux's generic driver, in simulated time.
    #[derive(Default)]
    struct Adapter {
        /// From a write to its first bit.
        start: Duration,
        /// The driver can ask whether the adapter is empty, as ftdi_sio can and ch341 cannot.
        tells_if_empty: bool,
        is_broken: bool,
        now: Duration,
        last_stop_bit: Duration,
        released: Option<Duration>,
    }

    impl Write for Adapter {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            assert_eq!(self.released, None, "the line is not driven");
            self.last_stop_bit = self.now + self.start + REQUEST_TIME;
            if self.is_broken { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(bytes.len()) }
        }

        fn flush(&mut self) -> io::Result<()> {
            while self.tells_if_empty && self.now < self.last_stop_bit {
                self.now += TICK;
            }
            Ok(())
        }
    }

    impl Transceiver for Adapter {
        fn drive_line(&mut self, is_sending: bool) -> io::Result<()> {
            self.released = (!is_sending).then_some(self.now);
            Ok(())
        }

        fn now(&self, _: WallClock) -> Duration {
            self.now
        }

        fn sleep_until(&mut self, _: WallClock, time: Duration) {
            self.now = self.now.max(time);
        }
    }

    fn send_request(adapter: &mut Adapter) -> io::Result<Duration> {
        adapter.released = Some(Duration::ZERO);
        send(adapter, Line::default_for(Framing::Rtu), &[0; 8])
    }

    #[rstest]
    fn the_line_is_released_after_the_last_stop_bit_and_before_a_reply_may_begin(
        #[values(0, 500, 1000)] start_us: u64,
        #[values(false, true)] tells_if_empty: bool,
    ) {
        let mut adapter = Adapter { start: Duration::from_micros(start_us), tells_if_empty, ..Adapter::default() };
        let overhang = send_request(&mut adapter).unwrap();
        let late = adapter.released.unwrap().checked_sub(adapter.last_stop_bit).expect("the request was cut short");
        assert!(late <= overhang && overhang < Line::default_for(Framing::Rtu).t35(), "{late:?} {overhang:?}");
    }

    #[test]
    fn a_slow_adapter_is_waited_for_and_shows_in_the_overhang() {
        let mut adapter = Adapter { start: Duration::from_millis(2), tells_if_empty: true, ..Adapter::default() };
        assert_eq!(send_request(&mut adapter).unwrap(), USB_FRAME + TICK);
        assert!(adapter.released.unwrap() >= adapter.last_stop_bit);
    }

    #[test]
    fn the_line_is_released_after_an_error() {
        let mut adapter = Adapter { is_broken: true, ..Adapter::default() };
        assert!(send_request(&mut adapter).is_err() && adapter.released.is_some());
    }
}
