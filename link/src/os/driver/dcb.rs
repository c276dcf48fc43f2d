//! The device control block of a Windows port.
#![expect(unsafe_code, reason = "serialport does not reach the block's modes for DTR and RTS")]

use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Devices::Communication::{DCB, GetCommState, SetCommState};

/// Where `fDtrControl` and `fRtsControl` lie among the block's bits. In these two bits, 0 is off and 1 is on.
const DTR_CONTROL: u32 = 4;
const RTS_CONTROL: u32 = 12;

/// serialport stores both as off, and each change of a setting would apply that again.
pub(super) fn hold_pins(port: &impl AsRawHandle, dtr: bool, rts: bool) -> io::Result<()> {
    let mut block = DCB { DCBlength: size_of::<DCB>() as u32, ..DCB::default() };
    // SAFETY: the handle is open for as long as `port` is borrowed, and neither call keeps the pointer to the block.
    let is_done = unsafe {
        GetCommState(port.as_raw_handle(), &mut block) != 0 && {
            for (place, is_on) in [(DTR_CONTROL, dtr), (RTS_CONTROL, rts)] {
                block._bitfield = block._bitfield & !(0b11 << place) | u32::from(is_on) << place;
            }
            SetCommState(port.as_raw_handle(), &block) != 0
        }
    };
    if is_done { Ok(()) } else { Err(io::Error::last_os_error()) }
}
