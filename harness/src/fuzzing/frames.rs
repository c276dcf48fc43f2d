use mbspec_scenarios::stimulus::frame;
use mbspec_wire::reply::{self, DeviceId};
use mbspec_wire::request::{self, Length};
use mbspec_wire::{Framing, Header, MAX_PDU, Request};

use super::Choices;

/// Frames and PDUs: decoding and encoding undo each other, and what is accepted has the length that a framer expects.
pub fn frames(data: &[u8]) {
    for framing in Framing::ALL {
        match framing.decode(data) {
            Ok(adu) => assert_eq!(frame(framing, adu.header, &adu.pdu), data),
            Err(error) => assert!(!error.to_string().is_empty()),
        }
        let header = Header { unit: data.last().copied().unwrap_or(0), transaction: 0 };
        let decoded = framing.decode(&frame(framing, header, data)).ok().map(|adu| (adu.header, adu.pdu.to_vec()));
        assert_eq!(decoded, (1..=MAX_PDU).contains(&data.len()).then(|| (header, data.to_vec())));
    }

    let mut choices = Choices(data);
    let (asked, answer) = (choices.bytes(), choices.0);
    let (is_request_framed, is_reply_framed) = (is_framed(request::length, asked), is_framed(reply::length, answer));
    let is_request = Request::parse(asked).map_err(|error| error.to_string()).is_ok();
    let is_its_reply = reply::check_form(asked, answer).map_err(|error| error.to_string()).is_ok();
    assert!(!is_request || is_request_framed);
    assert!(!(is_request && is_its_reply && answer[0] == asked[0]) || is_reply_framed);
    if let Some(code) = asked.first().filter(|code| reply::classify(**code, answer).is_ok()) {
        assert_eq!(answer[0] % 128, code % 128);
    }
    if let Ok(id) = DeviceId::parse(answer) {
        assert_eq!(7 + id.objects().map(|(_, value)| 2 + value.len()).sum::<usize>(), answer.len());
    }
}

/// Whether a framer that trusts `length` would wait for all of `pdu`, and for no more.
fn is_framed(length: fn(&[u8]) -> Length, pdu: &[u8]) -> bool {
    (0..=pdu.len()).all(|arrived| match length(&pdu[..arrived]) {
        Length::Exactly(total) => total == pdu.len(),
        Length::AtLeast(least) => arrived < least && least <= pdu.len(),
        Length::Unknown => true,
    })
}
