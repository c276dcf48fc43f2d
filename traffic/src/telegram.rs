//! One frame, opened however broken it is.

use std::collections::HashMap;

use mbspec_scenarios::stimulus::from_hex_digits;
use mbspec_wire::frame::{MBAP_LEN, split_tcp};
use mbspec_wire::{FrameError, Framing, Header, Hex, checksum, word_at};

use super::shape::{self, Fit, Form};
use super::{Chunk, Damage, Sender, Spot, causes};

/// The fault of a frame that may be right, since some logs leave the CRC out.
pub const NO_CRC: &str = "the CRC is missing";

#[derive(Debug)]
pub struct Telegram {
    pub chunk: Chunk,
    pub form: Form,
    pub header: Header,
    pub pdu: Vec<u8>,
    pub checksum: Checksum,
    pub sender: Sender,
    /// Whether nothing but habit speaks for `sender`.
    pub is_sender_guessed: bool,
    /// The index of its reply, or of its request.
    pub partner: Option<usize>,
    /// Whether the frame itself can be trusted, whatever its PDU says.
    pub is_intact: bool,
    pub faults: Vec<String>,
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Checksum {
    Right,
    Wrong,
    Absent,
}

pub(super) fn open_all(chunks: Vec<Chunk>) -> Vec<Telegram> {
    let mut telegrams = Vec::<Telegram>::with_capacity(chunks.len());
    let mut crcs = HashMap::new();
    for chunk in chunks {
        // Among TCP frames, one that could be RTU with a wrong CRC is TCP too.
        let follows_tcp = telegrams.last().is_some_and(|last| last.form == Form::Tcp && last.is_intact);
        let is_tcp = follows_tcp && split_tcp(&chunk.bytes).is_ok() && !shape::has_crc(&chunk.bytes);
        let (form, fit) = shape::detect(&chunk.bytes, chunk.form.or(is_tcp.then_some(Form::Tcp)));
        let mut telegram = Telegram {
            chunk,
            form,
            header: Header::default(),
            pdu: Vec::new(),
            checksum: Checksum::Absent,
            sender: Sender::Client,
            is_sender_guessed: false,
            partner: None,
            is_intact: true,
            faults: Vec::new(),
            notes: Vec::new(),
        };
        let bytes = telegram.chunk.bytes.clone();
        match form {
            Form::Tcp => telegram.open_tcp(&bytes),
            Form::Rtu => telegram.open_rtu(&bytes, fit, &mut crcs),
            Form::Ascii => telegram.open_ascii(&bytes),
            Form::Pdu => (telegram.header.unit, telegram.pdu) = (1, bytes),
        }
        telegram.heed_damage(fit);
        telegrams.push(telegram);
    }
    telegrams
}

impl Telegram {
    /// Whether placeholders stand for bytes other than the checksum.
    pub fn has_blanks(&self) -> bool {
        let end = self.chunk.bytes.len().saturating_sub(if self.form == Form::Rtu { 2 } else { 0 });
        self.chunk.blanks.first().is_some_and(|first| *first < end)
    }

    fn heed_damage(&mut self, fit: Fit) {
        match self.chunk.damage.clone() {
            Some(Damage::Clipped) if fit < Fit::Sound => {
                (self.is_intact, self.checksum) = (false, Checksum::Absent);
                self.faults.clear();
                let cure = "Record with a greater length (-s for tcpdump and strace)";
                self.notes.push(format!("the recording lacks its end, so it is not judged. {cure}"));
            }
            Some(Damage::Typo(word)) => self.spoil(format!("`{word}` is not hex")),
            Some(Damage::Clipped) | None => {}
        }
    }

    fn spoil(&mut self, fault: impl ToString) {
        self.is_intact = false;
        self.faults.push(fault.to_string());
    }

    fn spoil_checksum(&mut self, name: &str, found: &[u8], right: &[u8], cause: Option<String>) {
        self.checksum = Checksum::Wrong;
        let cause = cause.map_or(String::new(), |cause| format!(". Likely cause: {cause}"));
        self.spoil(format!("the {name} is {}, and the right one is {}{cause}", Hex(found), Hex(right)));
    }

    fn open_tcp(&mut self, bytes: &[u8]) {
        let unit = bytes.get(MBAP_LEN - 1).copied().unwrap_or_default();
        self.header = Header { unit, transaction: word_at(bytes, 0).unwrap_or_default() };
        self.pdu = bytes.get(MBAP_LEN..).unwrap_or_default().to_vec();
        match split_tcp(bytes) {
            Err(error @ FrameError::Length { declared, actual }) => {
                let cause = match usize::from(declared) {
                    _ if usize::from(declared.swap_bytes()) == actual => ". Likely cause: its two bytes are swapped",
                    _ if shape::has_crc(&bytes[MBAP_LEN - 1..]) => ". Likely cause: a CRC follows, and TCP has none",
                    _ if !shape::is_whole(&self.pdu) => "",
                    length if length + 1 == actual => ". Likely cause: it leaves out the unit",
                    length if length == bytes.len() => ". Likely cause: it counts the header too",
                    _ => "",
                };
                self.spoil(format!("{error}{cause}"));
            }
            Err(error) => self.spoil(error),
            Ok(_) => {}
        }
    }

    /// `crcs` has the right CRCs so far, since manuals copy them from one example to the next.
    fn open_rtu(&mut self, bytes: &[u8], fit: Fit, crcs: &mut HashMap<[u8; 2], Spot>) {
        self.header.unit = bytes.first().copied().unwrap_or_default();
        // A frame that ends in a zero byte keeps a right CRC when more zeros are added.
        let surplus = shape::first_frame(bytes, Some(Form::Rtu)).map(|(length, _)| bytes.split_at(length));
        if let Some((frame, surplus @ [_, ..])) = surplus.filter(|_| !shape::is_whole_within(bytes, 1, 2)) {
            (self.pdu, self.checksum) = (frame[1..frame.len() - 2].to_vec(), Checksum::Right);
            return self.spoil(format!("a good frame has stray bytes: {} after it", Hex(surplus)));
        }
        let is_bare = fit == Fit::Bare && self.chunk.blanks.is_empty();
        let Some((body, found)) = bytes.split_last_chunk().filter(|_| bytes.len() >= 4 && !is_bare) else {
            self.pdu = bytes.get(1..).unwrap_or_default().to_vec();
            if is_bare {
                let right = checksum::crc(bytes);
                return self.faults.push(format!("{NO_CRC}, and the right one is {}", Hex(&right)));
            }
            return self.spoil(FrameError::TooShort { length: bytes.len(), least: 4 });
        };
        self.pdu = body[1..].to_vec();
        let right = checksum::crc(body);
        match Framing::Rtu.decode(bytes) {
            Err(error @ FrameError::TooLong { .. }) => self.spoil(error),
            _ if self.has_blanks() => {
                self.notes.push("the CRC cannot be checked, since bytes are left open".to_owned())
            }
            _ if !self.chunk.blanks.is_empty() => {
                self.notes.push(format!("the CRC is left open, and is {}", Hex(&right)))
            }
            Ok(_) => {
                self.checksum = Checksum::Right;
                crcs.insert(right, self.chunk.spot);
            }
            Err(_) => {
                let copied = || crcs.get(found).map(|spot| format!("it is the CRC of {spot}"));
                match causes::of_crc(body, *found).or_else(copied) {
                    // Its last two bytes are no CRC.
                    Some(cause) if causes::cut_short(bytes).as_ref() == Some(&cause) => {
                        self.checksum = Checksum::Wrong;
                        self.spoil(cause);
                    }
                    cause => self.spoil_checksum("CRC", found, &right, cause),
                }
            }
        }
    }

    fn open_ascii(&mut self, characters: &[u8]) {
        let bytes = from_hex_digits(characters);
        let is_legible = characters.iter().all(|c| c.is_ascii_hexdigit() || b":\r\n".contains(c))
            && characters.iter().filter(|c| c.is_ascii_hexdigit()).count() % 2 == 0;
        match Framing::Ascii.decode(characters) {
            Ok(_) | Err(FrameError::Lrc { .. }) => {}
            Err(error) => self.spoil(error),
        }
        self.header.unit = bytes.first().copied().unwrap_or_default();
        let Some((found, body @ [_, pdu @ ..])) = bytes.split_last().filter(|_| bytes.len() > 2) else { return };
        self.pdu = pdu.to_vec();
        let right = checksum::lrc(body);
        if !is_legible {
            self.checksum = Checksum::Absent;
        } else if *found == right {
            self.checksum = Checksum::Right;
        } else if !shape::is_whole(pdu) && shape::is_whole(&bytes[1..]) {
            self.pdu = bytes[1..].to_vec();
            self.spoil(format!("the LRC is missing, and the right one is {:02X}", checksum::lrc(&bytes)));
        } else {
            self.spoil_checksum("LRC", &[*found], &[right], causes::of_lrc(body, *found));
        }
    }
}
