//! Questions to the person at the terminal.

use std::io::{IsTerminal, stdin, stdout};
use std::sync::atomic::Ordering;
use std::time::Duration;

use mbspec_reports::terminal;

use super::print;
use crate::prepare::launch::watch_for_interrupt;

/// For `Options::confirm`, if somebody is there to answer.
pub(super) fn confirmation() -> Option<fn(&str) -> bool> {
    (stdin().is_terminal() && stdout().is_terminal()).then_some(confirm)
}

/// For `Options::operator`, if somebody is there to answer.
pub(super) fn operator() -> Option<fn(&str) -> bool> {
    stdin().is_terminal().then_some(ask_operator)
}

fn ask_operator(wish: &str) -> bool {
    print(&format!(
        "\nOn the device, set {}. Then press Enter, or type s to skip the case: ",
        terminal::printable(wish)
    ));
    read_answer().is_some_and(|answer| answer.trim().is_empty())
}

fn confirm(question: &str) -> bool {
    print(&format!("\n{} [y/N] ", terminal::printable(question)));
    read_answer().is_some_and(|answer| matches!(answer.trim(), "y" | "Y" | "yes"))
}

/// A line from the terminal, or `None` if that is closed or the run is interrupted.
fn read_answer() -> Option<String> {
    const POLL: Duration = Duration::from_millis(20);
    // No signal ends a read, so a thread of its own waits for the line.
    let reader = std::thread::spawn(|| stdin().lines().next()?.ok());
    while !reader.is_finished() {
        if watch_for_interrupt().load(Ordering::Relaxed) {
            return None;
        }
        std::thread::sleep(POLL);
    }
    reader.join().ok()?
}
