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

/// The flag that Ctrl-C, SIGTERM and a closed terminal set. A second Ctrl-C exits at once, with `hasty_exit`.
///
/// Only Ctrl-C shows that a person will not wait: a closed terminal and a service manager repeat their signals unasked.
pub fn watch_signals(hasty_exit: c_int) -> &'static AtomicBool {
    static INTERRUPTED: OnceLock<Arc<AtomicBool>> = OnceLock::new();
    INTERRUPTED.get_or_init(|| {
        let [interrupted, had_ctrl_c, may_quit] = <[Arc<AtomicBool>; 3]>::default();
        // A signal whose handler cannot be set still ends the program, and the journal covers that.
        for signal in [SIGINT, SIGTERM].into_iter().chain(hang_up()) {
            _ = flag::register(signal, Arc::clone(&interrupted));
        }
        _ = flag::register(SIGINT, Arc::clone(&had_ctrl_c));
        _ = flag::register_conditional_shutdown(SIGINT, hasty_exit, Arc::clone(&may_quit));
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
#[expect(unsafe_code, reason = "only sigaction tells how a signal is handled without changing that")]
fn hang_up() -> Option<c_int> {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only writes the present one to it.
    let is_ignored = unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    };
    (!is_ignored).then_some(libc::SIGHUP)
}
