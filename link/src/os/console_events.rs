//! What Windows has in place of signals. Each only sets a flag, so that the device can be put back first.
#![expect(unsafe_code, reason = "the C runtime's signals return at once, and a closing console then ends the program")]

use std::ffi::c_int;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};

/// A Ctrl-C that follows another this soon is no second key press.
const ECHO: Duration = Duration::from_millis(50);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static HASTY_EXIT: OnceLock<c_int> = OnceLock::new();

/// The flag that Ctrl-C, Ctrl-Break and a closed console set. A second Ctrl-C exits at once, with `hasty_exit`.
pub fn watch_signals(hasty_exit: c_int) -> &'static AtomicBool {
    if HASTY_EXIT.set(hasty_exit).is_ok() {
        // SAFETY: the handler has the signature that Windows calls, and lives as long as the program.
        unsafe { SetConsoleCtrlHandler(Some(handle), 1) };
    }
    &INTERRUPTED
}

/// Windows starts a thread for each event.
extern "system" fn handle(event: u32) -> i32 {
    const HANDLED: i32 = 1;
    static FIRST_CTRL_C: OnceLock<Instant> = OnceLock::new();
    INTERRUPTED.store(true, Ordering::SeqCst);
    match event {
        CTRL_C_EVENT if FIRST_CTRL_C.get_or_init(Instant::now).elapsed() > ECHO => {
            std::process::exit(*HASTY_EXIT.wait())
        }
        CTRL_C_EVENT | CTRL_BREAK_EVENT => HANDLED,
        // The console closes. Windows ends the program when this returns, or else after 5 s.
        _ => loop {
            std::thread::park();
        },
    }
}
