//! The words for access.

use mbspec_wire::function;

use super::words::Words;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Rights {
    pub read: bool,
    pub write: bool,
    /// A read clears the value.
    pub clears: bool,
}

const READ: &str = "r|ro|rd|l|read*|les*|nurlesen|get";
const WRITE: &str = "w|wo|writ*|schreib*|*schreibbar|nurschreiben|set";

/// What a text says of reading and of writing, if anything.
fn stated(text: &str) -> (Option<bool>, Option<bool>) {
    let words = Words::of(text);
    if words.matches("schreibgesch*|schreibschutz|~writeprotect") {
        return (Some(true), Some(false));
    }
    if words.matches("=noaccess|=keinzugriff|=notaccessible") {
        return (Some(false), Some(false));
    }
    if words.matches("rw*|wr|ls|~readwrite") {
        return (Some(true), Some(true));
    }
    let (mut read, mut write, mut is_denied) = (None, None, false);
    for word in words.iter().map(Words::of) {
        if word.matches(READ) {
            read = Some(!is_denied);
        } else if word.matches(WRITE) {
            write = Some(!is_denied);
            // "Writable" does not deny reading, as "write" does.
            read = read.or(word.matches("*able|*bar").then_some(true));
        }
        is_denied = word.matches("not|no|non|never|cannot|nicht|kein*") || is_denied && word.matches("be|or|oder");
    }
    let is_short_write = words.matches("=s") || read == Some(true) && words.matches("s|wc|we|wp|ws");
    (read, write.or(is_short_write.then_some(true)))
}

impl Rights {
    pub const READ_ONLY: Self = Self { read: true, write: false, clears: false };

    pub fn of_functions(codes: &[u8]) -> Self {
        let reads = |code: &u8| !function::is_write(*code) || *code == function::READ_WRITE;
        let write = codes.iter().any(|code| function::is_write(*code));
        Self { read: codes.iter().any(reads), write, clears: false }
    }

    pub fn parse(text: &str) -> Option<Self> {
        // A bracket adds to what stands before it, as in `R(W)`.
        let (bare, bracket) = text.split_once(['(', '[']).unwrap_or((text, ""));
        let ((read, write), (more_read, more_write)) = (stated(bare), stated(bracket));
        let (read, write) = (read.or(more_read), write.or(more_write));
        let words = Words::of(text);
        let has_clear = words.matches("c|clr|clear*|reset*|losch*|loesch*") && !words.matches(WRITE);
        let clears = words.matches("rc|rclr|cor|roc|rtc") || read == Some(true) && has_clear || says_read_clears(text);
        (clears || read.is_some() || write.is_some()).then_some(Self {
            read: clears || read.unwrap_or(write == Some(false)),
            write: write == Some(true),
            clears,
        })
    }
}

/// "Write only when stopped" states a condition.
pub(super) fn says_write_only(text: &str) -> bool {
    let words = Words::of(text);
    words.matches("~writeonly|~nurschreib") && !words.matches("read*|les*|when|if|while|wenn")
}

/// "Cleared on read", "reading resets it", "wird beim Lesen gelöscht".
pub(super) fn says_read_clears(text: &str) -> bool {
    const READS: &str = "read|reads|reading|readout|*lesen|lesezugriff";
    const CLEARS: &str = "clear*|clr|reset*|eras*|delet*|remov*|zeroe*|destructive|acknowledg*|*loscht|*loschen|\
        *loschend|*loescht|*loeschen|zuruck*|zurueck*|rucksetz*|ruckgesetzt|quittier*|genullt";
    const CAUSES: &str = "on|upon|after|when|whenever|by|once|each|every|destructive|bei|beim|nach|durch|wenn|sobald";
    // Every cell of a list comes by here.
    let has = |part: &[u8]| text.as_bytes().windows(4).any(|window| window.eq_ignore_ascii_case(part));
    if text.len() < 8 || !has(b"read") && !has(b"lese") {
        return false;
    }
    let all = Words::of(text);
    if !all.matches(CLEARS) {
        return false;
    }
    let words: Vec<_> = all.iter().map(Words::of).collect();
    words.iter().enumerate().filter(|(_, word)| word.matches(READS)).any(|(at, _)| {
        let mut after = words[at + 1..].iter().take(4).take_while(|word| !word.matches(WRITE));
        words[at.saturating_sub(3)..at].iter().any(|word| word.matches(CAUSES))
            || after.any(|word| word.matches(CLEARS))
    })
}
