//! A port whose RS-485 transceiver we switch ourselves.

use std::io::{self, Write};
use std::time::Duration;

use mbspec_wire::line::Line;
use serialport::SerialPort;

use crate::WallClock;
use crate::os::Wire;

pub(super) trait Transceiver: Wire {
    fn drive_line(&mut self, is_sending: bool) -> io::Result<()>;

    /// Waits until `time` has passed since `clock` began.
    fn wait(&mut self, clock: WallClock, time: Duration) {
        clock.sleep_until(time);
    }
}

impl Transceiver for Box<dyn SerialPort> {
    fn drive_line(&mut self, is_sending: bool) -> io::Result<()> {
        Ok(self.write_request_to_send(is_sending)?)
    }
}

pub(super) struct RtsPort<P> {
    port: P,
    line: Line,
}

impl<P> RtsPort<P> {
    pub fn new(port: P, line: Line) -> Self {
        Self { port, line }
    }
}

impl<P: Transceiver> Write for RtsPort<P> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.port.drive_line(true)?;
        let clock = WallClock::start();
        let written = self.port.write_all(bytes).and_then(|()| self.port.flush());
        // An adapter calls its buffer empty while the last characters are still going out.
        self.port.wait(clock, self.line.chars(bytes.len()));
        self.port.drive_line(false)?;
        written.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<P: Transceiver> Wire for RtsPort<P> {
    fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        self.port.read_within(buffer, patience)
    }
}

#[cfg(test)]
mod tests {
    use mbspec_wire::Framing;
    use rstest::rstest;

    use super::*;

    struct Recorder {
        events: Vec<String>,
        is_broken: bool,
    }

    impl Write for Recorder {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.events.push(format!("write {}", bytes.len()));
            if self.is_broken { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(bytes.len()) }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    impl Wire for Recorder {
        fn read_within(&mut self, _: &mut [u8], _: Duration) -> io::Result<usize> {
            Ok(0)
        }
    }

    impl Transceiver for Recorder {
        fn drive_line(&mut self, is_sending: bool) -> io::Result<()> {
            self.events.push(format!("drive {is_sending}"));
            Ok(())
        }

        fn wait(&mut self, _: WallClock, time: Duration) {
            self.events.push(format!("until {} us", time.as_micros()));
        }
    }

    #[rstest]
    fn the_line_is_driven_until_the_last_stop_bit_and_released_even_after_an_error(
        #[values(false, true)] is_broken: bool,
    ) {
        let mut port = RtsPort::new(Recorder { events: Vec::new(), is_broken }, Line::default_for(Framing::Rtu));
        assert_eq!(port.write_all(&[0; 8]).is_err(), is_broken);
        // Eight characters of eleven bits at 19200 baud.
        assert_eq!(port.port.events, ["drive true", "write 8", "until 4583 us", "drive false"]);
    }
}
