//! What sets off a quirk, on whichever layer it works.

use mbspec_wire::{Request, RequestError};

pub(super) fn is_short(pdu: &[u8]) -> bool {
    matches!(Request::parse(pdu), Err(RequestError::Short { .. }))
}

/// True at every `period`th call.
pub(super) fn once_in(period: u32) -> impl FnMut() -> bool + Send {
    let mut calls = 0;
    move || {
        calls = (calls + 1) % period;
        calls == 0
    }
}
