//! The signals that ask a run to end. Each only sets a flag, so that the device can be put back first.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// A SIGINT that follows another this soon is no second key press: `timeout` sends each of its signals twice.
const ECHO: Duration = Duration::from_millis(50);

static INTERRUPTED: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// The flag that Ctrl-C, SIGTERM and a closed terminal set. A second Ctrl-C exits at once, with `hasty_exit`.
///
/// Only Ctrl-C shows that a person will not wait: a closed terminal and a service manager repeat their signals unasked.
pub fn watch_signals(hasty_exit: c_int) -> &'static AtomicBool {
    INTERRUPTED.get_or_init(|| {
        let [interrupted, had_ctrl_c, may_quit] = <[Arc<AtomicBool>; 3]>::default();
        // A signal whose handler cannot be set still ends the program, and the journal covers that.
        for signal in [SIGINT, SIGTERM].into_iter().chain(hang_up()) {
            _ = flag::register(signal, Arc::clone(&interrupted));
        }
        _ = flag::register(SIGINT, Arc::clone(&had_ctrl_c));
        _ = flag::register_conditional_shutdown(SIGINT, hasty_exit, Arc::clone(&may_quit));
        #[cfg(windows)]
        outlast_console();
        _ = thread::Builder::new().spawn(move || {
            while !had_ctrl_c.load(Ordering::SeqCst) {
                thread::sleep(ECHO);
            }
            thread::sleep(ECHO);
            may_quit.store(true, Ordering::SeqCst);
        });
        interrupted
    })
}

/// What a terminal sends as it closes, unless `nohup` has had this program ignore it.
#[cfg(unix)]
#[expect(unsafe_code, reason = "only sigaction tells how a signal is handled without changing that")]
fn hang_up() -> Option<c_int> {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only writes the present one to it.
    let is_ignored = unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    };
    (!is_ignored).then_some(libc::SIGHUP)
}

/// Ctrl-Break.
#[cfg(windows)]
fn hang_up() -> Option<c_int> {
    Some(signal_hook::consts::SIGBREAK)
}

/// When its console closes, Windows ends a program as soon as a handler returns, or else after 5 s. The C runtime's
/// handler returns at once. The latest handler is asked first, so this must follow the signals.
#[cfg(windows)]
#[expect(unsafe_code, reason = "signal-hook has no handler that may block")]
fn outlast_console() {
    use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};

    extern "system" fn handle(event: u32) -> i32 {
        if matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) {
            return 0;
        }
        INTERRUPTED.wait().store(true, Ordering::SeqCst);
        // It has a thread of its own, which ends with the program.
        loop {
            thread::park();
        }
    }
    // SAFETY: the handler has the signature that Windows calls, and lives as long as the program.
    unsafe { SetConsoleCtrlHandler(Some(handle), 1) };
}
