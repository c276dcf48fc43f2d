//! Holds an FnIO adapter's image sizes and slot offsets against our packing of the rack that it reports.

mod packing;

use mbspec_device::fnio::{Direction, Width};
use mbspec_oracle::{Doubt, Outcome, Violation};
use mbspec_scenarios::scenario::{Ask, Expected};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Exception, Span, Table, word_at};

use self::packing::{Image, Rack, Reading, Slot, Verdict, slot_register};
use super::tester::Tester;
use crate::master::Stop;

const PRODUCT_CODE: u16 = 0x1002;

const SLOT_COUNT: u16 = 0x1110;

const INACTIVE_COUNT: u16 = 0x1112;

const INACTIVE_MASK: u16 = 0x1116;

const STATUS: u16 = 0x1119;

const IO_CODE: u16 = 0x01;

const ST_NUMBER: u16 = 0x0E;

const BUS_STATUS: u16 = 0x7F;

/// Why the check ends without a verdict.
enum Early {
    Stop(Stop),
    Doubt(String),
}

impl From<Stop> for Early {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop)
    }
}

pub(super) fn check_fnio_layout(tester: &mut Tester) -> Result<(), Stop> {
    match check_images(tester) {
        Ok(()) => {}
        Err(Early::Doubt(reason)) => doubt_layout(tester, reason),
        Err(Early::Stop(stop)) => return Err(stop),
    }
    Ok(())
}

fn doubt_layout(tester: &mut Tester, reason: String) {
    tester.record().doubt.get_or_insert(Doubt::new(reason, None));
}

fn check_images(tester: &mut Tester) -> Result<(), Early> {
    let rack = read_rack(tester)?;
    for direction in [Direction::Input, Direction::Output] {
        let image = Image::new(&rack, direction);
        let mode = read_word(tester, image.mode_register())?.value.ok();
        let readings: Vec<_> = image.registers().map(|address| read_word(tester, address)).collect::<Result<_, _>>()?;
        match image.judge(mode, &readings) {
            Verdict::Fits => {}
            Verdict::Open(reason) => doubt_layout(tester, reason),
            Verdict::Wrong { reading, accepted, observed, hint } => {
                let rule = tester.case().rule_of(&read(reading.address, 1), None);
                tester.report(Violation::new(rule, accepted, observed).hint(hint), reading.exchange);
            }
        }
    }
    Ok(())
}

fn read_rack(tester: &mut Tester) -> Result<Rack, Early> {
    let (is_controller, most_slots) = match required_word(tester, PRODUCT_CODE)? {
        0x0300 | 0x0301 => (false, 32),
        0x1004 | 0x1006 | 0x1008 => (true, 63),
        code => return Err(Early::Doubt(format!("product code {code:#06X} is in neither FnIO manual"))),
    };
    // That this register is a count is an inference, so the slots themselves must bear it out.
    let count = usize::from(required_word(tester, SLOT_COUNT)?);
    let has_more = count < most_slots
        && read_word(tester, slot_register(count, IO_CODE))?.value.is_ok_and(|code| {
            [Direction::Input, Direction::Output].into_iter().any(|way| Width::of(code, way).bits() > 0)
        });
    if count > most_slots || has_more {
        return Err(Early::Doubt(format!("register {SLOT_COUNT:#06X} holds {count}, which is not the slot count")));
    }
    let mask = read_words(tester, INACTIVE_MASK, most_slots.div_ceil(16) as u16)?.ok();
    let mut slots = Vec::new();
    for index in 0..count {
        slots.push(Slot {
            io_code: required_word(tester, slot_register(index, IO_CODE))?,
            number: read_word(tester, slot_register(index, ST_NUMBER))?.value.ok(),
            is_inactive: mask.as_ref().is_some_and(|mask| mask[index / 16] >> (index % 16) & 1 == 1),
        });
    }
    let is_all_active = mask.is_some()
        && !slots.iter().any(|slot| slot.is_inactive)
        && read_word(tester, INACTIVE_COUNT)?.value == Ok(0);
    let is_running = read_word(tester, STATUS)?.value.is_ok_and(|status| status & BUS_STATUS == 0);
    Ok(Rack { slots, is_controller, is_all_active, is_running })
}

fn required_word(tester: &mut Tester, address: u16) -> Result<u16, Early> {
    read_word(tester, address)?.value.map_err(|exception| {
        Early::Doubt(format!("the rack cannot be read: register {address:#06X} draws {exception}"))
    })
}

fn read_word(tester: &mut Tester, address: u16) -> Result<Reading, Early> {
    let value = read_words(tester, address, 1)?.map(|words| words[0]);
    let exchange = tester.transcript().last_step();
    Ok(Reading { address, value, exchange })
}

/// Exactly `count` words, or the device's refusal of the request as such.
fn read_words(tester: &mut Tester, address: u16, count: u16) -> Result<Result<Vec<u16>, Exception>, Early> {
    let heard = tester.ask(&read(address, count))?;
    let words: Option<Vec<_>> = (0..count).map(|index| word_at(&heard.pdu, 2 + 2 * usize::from(index))).collect();
    match (heard.outcome, words) {
        (Outcome::Normal, Some(words)) => Ok(Ok(words)),
        (Outcome::Refused(exception @ Exception(1..=3)), _) => Ok(Err(exception)),
        (outcome, _) => Err(Early::Doubt(format!("the read of register {address:#06X} ends with: {outcome}"))),
    }
}

/// Which registers exist depends on the rack, so the profile's map must not judge a refusal.
fn read(address: u16, count: u16) -> Ask {
    let expect = [Expected::Normal].into_iter().chain([1, 2, 3, 4, 6].map(Expected::Exception)).collect();
    Ask { expect, ..Ask::pdu(read_pdu(Table::Holding, Span::new(address, count))) }
}
