//! Quirks of functions 20, 21 and 24: file records and queues.

use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::function::{FILE_REFERENCE, MAX_FIFO, READ_FIFO, READ_FILE, WRITE_FILE};
use mbspec_wire::request::FileGroup;
use mbspec_wire::{Request, RequestError};

use super::hooks::*;
use super::{Quirk, function_fault, oddity};

/// Reference type, file, record and length.
const GROUP_HEADER: usize = 7;

pub(super) fn quirks() -> Vec<Quirk> {
    let checks = [READ_FILE, WRITE_FILE].into_iter().flat_map(checks);
    checks.chain(records()).chain(queues()).chain(oddities()).collect()
}

fn groups(pdu: &[u8]) -> Vec<FileGroup<'_>> {
    match Request::parse(pdu) {
        Ok(Request::ReadFile(groups) | Request::WriteFile(groups)) => groups.collect(),
        _ => Vec::new(),
    }
}

/// The normal reply to a request in which no group is found.
fn nothing_done(pdu: &[u8]) -> Vec<u8> {
    if pdu[0] == READ_FILE { vec![READ_FILE, 0] } else { pdu.to_vec() }
}

fn checks(code: u8) -> Vec<Quirk> {
    let fault = |name, aspect, about| function_fault(code, name, aspect, about);
    let error = move |pdu: &[u8]| Request::parse(pdu).err().filter(|_| pdu[0] == code);
    vec![
        fault("low-byte-count", Aspect::ByteCount, "a byte count too low for a group is served").pdu(answer(
            move |pdu| matches!(error(pdu), Some(RequestError::FileByteCount(..7))).then(|| nothing_done(pdu)),
        )),
        fault("ragged-as-bad-address", Aspect::Ragged, "a group that does not fit the byte count draws exception 02")
            .pdu(recode(3, 2, move |pdu| matches!(error(pdu), Some(RequestError::FileGroup { .. })))),
        fault("any-reference-type", Aspect::ReferenceType, "the reference type is not checked").pdu(misread(
            move |pdu| {
                let mut other = pdu.to_vec();
                edit_byte(&mut other, 2, |_| FILE_REFERENCE);
                (pdu[0] == code).then_some(other)
            },
        )),
        fault("later-reference-types", Aspect::ReferenceType, "only the first group's reference type is checked").pdu(
            misread(move |pdu| {
                let second = 2 + GROUP_HEADER + groups(pdu).first().filter(|_| pdu[0] == code)?.data.len();
                let mut other = pdu.to_vec();
                *other.get_mut(second)? = FILE_REFERENCE;
                Some(other)
            }),
        ),
        fault("any-file", Aspect::Address, "every file number means file 1")
            .pdu(misread(move |pdu| (pdu[0] == code).then(|| with_word(pdu, 3, 1)))),
        fault("last-record-refused", Aspect::Address, "a group that ends on the last record is refused").pdu(
            move |call| {
                let model = call.server.model_mut();
                let mut is_last = |group: &FileGroup<'_>| {
                    model.file(group.file).is_some_and(|file| file.len() == group.records.end() as usize)
                };
                if call.pdu[0] == code && groups(call.pdu).iter().any(&mut is_last) {
                    call.refuse(2)
                } else {
                    call.serve()
                }
            },
        ),
    ]
}

fn records() -> Vec<Quirk> {
    vec![
        function_fault(
            READ_FILE,
            "length-without-type",
            Aspect::Form,
            "a group's length leaves out the reference type",
        )
        .pdu(edit_reply(READ_FILE, |_, reply| edit_byte(reply, 2, |length| length.wrapping_sub(1)))),
        function_fault(READ_FILE, "first-group-only", Aspect::Form, "only the first group is read").pdu(misread(
            |pdu| {
                (pdu[0] == READ_FILE && groups(pdu).len() > 1)
                    .then(|| [&[READ_FILE, 7], &pdu[2..2 + GROUP_HEADER]].concat())
            },
        )),
        function_fault(WRITE_FILE, "echo-without-data", Aspect::Echo, "the reply ends after the first group's header")
            .pdu(edit_reply(WRITE_FILE, |_, reply| {
                reply.truncate(2 + GROUP_HEADER);
                edit_byte(reply, 1, |_| GROUP_HEADER as u8);
            })),
        function_fault(WRITE_FILE, "first-group-only", Aspect::Effect, "only the first group is written").pdu(|call| {
            match groups(call.pdu)[..] {
                [first, _, ..] if call.pdu[0] == WRITE_FILE => {
                    let length = GROUP_HEADER + first.data.len();
                    let reply =
                        call.serve_other(call.unit, &[&[WRITE_FILE, length as u8], &call.pdu[2..2 + length]].concat())?;
                    Some(if exception(&reply).is_some() { reply } else { call.pdu.to_vec() })
                }
                _ => call.serve(),
            }
        }),
        function_fault(WRITE_FILE, "clears-next", Aspect::Effect, "the record after a group is cleared").pdu(|call| {
            let reply = call.serve()?;
            for group in groups(call.pdu).iter().filter(|_| reply.first() == Some(&WRITE_FILE)) {
                let file = call.server.model_mut().file(group.file).unwrap_or_default();
                file.iter_mut().skip(group.records.end() as usize).take(1).for_each(|record| *record = 0);
            }
            Some(reply)
        }),
    ]
}

fn queue_reply(entries: &[u16]) -> Vec<u8> {
    let count = entries.len() as u16;
    let words = [2 + 2 * count, count].into_iter().chain(entries.iter().copied());
    [READ_FIFO].into_iter().chain(words.flat_map(u16::to_be_bytes)).collect()
}

fn queues() -> Vec<Quirk> {
    let fault = |name, aspect, about| function_fault(READ_FIFO, name, aspect, about);
    let mut drained = std::collections::BTreeSet::new();
    vec![
        fault("count-of-entries-only", Rule::PDU_FC24_FORM, "the byte count leaves out the queue's count")
            .pdu(edit_reply(READ_FIFO, |_, reply| edit_word(reply, 1, |count| count.wrapping_sub(2)))),
        fault("drains", Rule::PDU_FC24_KEEP, "a read empties the queue").pdu(edit_reply(
            READ_FIFO,
            move |request, reply| {
                if !drained.insert(word(request, 1)) {
                    *reply = queue_reply(&[]);
                }
            },
        )),
        fault("long-queue-cut", Rule::PDU_FC24_OVER, "the first 31 entries of a longer queue are returned").pdu(
            |call| {
                let entries = call.server.model().fifo(word(call.pdu, 1)).and_then(|entries| entries.get(..MAX_FIFO));
                match entries.filter(|_| matches!(call.pdu, [READ_FIFO, _, _])).map(queue_reply) {
                    Some(reply) => call.accept().map(|()| reply),
                    None => call.serve(),
                }
            },
        ),
        fault("any-address", Rule::PDU_FC24_ADDR, "an unmapped address reads as an empty queue").pdu(edit_exception(
            2,
            |request, reply| {
                if request[0] == READ_FIFO {
                    *reply = queue_reply(&[]);
                }
            },
        )),
    ]
}

fn oddities() -> Vec<Quirk> {
    let reply_length =
        |pdu: &[u8]| groups(pdu).iter().map(|group| 2 + 2 * usize::from(group.records.quantity)).sum::<usize>();
    let is_out_of_range =
        |group: &FileGroup<'_>| group.reference != FILE_REFERENCE || group.file == 0 || group.records.start > 9999;
    vec![
        oddity(
            "file-fields-as-bad-value",
            Rule::PDU_FC20_ADDR,
            "A file group's field out of its range draws exception 03",
        )
        .pdu(recode(2, 3, move |pdu| groups(pdu).iter().any(is_out_of_range))),
        oddity("fc20-at-most-245", Rule::PDU_FC20_LEN_RANGE, "A file read of more than 245 bytes draws exception 04")
            .pdu(refuse(4, move |pdu| pdu[0] == READ_FILE && reply_length(pdu) > 245)),
        oddity("fc20-empty-group", Rule::PDU_FC20_ZERO, "A read of no records gets an empty group").pdu(answer(
            |pdu| {
                matches!(pdu, [READ_FILE, 7, FILE_REFERENCE, 0, 1, 0, 0, 0, 0])
                    .then(|| vec![READ_FILE, 2, 1, FILE_REFERENCE])
            },
        )),
        oddity("fc21-at-most-245", Rule::PDU_FC21_LEN_RANGE, "A file write of more than 245 bytes draws exception 03")
            .pdu(refuse(3, |pdu| matches!(pdu, [WRITE_FILE, 246..=u8::MAX, ..]))),
        oddity("fc21-group-by-group", Rule::PDU_FC21_PARTIAL, "The groups before a bad one are written").pdu(|call| {
            let reply = call.serve()?;
            for group in groups(call.pdu).iter().filter(|_| reply == [WRITE_FILE | 0x80, 2]) {
                let file = call.server.model_mut().file(group.file).filter(|_| group.reference == FILE_REFERENCE);
                let range = usize::from(group.records.start)..group.records.end() as usize;
                let Some(records) = file.and_then(|file| file.get_mut(range)) else { break };
                records.iter_mut().enumerate().for_each(|(index, record)| *record = word(group.data, 2 * index));
            }
            Some(reply)
        }),
        oddity("fc24-register-as-queue", Rule::PDU_FC24_NOT_QUEUE, "An ordinary register reads as an empty queue").pdu(
            |call| {
                let (address, model) = (word(call.pdu, 1), call.server.model());
                let is_register =
                    model.check_read(3, mbspec_wire::Span::new(address, 1)).is_ok() && model.fifo(address).is_none();
                if is_register && matches!(call.pdu, [READ_FIFO, _, _]) {
                    call.accept().map(|()| queue_reply(&[]))
                } else {
                    call.serve()
                }
            },
        ),
    ]
}
