//! What other units say on a busy serial line.

use mbspec_wire::{Framing, Header};

use crate::stimulus::frame;

/// A request for another unit, and that unit's reply. Both are PDUs.
pub type Exchange = [Vec<u8>; 2];

/// An exchange of every public function, from the shortest frames to the longest. Some data hold the whole frame of
/// `read` for `unit`, which a receiver that hunts for requests would answer. The writes go to address 0 and file 1.
pub fn exchanges(framing: Framing, unit: u8, read: &[u8]) -> Vec<Exchange> {
    let bait = frame(framing, Header { unit, transaction: 0 }, read);
    // A head, a byte count, and so many bytes with the bait among them if it fits.
    let counted = |head: &[u8], count: u8| {
        let mut data = vec![0; count.into()];
        data.iter_mut().skip(2).zip(&bait).for_each(|(place, byte)| *place = *byte);
        [head, &[count], &data].concat()
    };
    let echoed = |pdu: Vec<u8>| [pdu.clone(), pdu];
    vec![
        [vec![1, 0, 0, 0, 1], vec![1, 1, 0]],
        [vec![2, 0, 0, 0, 0xC0], counted(&[2], 24)],
        [vec![3, 0, 0, 0, 125], counted(&[3], 250)],
        [vec![4, 0, 0, 0, 12], counted(&[4], 24)],
        [vec![3, 0xFF, 0xFF, 0, 2], vec![0x83, 2]],
        [vec![7], vec![7, 0]],
        echoed([&[8, 0, 0][..], &bait, &[0][..bait.len() % 2]].concat()),
        [vec![11], vec![11, 0, 0, 0, 1]],
        [vec![12], vec![12, 7, 0, 0, 0, 1, 0, 1, 0x80]],
        [vec![17], counted(&[17], 24)],
        [vec![20, 7, 6, 0, 1, 0, 0, 0, 1], vec![20, 4, 3, 6, 0, 0]],
        [vec![24, 0, 0], vec![24, 0, 4, 0, 1, 0, 0]],
        [vec![43, 14, 4, 0], counted(&[43, 14, 4, 0x81, 0, 0, 1, 0], 24)],
        echoed(vec![5, 0, 0, 0, 0]),
        echoed(vec![6, 0, 0, 0, 0]),
        [vec![15, 0, 0, 0, 8, 1, 0], vec![15, 0, 0, 0, 8]],
        [counted(&[16, 0, 0, 0, 12], 24), vec![16, 0, 0, 0, 12]],
        echoed(vec![21, 9, 6, 0, 1, 0, 0, 0, 1, 0, 0]),
        echoed(vec![22, 0, 0, 0xFF, 0xFF, 0, 0]),
        [vec![23, 0, 0, 0, 1, 0, 0, 0, 1, 2, 0, 0], vec![23, 2, 0, 0]],
    ]
}

#[cfg(test)]
mod tests {
    use mbspec_wire::{Request, reply};

    use super::*;

    #[test]
    fn every_exchange_is_sound_and_some_hold_a_request_for_the_unit() {
        // TR600 interface description, 5.1, example 1.
        const BAIT: [u8; 8] = [0x01, 0x03, 0x00, 0x01, 0x00, 0x04, 0x15, 0xC9];
        let all = exchanges(Framing::Rtu, 1, &BAIT[1..6]);
        for [request, answer] in all.iter().filter(|[_, answer]| answer[0] < 0x80) {
            assert!(Request::parse(request).is_ok() && reply::check_form(request, answer).is_ok(), "{request:02X?}");
        }
        assert_eq!(all.iter().flatten().filter(|pdu| pdu.windows(8).any(|window| window == BAIT)).count(), 8);
    }
}
