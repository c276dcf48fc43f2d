//! Function 43: walking the device identification.

use mbspec_oracle::Outcome;
use mbspec_reports::Fact;
use mbspec_scenarios::Rule;
use mbspec_wire::function::{ENCAPSULATED, MEI_DEVICE_ID};
use mbspec_wire::reply::DeviceId;
use mbspec_wire::{Exception, Hex};

use super::tester::Tester;
use crate::master::Stop;
use crate::master::unit::OBJECT_NAMES;

const BASIC: u8 = 1;

const EXTENDED: u8 = 3;

const ONE_OBJECT: u8 = 4;

const INDIVIDUAL_ACCESS: u8 = 0x80;

const MORE_FOLLOWS: u8 = 0xFF;

/// In the reserved range, so no device has it.
const UNKNOWN_OBJECT: u8 = 0x70;

/// An id and its value.
type Object = (u8, Vec<u8>);

fn pdu(code: u8, object: u8) -> [u8; 4] {
    [ENCAPSULATED, MEI_DEVICE_ID, code, object]
}

fn is_refusal(outcome: Outcome) -> bool {
    matches!(outcome, Outcome::Refused(Exception(1..=3)))
}

fn ids(objects: &[Object]) -> Vec<u8> {
    objects.iter().map(|(id, _)| *id).collect()
}

/// The conformity level and the object ids of the first basic reply.
fn basic_reply(tester: &mut Tester) -> Result<(u8, Vec<u8>), Stop> {
    let reply = tester.answer(&pdu(BASIC, 0))?;
    Ok(DeviceId::parse(&reply).map(|id| (id.level, id.objects().map(|(id, _)| id).collect())).unwrap_or_default())
}

pub(super) fn walk_identification(tester: &mut Tester) -> Result<(), Stop> {
    let (level, first_ids) = basic_reply(tester)?;
    if !(BASIC..=EXTENDED).contains(&(level & !INDIVIDUAL_ACCESS)) {
        tester.violates(Rule::PDU_FC43_LEVEL, "level 01, 02, 03, 81, 82 or 83", format!("level {level:02X}"));
        return Ok(());
    }
    for code in BASIC..=EXTENDED {
        if let Some(objects) = stream(tester, code, level)? {
            check_objects(tester, code, &objects);
        }
    }
    let heard = tester.request(&pdu(BASIC, UNKNOWN_OBJECT))?;
    let restarted = DeviceId::parse(&heard.pdu).is_ok_and(|id| id.objects().map(|(id, _)| id).eq(first_ids));
    if is_refusal(heard.outcome) || heard.outcome == Outcome::Normal && !restarted {
        let observed =
            if heard.outcome == Outcome::Normal { "other objects".to_owned() } else { heard.outcome.to_string() };
        tester.violates(Rule::PDU_FC43_STREAM_UNKNOWN, "the same objects as from object 0", observed);
    }
    Ok(())
}

/// Follows one stream to its end. `None` if it broke off.
fn stream(tester: &mut Tester, code: u8, level: u8) -> Result<Option<Vec<Object>>, Stop> {
    let is_above_level = code > level & !INDIVIDUAL_ACCESS;
    let (mut objects, mut next) = (Vec::<Object>::new(), 0);
    // Each pass adds an id that has not been seen, or ends the walk.
    loop {
        let (heard, is_first) = (tester.request(&pdu(code, next))?, objects.is_empty());
        if is_refusal(heard.outcome) {
            let first_rule = if is_above_level { Rule::PDU_FC43_ABOVE_LEVEL } else { Rule::PDU_FC43_CODE_ECHO };
            tester.violates(
                if is_first { first_rule } else { Rule::PDU_FC43_CONTINUE },
                "a normal reply",
                heard.outcome.to_string(),
            );
        }
        let Some(id) = DeviceId::parse(&heard.pdu).ok().filter(|_| heard.outcome == Outcome::Normal) else {
            return Ok(None);
        };
        check_header(tester, &id, code, level);
        let part: Vec<_> = id.objects().map(|(id, value)| (id, value.to_vec())).collect();
        let has_more = id.more == MORE_FOLLOWS;
        if is_first && !has_more && part.len() != usize::from(id.count) {
            tester.violates(
                Rule::PDU_FC43_COUNT,
                format!("an object count of {}", part.len()),
                format!("a count of {}", id.count),
            );
        } else if !is_first || has_more {
            let counted = if part.len() == usize::from(id.count) {
                "each reply counts its own objects"
            } else {
                "the count is of the whole list"
            };
            tester.choose(Rule::PDU_FC43_COUNT_SPLIT, counted.to_owned());
        }
        let resumes = is_first || part.first().is_none_or(|(first, _)| *first >= next);
        let repeats = part.iter().any(|(id, _)| objects.iter().any(|(seen, _)| seen == id));
        if !resumes || repeats || has_more && part.is_empty() {
            tester.violates(
                Rule::PDU_FC43_CONTINUE,
                format!("the list goes on with object {next:02X}"),
                format!("objects [{}]", Hex(&ids(&part))),
            );
            return Ok(None);
        }
        objects.extend(part);
        if !has_more {
            return Ok(Some(objects));
        }
        next = id.next;
    }
}

fn check_header(tester: &mut Tester, id: &DeviceId<'_>, code: u8, level: u8) {
    let served = code.min(level & !INDIVIDUAL_ACCESS);
    if id.code != code && id.code != served {
        let rule = if served == code { Rule::PDU_FC43_CODE_ECHO } else { Rule::PDU_FC43_ABOVE_LEVEL };
        tester.violates(rule, format!("read code {code}"), format!("read code {}", id.code));
    }
    if id.level != level {
        tester.violates(
            Rule::PDU_FC43_LEVEL_STABLE,
            format!("level {level:02X}, as for read code 1"),
            format!("level {:02X}", id.level),
        );
    }
    if id.more != MORE_FOLLOWS && (id.more, id.next) != (0, 0) {
        let observed = format!("more-follows {:02X} with next id {:02X}", id.more, id.next);
        tester.violates(Rule::PDU_FC43_MORE, "00 with next id 00, or FF with the id to ask for", observed);
    }
}

fn check_objects(tester: &mut Tester, code: u8, objects: &[Object]) {
    let ids = ids(objects);
    let has_basic = [0, 1, 2].iter().all(|id| ids.contains(id));
    if code == BASIC && !has_basic {
        tester.violates(Rule::PDU_FC43_BASIC, "objects 00, 01 and 02", format!("objects [{}]", Hex(&ids)));
    } else if code > BASIC {
        let included = if has_basic { "include" } else { "leave out" };
        tester.choose(Rule::PDU_FC43_CUMULATIVE, format!("higher categories {included} the basic objects"));
    }
    let belongs = |id: &u8| matches!((code, *id), (_, ..=2) | (2.., ..=6) | (EXTENDED, 0x80..));
    if let Some(id) = ids.iter().find(|id| !belongs(id)) {
        tester.violates(
            Rule::PDU_FC43_CATEGORY,
            format!("only the objects of read code {code}"),
            format!("object {id:02X}"),
        );
    }
    for ((id, value), name) in
        objects.iter().filter_map(|object| Some((object, OBJECT_NAMES.get(usize::from(object.0))?)))
    {
        if !value.is_ascii() {
            tester.violates(Rule::PDU_FC43_TEXT, "ASCII text", format!("object {id:02X} holds {}", Hex(value)));
        }
        if !tester.identity().iter().any(|fact| fact.name == *name) {
            tester
                .identity()
                .push(Fact { name: (*name).to_owned(), value: String::from_utf8_lossy(value).into_owned() });
        }
    }
}

pub(super) fn ask_for_single_objects(tester: &mut Tester) -> Result<(), Stop> {
    let (level, ids) = basic_reply(tester)?;
    if level & INDIVIDUAL_ACCESS == 0 {
        let outcome = tester.request(&pdu(ONE_OBJECT, 0))?.outcome;
        tester.choose(Rule::PDU_FC43_ONE_UNSUPPORTED, outcome.to_string());
        return Ok(());
    }
    for object in ids.into_iter().take(OBJECT_NAMES.len()) {
        let heard = tester.request(&pdu(ONE_OBJECT, object))?;
        let accepted = format!("object {object:02X} alone, with a count of 1 and nothing to follow");
        match DeviceId::parse(&heard.pdu) {
            _ if is_refusal(heard.outcome) => tester.violates(Rule::PDU_FC43_ONE, accepted, heard.outcome.to_string()),
            Ok(id) if id.code != ONE_OBJECT => {
                tester.violates(Rule::PDU_FC43_CODE_ECHO, "read code 4", format!("read code {}", id.code))
            }
            Ok(id) if (id.count, id.more) != (1, 0) || !id.objects().map(|(id, _)| id).eq([object]) => {
                let found: Vec<u8> = id.objects().map(|(id, _)| id).collect();
                tester.violates(
                    Rule::PDU_FC43_ONE,
                    accepted,
                    format!("objects [{}], count {}, more-follows {:02X}", Hex(&found), id.count, id.more),
                );
            }
            _ => {}
        }
    }
    let outcome = tester.request(&pdu(ONE_OBJECT, UNKNOWN_OBJECT))?.outcome;
    if outcome == Outcome::Normal || is_refusal(outcome) && outcome != Outcome::Refused(Exception::ILLEGAL_ADDRESS) {
        tester.violates(Rule::PDU_FC43_ONE_UNKNOWN, Exception::ILLEGAL_ADDRESS.to_string(), outcome.to_string());
    }
    Ok(())
}
