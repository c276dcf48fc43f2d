//! The settings of a Linux serial driver that no portable interface reaches.
#![expect(unsafe_code, reason = "the kernel offers these settings only through ioctls")]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

/// Room for `struct serial_rs485` or `struct serial_struct` of linux/serial.h.
#[repr(C, align(8))]
struct Settings([u32; 32]);

/// Which `int` of `serial_rs485` holds its flags.
const RS485_FLAGS: usize = 0;
const RS485_ENABLED: u32 = 1 << 0;
const RS485_RTS_ON_SEND: u32 = 1 << 1;
const RS485_RTS_AFTER_SEND: u32 = 1 << 2;

/// Which `int` of `serial_struct` holds its flags.
const SERIAL_FLAGS: usize = 4;
const LOW_LATENCY: u32 = 1 << 13;

/// The flags of one of the driver's structs as they were before we changed them.
pub(super) struct Undo {
    requests: Requests,
    index: usize,
    flags: u32,
}

/// The ioctls that get and set a struct.
type Requests = [libc::Ioctl; 2];

/// Reads a driver's struct, lets `change` alter its `int` at `index`, and writes it back.
fn update(port: &OwnedFd, requests: Requests, index: usize, change: impl FnOnce(u32) -> u32) -> io::Result<Undo> {
    let call = |request, settings: &mut Settings| {
        // SAFETY: `Settings` is plain integers, at least as large and as aligned as the struct that any of our requests
        // reads or writes, and the kernel keeps no pointer to it.
        if unsafe { libc::ioctl(port.as_raw_fd(), request, std::ptr::from_mut(settings)) } == 0 {
            Ok(())
        } else {
            Err(io::Error::last_os_error())
        }
    };
    let mut settings = Settings([0; 32]);
    call(requests[0], &mut settings)?;
    let flags = settings.0[index];
    settings.0[index] = change(flags);
    if settings.0[index] != flags {
        call(requests[1], &mut settings)?;
    }
    Ok(Undo { requests, index, flags })
}

impl Undo {
    pub fn apply(self, port: &OwnedFd) {
        _ = update(port, self.requests, self.index, |_| self.flags);
    }
}

/// Has the driver switch the transceiver with RTS. A polarity that the board has set stays.
pub(super) fn enable_rs485(port: &OwnedFd) -> io::Result<Undo> {
    update(port, [libc::TIOCGRS485, libc::TIOCSRS485], RS485_FLAGS, switched_on)
}

fn switched_on(flags: u32) -> u32 {
    let has_polarity = flags & (RS485_RTS_ON_SEND | RS485_RTS_AFTER_SEND) != 0;
    flags | RS485_ENABLED | if has_polarity { 0 } else { RS485_RTS_ON_SEND }
}

/// On an FTDI adapter this brings the latency timer down to 1 ms.
pub(super) fn enable_low_latency(port: &OwnedFd) -> io::Result<Undo> {
    update(port, [libc::TIOCGSERIAL, libc::TIOCSSERIAL], SERIAL_FLAGS, |flags| flags | LOW_LATENCY)
}

pub(super) fn latency_timer(path: &Path) -> Option<Duration> {
    let name = path.canonicalize().ok()?.file_name()?.to_owned();
    let setting = Path::new("/sys/class/tty").join(name).join("device/latency_timer");
    std::fs::read_to_string(setting).ok()?.trim().parse().ok().map(Duration::from_millis)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_polarity_that_the_board_has_set_stays() {
        assert_eq!([0, 0b010, 0b100].map(switched_on), [0b011, 0b011, 0b101]);
    }

    /// No driver is at hand, so the kernel's own header is the witness.
    #[test]
    #[ignore = "needs a C compiler and the kernel's headers; ci/test runs it"]
    fn the_layouts_are_those_of_the_kernels_header() {
        let claims = [
            format!("sizeof(struct serial_rs485) <= {}", size_of::<Settings>()),
            format!("offsetof(struct serial_rs485, flags) == {}", RS485_FLAGS * size_of::<u32>()),
            format!("SER_RS485_ENABLED == {RS485_ENABLED}"),
            format!("SER_RS485_RTS_ON_SEND == {RS485_RTS_ON_SEND}"),
            format!("SER_RS485_RTS_AFTER_SEND == {RS485_RTS_AFTER_SEND}"),
            format!("sizeof(struct serial_struct) <= {}", size_of::<Settings>()),
            format!("_Alignof(struct serial_struct) <= {}", align_of::<Settings>()),
            format!("offsetof(struct serial_struct, flags) == {}", SERIAL_FLAGS * size_of::<u32>()),
            format!("ASYNC_LOW_LATENCY == {LOW_LATENCY}"),
        ];
        let source = tempfile::NamedTempFile::with_suffix(".c").unwrap();
        let asserts = claims.map(|claim| format!("_Static_assert({claim}, \"{claim}\");\n")).concat();
        std::fs::write(&source, format!("#include <stddef.h>\n#include <linux/serial.h>\n{asserts}")).unwrap();
        let compiled = Command::new("cc").arg("-fsyntax-only").arg(source.path()).output().unwrap();
        assert!(compiled.status.success(), "{}", String::from_utf8_lossy(&compiled.stderr));
    }
}
