//! What holds for all input. A panic in a decoder fails the property that calls it.

use mbspec_wire::reply::{self, DeviceId};
use mbspec_wire::request::{self, Length};
use mbspec_wire::{Adu, Framing, Header, Pdu, Request};
use proptest::{collection::vec, prelude::*, sample::select};

const FUNCTIONS: &[u8] = &[1, 2, 3, 4, 5, 6, 7, 8, 11, 12, 15, 16, 17, 20, 21, 22, 23, 24, 43];

/// A valid request for each kind of reply.
const REQUESTS: &[&[u8]] = &[
    &[1, 0, 0, 0, 9],
    &[3, 0, 0, 0, 1],
    &[6, 0, 0, 0, 1],
    &[7],
    &[8, 0, 0],
    &[8, 0, 11, 0, 0],
    &[8, 0, 21],
    &[11],
    &[12],
    &[15, 0, 0, 0, 1, 1, 1],
    &[17],
    &[20, 14, 6, 0, 1, 0, 0, 0, 1, 6, 0, 1, 0, 0, 0, 0],
    &[20, 7, 6, 0, 1, 0, 0, 255, 255],
    &[21, 7, 6, 0, 1, 0, 0, 0, 0],
    &[23, 0, 0, 0, 1, 0, 0, 0, 1, 2, 0, 0],
    &[24, 0, 0],
    &[43, 14, 1, 0],
];

fn header() -> impl Strategy<Value = Header> {
    any::<(u8, u16)>().prop_map(|(unit, transaction)| Header { unit, transaction })
}

fn pdu() -> impl Strategy<Value = Pdu> {
    vec(any::<u8>(), 1..=253).prop_map(Pdu::from_iter)
}

/// What follows a function code. Uniform bytes would nearly always stop at the first length check.
fn body() -> impl Strategy<Value = Vec<u8>> {
    let byte = || prop_oneof![4 => Just(0), 4 => 0..16u8, 1 => any::<u8>()];
    let counted = (select(&[0, 4, 8][..]), vec(byte(), 9..30)).prop_map(|(offset, mut body)| {
        body[offset] = (body.len() - offset - 1) as u8;
        body
    });
    prop_oneof![3 => vec(byte(), 0..12), 2 => counted, 1 => vec(any::<u8>(), 0..300)]
}

/// A good frame with a stretch of it replaced, or plain noise.
fn damaged_frame() -> impl Strategy<Value = Vec<u8>> {
    let parts = (select(&Framing::ALL[..]), header(), pdu(), any::<prop::sample::Index>(), 0..3usize);
    let spliced = (parts, vec(any::<u8>(), 0..3)).prop_map(|((framing, header, pdu, at, removed), inserted)| {
        let frame = framing.frame(header, &pdu);
        let at = at.index(frame.len());
        [&frame[..at], &inserted, frame.get(at + removed..).unwrap_or_default()].concat()
    });
    prop_oneof![3 => spliced, 1 => vec(any::<u8>(), 0..12), 1 => vec(any::<u8>(), 0..600)]
}

/// Whether a framer that trusts `length` would wait for all of `pdu`, and for no more.
fn frames_exactly(length: fn(&[u8]) -> Length, pdu: &[u8]) -> bool {
    (0..=pdu.len()).all(|arrived| match length(&pdu[..arrived]) {
        Length::Exactly(total) => total == pdu.len(),
        Length::AtLeast(least) => arrived < least && least <= pdu.len(),
        Length::Unknown => true,
    })
}

proptest! {
    #[test]
    fn decoding_undoes_encoding(framing in select(&Framing::ALL[..]), header in header(), pdu in pdu()) {
        let frame = framing.frame(header, &pdu);
        let transaction = if framing == Framing::Tcp { header.transaction } else { 0 };
        prop_assert_eq!(framing.decode(&frame), Ok(Adu { header: Header { transaction, ..header }, pdu }));
    }

    #[test]
    fn every_flipped_bit_spoils_a_serial_frame(header in header(), pdu in pdu()) {
        for framing in [Framing::Rtu, Framing::Ascii] {
            let good = framing.frame(header, &pdu);
            for bit in 0..good.len() * 8 {
                let mut frame = good.clone();
                frame[bit / 8] ^= 1 << (bit % 8);
                prop_assert!(framing.decode(&frame).is_err(), "{} accepts a flip of bit {}", framing, bit);
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(10_000))]

    #[test]
    fn bytes_are_refused_unless_they_are_the_encoding_of_a_frame(bytes in damaged_frame()) {
        for framing in Framing::ALL {
            if let Ok(adu) = framing.decode(&bytes) {
                prop_assert_eq!(&framing.frame(adu.header, &adu.pdu)[..], &bytes[..]);
            }
        }
    }

    #[test]
    fn requests_are_refused_unless_their_length_fits(
        code in prop_oneof![9 => select(FUNCTIONS), 1 => any::<u8>()],
        body in body(),
    ) {
        let pdu = [vec![code], body].concat();
        let framed = frames_exactly(request::length, &pdu);
        prop_assert!(Request::parse(&pdu).is_err() || (framed && FUNCTIONS.contains(&code)));
    }

    #[test]
    fn replies_are_refused_unless_their_length_fits(request in select(REQUESTS), body in body()) {
        let pdu = [&request[..1], &body].concat();
        let framed = frames_exactly(reply::length, &pdu);
        prop_assert!(reply::check_form(request, &pdu).is_err() || framed);
        prop_assert!(reply::check_form(request, &[]).is_err());
    }

    #[test]
    fn replies_are_refused_unless_their_function_fits(asked in prop_oneof![0..16u8, any::<u8>()], pdu in body()) {
        prop_assert!(reply::classify(asked, &pdu).is_err() || pdu[0] % 128 == asked % 128);
    }

    #[test]
    fn identification_is_refused_unless_its_objects_fill_it(body in body()) {
        let pdu = [vec![43, 14], body].concat();
        if let Ok(id) = DeviceId::parse(&pdu) {
            prop_assert_eq!(7 + id.objects().map(|(_, value)| 2 + value.len()).sum::<usize>(), pdu.len());
        }
    }
}
