//! The settings of a Linux serial driver that no portable interface reaches.
#![expect(unsafe_code, reason = "the kernel offers these settings only through ioctls")]

use std::io;
use std::os::fd::RawFd;
use std::path::Path;
use std::time::Duration;

/// `struct serial_rs485` of linux/serial.h: the flags, two delays, and padding.
type Rs485 = [u32; 8];
const RS485_ENABLED: u32 = 1 << 0;
const RS485_RTS_ON_SEND: u32 = 1 << 1;
const RS485_RTS_AFTER_SEND: u32 = 1 << 2;

/// Room for `struct serial_struct` of linux/serial.h, whose fifth `int` holds the flags.
#[repr(C, align(8))]
struct SerialInfo([u32; 32]);
const FLAGS: usize = 4;
const LOW_LATENCY: u32 = 1 << 13;

/// Reads a driver's settings into `settings`, lets `change` alter them, and writes them back.
fn update<T>(
    port: RawFd,
    [get, set]: [libc::Ioctl; 2],
    mut settings: T,
    change: impl FnOnce(&mut T),
) -> io::Result<()> {
    let call = |request, settings: &mut T| {
        // SAFETY: both callers pass plain integers that are at least as large and as aligned as the struct that their
        // requests read and write, and the kernel keeps no pointer to them.
        if unsafe { libc::ioctl(port, request, std::ptr::from_mut(settings)) } == 0 {
            Ok(())
        } else {
            Err(io::Error::last_os_error())
        }
    };
    call(get, &mut settings)?;
    change(&mut settings);
    call(set, &mut settings)
}

/// Has the driver switch the transceiver with RTS. A polarity that the board has set stays.
pub(super) fn enable_rs485(port: RawFd) -> io::Result<()> {
    update(port, [libc::TIOCGRS485, libc::TIOCSRS485], Rs485::default(), switch_on)
}

fn switch_on([flags, ..]: &mut Rs485) {
    let has_polarity = *flags & (RS485_RTS_ON_SEND | RS485_RTS_AFTER_SEND) != 0;
    *flags |= RS485_ENABLED | if has_polarity { 0 } else { RS485_RTS_ON_SEND };
}

/// On an FTDI adapter this brings the latency timer down to 1 ms.
pub(super) fn enable_low_latency(port: RawFd) -> io::Result<()> {
    update(port, [libc::TIOCGSERIAL, libc::TIOCSSERIAL], SerialInfo([0; 32]), |info| info.0[FLAGS] |= LOW_LATENCY)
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
        let switched = [0, 0b010, 0b100].map(|flags| {
            let mut settings = [flags, 3, 5, 0, 0, 0, 0, 0];
            switch_on(&mut settings);
            assert_eq!(settings[1..3], [3, 5], "the delays");
            settings[0]
        });
        assert_eq!(switched, [0b011, 0b011, 0b101]);
    }

    /// No driver is at hand, so the kernel's own header is the witness.
    #[test]
    #[ignore = "needs a C compiler and the kernel's headers; ci/test runs it"]
    fn the_layouts_are_those_of_the_kernels_header() {
        let claims = [
            format!("sizeof(struct serial_rs485) == {}", size_of::<Rs485>()),
            "offsetof(struct serial_rs485, flags) == 0".to_owned(),
            format!("SER_RS485_ENABLED == {RS485_ENABLED}"),
            format!("SER_RS485_RTS_ON_SEND == {RS485_RTS_ON_SEND}"),
            format!("SER_RS485_RTS_AFTER_SEND == {RS485_RTS_AFTER_SEND}"),
            format!("sizeof(struct serial_struct) <= {}", size_of::<SerialInfo>()),
            format!("_Alignof(struct serial_struct) <= {}", align_of::<SerialInfo>()),
            format!("offsetof(struct serial_struct, flags) == {}", FLAGS * size_of::<u32>()),
            format!("ASYNC_LOW_LATENCY == {LOW_LATENCY}"),
        ];
        let source = tempfile::NamedTempFile::with_suffix(".c").unwrap();
        let asserts = claims.map(|claim| format!("_Static_assert({claim}, \"{claim}\");\n")).concat();
        std::fs::write(&source, format!("#include <stddef.h>\n#include <linux/serial.h>\n{asserts}")).unwrap();
        let compiled = Command::new("cc").arg("-fsyntax-only").arg(source.path()).output().unwrap();
        assert!(compiled.status.success(), "{}", String::from_utf8_lossy(&compiled.stderr));
    }
}
