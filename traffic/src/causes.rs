//! Why a checksum may be wrong.

use mbspec_wire::request::Length;
use mbspec_wire::{Hex, checksum};

use super::Sender;
use super::shape::{self, Form, has_crc};

const CRC_POLYNOMIAL: u16 = 0xA001;

/// The likeliest cause of a wrong CRC at the end of `body`.
pub(super) fn of_crc(body: &[u8], found: [u8; 2]) -> Option<String> {
    let (right, frame) = (checksum::crc(body), [body, &found].concat());
    let from_zero = body.iter().fold(0, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), |crc, _| shift(crc)));
    let in_text_mode: Vec<_> =
        (0..frame.len()).filter(|at| !frame[*at..].starts_with(b"\r\n")).map(|at| frame[at]).collect();
    let is_ascii = checksum::lrc(&frame) == 0 && shape::is_whole_within(&frame, 1, 1);
    let is_led = shape::first_frame(&frame[1..], Some(Form::Rtu)).is_some();
    let plain = [
        (found == [right[1], right[0]], "its two bytes are swapped: the low byte goes first"),
        (has_crc(&in_text_mode), "0D was put before each 0A, as a port in text mode does"),
        (is_ascii, "it is an ASCII frame without its colon, and its LRC is right"),
        (found == checksum::crc(&body[1..]) && shape::is_whole(&body[1..]) && !is_led, "it leaves out the unit"),
        (found == from_zero.to_le_bytes(), "it starts from 0000, and Modbus starts from FFFF"),
        (found == right.map(|byte| !byte), "it is inverted"),
    ];
    let first = plain.iter().find(|(applies, _)| *applies).map(|(_, cause)| (*cause).to_owned());
    let is_placeholder = matches!(found, [0, 0] | [0xFF, 0xFF]);
    first
        .or_else(|| strays(&frame))
        .or_else(|| is_placeholder.then(|| "it was never filled in".to_owned()))
        .or_else(|| one_byte(body, u16::from_le_bytes(found) ^ u16::from_le_bytes(right)))
        .or_else(|| cut_short(&frame))
        .or_else(|| {
            (found[0] == right[0] || found[1] == right[1]).then(|| "one of its two bytes is misprinted".to_owned())
        })
}

fn shift(crc: u16) -> u16 {
    if crc & 1 == 1 { crc >> 1 ^ CRC_POLYNOMIAL } else { crc >> 1 }
}

fn shift_back(crc: u16) -> u16 {
    if crc & 0x8000 == 0 { crc << 1 } else { (crc ^ CRC_POLYNOMIAL) << 1 | 1 }
}

fn strays(frame: &[u8]) -> Option<String> {
    (0..frame.len().min(4)).find_map(|start| {
        let (length, _) = shape::first_frame(&frame[start..], Some(Form::Rtu))?;
        let (before, after) = (&frame[..start], &frame[start + length..]);
        let sides = [(before, "before"), (after, "after")].into_iter().filter(|(bytes, _)| !bytes.is_empty());
        let sides: Vec<_> = sides.map(|(bytes, side)| format!("{} {side} it", Hex(bytes))).collect();
        Some(format!("a good frame has stray bytes: {}", sides.join(" and ")))
    })
}

/// A CRC is linear, so running its error backwards finds each byte whose change alone would explain it.
fn one_byte(body: &[u8], mut error: u16) -> Option<String> {
    let mut suspects = Vec::new();
    for at in (0..body.len()).rev() {
        error = (0..8).fold(error, |error, _| shift_back(error));
        // One position in 256 fits by chance, so far into a long frame only a single bit is believed.
        if let Some(change) = u8::try_from(error).ok().filter(|change| at < 16 || change.count_ones() == 1) {
            suspects.push((at, body[at] ^ change));
        }
    }
    suspects.into_iter().rev().find_map(|(at, fitting)| would_fit(body, at, fitting))
}

fn would_fit(body: &[u8], at: usize, fitting: u8) -> Option<String> {
    let (found, mut mended) = (body[at], body.to_vec());
    mended[at] = fitting;
    shape::is_whole(&mended[1..]).then(|| match at {
        0 => format!("it would fit unit {fitting}, not {found}"),
        1 => format!("it would fit function 0x{fitting:02X}, not 0x{found:02X}"),
        _ => format!("it would fit {fitting:02X} at byte {at}, not {found:02X}"),
    })
}

pub(super) fn cut_short(frame: &[u8]) -> Option<String> {
    let lengths =
        [Sender::Client, Sender::Server].into_iter().filter_map(|sender| match shape::length(sender, &frame[1..]) {
            Length::Exactly(length) => Some(length + 3),
            _ => None,
        });
    let longer: Vec<_> = lengths.filter(|length| *length > frame.len()).collect();
    let needed = longer.iter().min().filter(|_| !shape::is_whole_within(frame, 1, 2))?;
    let bound = if longer.iter().all(|length| length == needed) { "" } else { "at least " };
    let crc = frame.get(..needed - 2).map(|body| format!(". The right CRC is {}", Hex(&checksum::crc(body))));
    Some(format!("the frame is cut short: it has {} of {bound}{needed} bytes{}", frame.len(), crc.unwrap_or_default()))
}

/// The likeliest cause of a wrong LRC. A change to any one byte could explain it, so only the function is tried.
pub(super) fn of_lrc(body: &[u8], found: u8) -> Option<String> {
    let right = checksum::lrc(body);
    let characters: Vec<_> = body.iter().flat_map(|byte| mbspec_wire::frame::hex_digits(*byte)).collect();
    let other_function = || would_fit(body, 1, body[1].wrapping_add(right).wrapping_sub(found));
    let plain = [
        (found == right.wrapping_neg(), "it is the sum, and should be its two's complement"),
        (found == right.wrapping_sub(1), "it is the one's complement of the sum, and should be the two's"),
        (found == checksum::lrc(&characters), "it sums the characters, and should sum the bytes that they stand for"),
        (found == checksum::lrc(&body[1..]), "it leaves out the unit"),
        (found == right.rotate_left(4), "its two digits are swapped"),
        (found >> 4 == right >> 4 || found & 15 == right & 15, "one digit is misprinted, in it or in the data"),
    ];
    let first = plain.iter().find(|(applies, _)| *applies).map(|(_, cause)| (*cause).to_owned());
    // One checksum can have two causes, and eight bits cannot tell them apart.
    let causes: Vec<_> = other_function().into_iter().chain(first).collect();
    (!causes.is_empty()).then(|| causes.join("; or "))
}
