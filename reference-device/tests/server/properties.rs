//! No input panics the device, and all that it sends is well formed.

use std::time::Duration;

use mbspec_device::wire::line::Line;
use mbspec_device::wire::{Framing, Header, reply};
use mbspec_device::{Action, Port};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::support::{UNIT, contents, server};

/// Mostly small fields after a public function code, so that many requests get past the first checks.
fn pdu() -> impl Strategy<Value = Vec<u8>> {
    let code = select(&[1u8, 2, 3, 4, 5, 6, 7, 8, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43][..]);
    let byte = || prop_oneof![4 => Just(0), 4 => 0..8u8, 1 => Just(0xFF), 1 => any::<u8>()];
    let fields = prop_oneof![3 => vec(byte(), 4), 3 => vec(byte(), 0..13), 1 => vec(byte(), 0..300)];
    (code, fields).prop_map(|(code, fields)| [vec![code], fields].concat())
}

fn time() -> impl Strategy<Value = Duration> {
    prop_oneof![8 => (0..3_000_000u64).prop_map(Duration::from_micros), 1 => Just(Duration::MAX)]
}

proptest! {
    /// The clock may even run backwards.
    #[test]
    fn any_bytes_at_any_times(
        framing in select(&Framing::ALL[..]),
        is_batched: bool,
        bursts in vec((pdu(), vec(any::<u8>(), 0..600), any::<[bool; 2]>(), time(), time()), 0..12),
    ) {
        let mut server = server();
        let mut port = (if is_batched { Port::batched } else { Port::serial })(framing, Line::default_for(framing));
        for (pdu, mut bytes, [is_noise, has_timer], now, later) in bursts {
            if !is_noise {
                bytes.clear();
                framing.encode(Header { unit: UNIT, transaction: 0 }, &pdu, |byte| bytes.push(byte));
            }
            let mut actions: Vec<_> = bytes.into_iter().filter_map(|byte| port.on_byte(&mut server, byte, now)).collect();
            actions.extend(has_timer.then(|| port.on_time(&mut server, later)).flatten());
            for action in actions {
                let Action::Send(frame) = action else { continue };
                prop_assert_eq!(framing.decode(&frame).err(), None);
            }
        }
        port.on_time(&mut server, Duration::MAX);
        prop_assert_eq!(port.next_deadline(), None);
    }

    #[test]
    fn a_reply_fits_its_request_and_a_refusal_changes_nothing(requests in vec(pdu(), 1..20)) {
        let mut server = server();
        for request in requests {
            let before = contents(&server);
            let Some(answer) = server.on_request(Framing::Tcp, UNIT, &request, Duration::ZERO) else { continue };
            if answer[0] == request[0] {
                prop_assert_eq!(reply::check_form(&request, &answer), Ok(()));
            } else {
                prop_assert_eq!((answer[0], answer.len()), (request[0] | 0x80, 2));
                prop_assert!(contents(&server) == before);
            }
        }
    }
}
