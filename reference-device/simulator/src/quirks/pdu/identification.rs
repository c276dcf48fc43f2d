//! Quirks of function 43: the device identification.

use mbspec_scenarios::Rule;
use mbspec_wire::function::{ENCAPSULATED, MEI_DEVICE_ID};
use mbspec_wire::{MAX_PDU, Request};

use super::hooks::*;
use super::{Draft, Quirk, function_fault, oddity};

// The fields of a reply.
const READ_CODE: usize = 2;
const LEVEL: usize = 3;
const MORE_FOLLOWS: usize = 4;
const NEXT_OBJECT: usize = 5;
const OBJECT_COUNT: usize = 6;
const FIRST_OBJECT: usize = 7;

const ONE_OBJECT: u8 = 4;
const INDIVIDUAL_ACCESS: u8 = 0x80;

/// A way to serve the model's objects.
#[derive(Clone, Copy)]
struct Style {
    level: u8,
    objects_per_reply: usize,
    /// Whether a stream of the read code holds the object.
    streams: fn(u8, u8) -> bool,
    counts_whole_list: bool,
    /// The exception for a stream above the level, or for individual access that the level lacks.
    above_level: Option<u8>,
    no_individual_access: Option<u8>,
    echoes_code_served: bool,
}

const USUAL: Style = Style {
    level: 0x83,
    objects_per_reply: usize::MAX,
    streams: |code, object| category(object) <= code,
    counts_whole_list: false,
    above_level: None,
    no_individual_access: Some(3),
    echoes_code_served: false,
};

fn category(object: u8) -> u8 {
    match object {
        0x00..=0x02 => 1,
        0x03..=0x7F => 2,
        0x80.. => 3,
    }
}

impl Style {
    fn reply(self, call: &PduCall<'_>, code: u8, first: u8) -> Result<Vec<u8>, u8> {
        let highest = self.level & !INDIVIDUAL_ACCESS;
        let value = |id| call.server.model().identification(id).filter(|_| category(id) <= highest);
        let mut objects: Vec<_> = (0..=u8::MAX).filter_map(|id| Some((id, value(id)?))).collect();
        let served = if code == ONE_OBJECT { code } else { code.min(highest) };
        if code == ONE_OBJECT {
            self.no_individual_access.filter(|_| self.level < INDIVIDUAL_ACCESS).map_or(Ok(()), Err)?;
            objects = vec![(first, value(first).ok_or(2)?)];
        } else {
            self.above_level.filter(|_| code > highest).map_or(Ok(()), Err)?;
            objects.retain(|(id, _)| (self.streams)(served, *id));
        }
        let code = if self.echoes_code_served { served } else { code };
        let mut reply = vec![ENCAPSULATED, MEI_DEVICE_ID, code, self.level, 0, 0, 0];
        for (id, value) in &objects[objects.iter().position(|(id, _)| *id == first).unwrap_or(0)..] {
            let value = &value[..value.len().min(MAX_PDU - FIRST_OBJECT - 2)];
            if usize::from(reply[OBJECT_COUNT]) == self.objects_per_reply || reply.len() + 2 + value.len() > MAX_PDU {
                (reply[MORE_FOLLOWS], reply[NEXT_OBJECT]) = (0xFF, *id);
                break;
            }
            reply.extend([*id, value.len() as u8].iter().chain(value));
            reply[OBJECT_COUNT] += 1;
        }
        if self.counts_whole_list {
            reply[OBJECT_COUNT] = objects.len() as u8;
        }
        Ok(reply)
    }

    fn hook(self) -> impl Hook {
        move |call: &mut PduCall<'_>| match Request::parse(call.pdu) {
            Ok(Request::DeviceId { code, object }) => match self.reply(call, code, object) {
                Ok(reply) => call.accept().map(|()| reply),
                Err(exception) => call.refuse(exception),
            },
            _ => call.serve(),
        }
    }
}

pub(super) fn quirks() -> Vec<Quirk> {
    [fields(), lists(), oddities()].into_iter().flatten().collect()
}

fn fault(name: &str, rule: Rule, about: &str) -> Draft {
    function_fault(ENCAPSULATED, name, rule, about)
}

/// Changes one byte of the reply. `edit` gets the read code and the whole reply.
fn set_field(offset: usize, edit: fn(u8, &[u8]) -> u8) -> impl Hook {
    edit_reply(ENCAPSULATED, move |request, reply| {
        if let Some(code) = request.get(READ_CODE).filter(|_| reply.len() > offset.max(FIRST_OBJECT)) {
            reply[offset] = edit(*code, reply);
        }
    })
}

/// Takes the read code and the object id for others.
fn misread_fields(mistake: fn(u8, u8) -> (u8, u8)) -> impl Hook {
    move |call: &mut PduCall<'_>| {
        let [ENCAPSULATED, MEI_DEVICE_ID, code, object] = *call.pdu else { return call.serve() };
        let (other_code, other_object) = mistake(code, object);
        let mut reply = call.serve_other(call.unit, &[ENCAPSULATED, MEI_DEVICE_ID, other_code, other_object])?;
        edit_byte(&mut reply, READ_CODE, |_| code);
        Some(reply)
    }
}

fn fields() -> Vec<Quirk> {
    vec![
        fault(
            "object-length-one-high",
            Rule::PDU_FC43_FORM,
            "the first object's length counts a zero that is not sent",
        )
        .pdu(set_field(FIRST_OBJECT + 1, |_, reply| reply[FIRST_OBJECT + 1].wrapping_add(1))),
        fault("always-code-1", Rule::PDU_FC43_CODE_ECHO, "every reply names read code 1")
            .pdu(set_field(READ_CODE, |_, _| 1)),
        fault("any-read-code", Rule::PDU_FC43_CODE, "a read code above 4 is served as 3")
            .pdu(misread_fields(|code, object| (if code > ONE_OBJECT { 3 } else { code }, object))),
        fault("vendor-not-ascii", Rule::PDU_FC43_TEXT, "the vendor's name has a Latin-1 letter").pdu(set_field(
            FIRST_OBJECT + 2,
            |_, reply| if reply[FIRST_OBJECT] == 0 { 0xDC } else { reply[FIRST_OBJECT + 2] },
        )),
        fault("level-0", Rule::PDU_FC43_LEVEL, "the conformity level is 00").pdu(set_field(LEVEL, |_, _| 0)),
        fault("level-follows-code", Rule::PDU_FC43_LEVEL_STABLE, "the conformity level follows the read code")
            .pdu(set_field(LEVEL, |code, _| INDIVIDUAL_ACCESS | code.min(3))),
        fault("more-follows-01", Rule::PDU_FC43_MORE, "more-follows is 01 in place of FF")
            .pdu(set_field(MORE_FOLLOWS, |_, reply| reply[MORE_FOLLOWS] & 1)),
        fault("next-id-left-over", Rule::PDU_FC43_MORE, "the last reply still names a next object")
            .pdu(set_field(NEXT_OBJECT, |_, reply| reply[NEXT_OBJECT].max(reply[OBJECT_COUNT]))),
        fault("count-one-high", Rule::PDU_FC43_COUNT, "the object count of a stream is one too high")
            .pdu(set_field(OBJECT_COUNT, |code, reply| reply[OBJECT_COUNT].wrapping_add((code != ONE_OBJECT).into()))),
    ]
}

fn lists() -> Vec<Quirk> {
    vec![
        fault("no-revision", Rule::PDU_FC43_BASIC, "object 2 is missing from the streams")
            .pdu(Style { streams: |code, object| object != 2 && category(object) <= code, ..USUAL }.hook()),
        fault("above-level-refused", Rule::PDU_FC43_ABOVE_LEVEL, "a stream above its level draws exception 03")
            .pdu(Style { level: 0x81, above_level: Some(3), ..USUAL }.hook()),
        fault("basic-holds-regular", Rule::PDU_FC43_CATEGORY, "the basic stream holds the regular objects too")
            .pdu(Style { streams: |code, object| category(object) <= code.max(2), ..USUAL }.hook()),
        fault("never-resumes", Rule::PDU_FC43_CONTINUE, "a stream always starts at object 0")
            .pdu(misread_fields(|code, object| (code, if code == ONE_OBJECT { object } else { 0 }))),
        fault(
            "unknown-start-refused",
            Rule::PDU_FC43_STREAM_UNKNOWN,
            "a stream from an unknown object draws exception 02",
        )
        .pdu(refuse_call(2, |call| match *call.pdu {
            [ENCAPSULATED, MEI_DEVICE_ID, 1..=3, object] => call.server.model().identification(object).is_none(),
            _ => false,
        })),
        fault("one-as-stream", Rule::PDU_FC43_ONE, "individual access returns the objects that follow too")
            .pdu(misread_fields(|code, object| (if code == ONE_OBJECT && object <= 2 { 1 } else { code }, object))),
        fault("unknown-object-as-bad-value", Rule::PDU_FC43_ONE_UNKNOWN, "an unknown object draws exception 03")
            .pdu(recode(2, 3, |pdu| pdu[0] == ENCAPSULATED)),
    ]
}

fn oddities() -> Vec<Quirk> {
    let level = |level, no_individual_access, echoes_code_served, rule, how: &str| {
        oddity(format!("fc43-level-{level:02x}"), rule, format!("The conformity level is {level:02X}, and {how}"))
            .pdu(Style { level, no_individual_access, echoes_code_served, ..USUAL }.hook())
    };
    vec![
        level(0x01, Some(3), false, Rule::PDU_FC43_ONE_UNSUPPORTED, "individual access draws exception 03"),
        level(0x02, Some(1), false, Rule::PDU_FC43_ONE_UNSUPPORTED, "individual access draws exception 01"),
        level(0x03, None, false, Rule::PDU_FC43_ONE_UNSUPPORTED, "individual access works all the same"),
        level(0x81, None, true, Rule::PDU_FC43_ABOVE_LEVEL, "a reply names the read code that was served"),
        level(0x82, None, false, Rule::PDU_FC43_ABOVE_LEVEL, "a reply names the read code that was asked for"),
        oddity("fc43-one-object-a-reply", Rule::PDU_FC43_COUNT_SPLIT, "Each reply of a stream holds one object")
            .pdu(Style { objects_per_reply: 1, ..USUAL }.hook()),
        oddity("fc43-counts-whole-list", Rule::PDU_FC43_COUNT_SPLIT, "The object count is that of the whole list")
            .pdu(Style { objects_per_reply: 2, counts_whole_list: true, ..USUAL }.hook()),
        oddity("fc43-not-cumulative", Rule::PDU_FC43_CUMULATIVE, "A stream holds only its own category")
            .pdu(Style { streams: |code, object| category(object) == code, ..USUAL }.hook()),
        oddity("fc43-other-type-as-bad-value", Rule::PDU_FC43_MEI_OTHER, "Another interface type draws exception 03")
            .pdu(recode(1, 3, |pdu| pdu[0] == ENCAPSULATED)),
    ]
}
