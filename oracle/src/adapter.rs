//! What a serial adapter and its wiring add to the bytes of a reply: an echo, stray bytes, and batches.

use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::Framing;
use mbspec_wire::function::EXCEPTION_FLAG;

use crate::Observation;
use crate::completion::{Completion, completion};

/// What the adapter has been seen to do.
#[derive(Debug, Default)]
pub struct Adapter {
    /// Whether it hears its own transmission. The first reply tells, since that is to a read and cannot pass for one.
    pub echoes: Option<bool>,
    /// The most bytes of a reply that have come at once.
    pub batch: usize,
    /// The lone bytes that have been taken off what it received.
    pub stray_bytes: u32,
    /// Echoes that were not quite what had been sent, and whose noise nobody has counted yet.
    pub damaged_echoes: u32,
}

/// How much of what comes before the reply has yet to be taken off.
pub struct Lead<'a> {
    stimulus: &'a Stimulus,
    is_echo_due: bool,
    /// Our driver lets go after each piece, and each time a stray byte may follow.
    stray_bytes: usize,
}

enum Echo {
    Due,
    Absent,
    Found { length: usize, stray_bytes: u32, is_damaged: bool },
}

/// Each piece may come after a stray byte, and noise may have changed a few of its own.
fn find_echo(stimulus: &Stimulus, heard: &[u8]) -> Echo {
    let (mut length, mut stray_bytes, mut is_damaged) = (0, 0, false);
    for piece in stimulus.pieces() {
        let changes = |skipped| heard.iter().skip(length + skipped).zip(piece).filter(|(a, b)| a != b).count();
        let (skipped, changes) = if changes(1) < changes(0) { (1, changes(1)) } else { (0, changes(0)) };
        if changes > 1 + piece.len() / 16 {
            return Echo::Absent;
        }
        length += skipped + piece.len();
        if length > heard.len() {
            return Echo::Due;
        }
        (stray_bytes, is_damaged) = (stray_bytes + skipped as u32, is_damaged || changes > 0);
    }
    Echo::Found { length, stray_bytes, is_damaged }
}

impl Adapter {
    pub fn lead<'a>(&self, stimulus: &'a Stimulus) -> Lead<'a> {
        let is_unbiased = self.stray_bytes > 0 && self.echoes == Some(false);
        let stray_bytes = if is_unbiased { stimulus.splits.len() + 1 } else { 1 };
        Lead { stimulus, is_echo_due: self.echoes != Some(false), stray_bytes }
    }

    /// Takes the echo and stray bytes off the front of `bytes`. Returns whether the reply has begun.
    pub fn take_off_lead(&mut self, framing: Framing, lead: &mut Lead<'_>, bytes: &mut Vec<u8>) -> bool {
        if lead.is_echo_due {
            match find_echo(lead.stimulus, bytes) {
                Echo::Due => return false,
                Echo::Absent => _ = self.echoes.get_or_insert(false),
                Echo::Found { length, stray_bytes, is_damaged } => {
                    bytes.drain(..length);
                    self.echoes = Some(true);
                    self.stray_bytes += stray_bytes;
                    self.damaged_echoes += u32::from(is_damaged);
                }
            }
            lead.is_echo_due = false;
        }
        let opens_a_reply = |bytes: &[u8]| match (bytes, &lead.stimulus.bytes[..]) {
            ([first, ..], _) if framing == Framing::Ascii => *first == b':',
            ([unit], [asked, ..]) => unit == asked && *unit != 0,
            ([unit, code, ..], [asked, function, ..]) => unit == asked && (code ^ function) & !EXCEPTION_FLAG == 0,
            _ => false,
        };
        match (0..=lead.stray_bytes).find(|start| opens_a_reply(bytes.get(*start..).unwrap_or_default())) {
            // In RTU it takes the function code to be sure.
            Some(start @ 1..) if framing == Framing::Rtu && bytes.len() == start + 1 => return false,
            Some(start) => {
                bytes.drain(..start);
                self.stray_bytes += start as u32;
            }
            None if bytes.len() <= lead.stray_bytes => return false,
            None => {}
        }
        lead.stray_bytes = 0;
        true
    }

    /// Takes a stray byte off the end of a whole reply.
    pub fn take_off_trail(&mut self, framing: Framing, asked: &[u8], bytes: &mut Vec<u8>) {
        let is_whole = |bytes: &[u8]| completion(framing, asked, bytes) == Completion::Complete;
        if bytes.split_last().is_some_and(|(_, frame)| is_whole(frame)) && !is_whole(bytes) {
            bytes.pop();
            self.stray_bytes += 1;
        }
    }

    /// Nothing more will come. Stray bytes may be all that has, or lie around a frame that does not fit its request.
    pub fn take_off_rest(&mut self, framing: Framing, asked: &[u8], lead: &Lead<'_>, observation: &mut Observation) {
        let (end, bytes) = (observation.bytes.len(), &mut observation.bytes);
        // A zero after a whole RTU frame keeps its CRC right, and is a stray byte all the same.
        let is_a_frame = |bytes: &[u8]| {
            framing.decode(bytes).is_ok()
                && completion(framing, asked, &bytes[..bytes.len() - 1]) != Completion::Complete
        };
        let frame = match end <= lead.stray_bytes {
            true => Some(0..0),
            false => [0..end, 1..end, 0..end - 1, 1..end - 1]
                .into_iter()
                .find(|frame| bytes.get(frame.clone()).is_some_and(is_a_frame)),
        };
        if let Some(frame) = frame {
            self.stray_bytes += (end - frame.len()) as u32;
            observation.is_trimmed = (1..end).contains(&frame.len());
            bytes.truncate(frame.end);
            bytes.drain(..frame.start);
        }
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    // TR600 interface description, 5.1, example 1.
    const REQUEST: [u8; 8] = [0x01, 0x03, 0x00, 0x01, 0x00, 0x04, 0x15, 0xC9];
    const REPLY: [u8; 13] = [0x01, 0x03, 0x08, 0x00, 0x32, 0x00, 0x3C, 0x00, 0x46, 0x00, 0x50, 0x37, 0xF8];

    #[rstest]
    #[case(&[0x55], &[], true)]
    #[case(&[0x01], &[0x00], true)]
    #[case(&REQUEST, &[0xFF], true)]
    #[case(&[0xFF, 0xFF], &[], false)]
    #[case(&[], &[0x00, 0xFF], false)]
    fn one_byte_at_either_end_is_taken_off_and_two_are_not(
        #[case] before: &[u8],
        #[case] after: &[u8],
        #[case] is_taken_off: bool,
    ) {
        let (stimulus, mut adapter) = (Stimulus { bytes: REQUEST.to_vec(), ..Stimulus::default() }, Adapter::default());
        let (heard, mut lead) = ([before, &REPLY, after].concat(), adapter.lead(&stimulus));
        let mut observation = Observation { bytes: heard.clone(), ..Observation::default() };
        assert!(adapter.take_off_lead(Framing::Rtu, &mut lead, &mut observation.bytes));
        adapter.take_off_trail(Framing::Rtu, &REQUEST[1..6], &mut observation.bytes);
        adapter.take_off_rest(Framing::Rtu, &REQUEST[1..6], &lead, &mut observation);
        assert_eq!(observation.bytes, if is_taken_off { REPLY.to_vec() } else { heard });
    }
}
