//! The worked process images: sections 7.3.1 and 7.3.2 of the NA917x manual, 15.1 and 15.2 of the NA937x manual.
//! Both print the same six. A place is a slot's first register and its first bit there.

use mbspec_wire::Table;
use rstest::rstest;

use super::std::{format, vec, vec::Vec};
use super::{Fixture, adapter, controller};
use crate::Model;

const INPUT_RACK: [i32; 10] = [0x1214, 0x1218, 0, 0x121F, 0x1214, 0x1218, 0x1214, 0, 0x121F, 0x1214];
const INPUT_BITS: [u16; 10] = [4, 8, 32, 16, 4, 8, 4, 32, 16, 4];
const OUTPUT_RACK: [i32; 11] = [0x2314, 0x2318, 0x4112, 0x221F, 0x2314, 0x2318, 0x2742, 0x2742, 0x4112, 0x221F, 0x2314];
const OUTPUT_BITS: [u16; 11] = [4, 8, 32, 16, 4, 8, 2, 2, 32, 16, 4];

/// Neither catalogue has an analog input with two channels.
const TWO_INPUT_WORDS: i32 = 0x0082;

/// Data for a slot that shows its first and last bit, and any swap of bytes or words.
fn pattern(bits: u16) -> Vec<u16> {
    match bits {
        32 => vec![0x1235, 0xA6C8],
        16 => vec![0x92C5],
        _ => vec![1 << (bits - 1) | 0b11],
    }
}

/// An image that holds nothing but the data, at the place.
fn image_with(data: &[u16], words: u16, (register, bit): (u16, u16)) -> Vec<u16> {
    let value = data.iter().rfold(0, |value, word| value << 16 | u64::from(*word)) << bit;
    let part = |index: u16| index.checked_sub(register).filter(|part| *part < 3);
    (0..words).map(|index| part(index).map_or(0, |part| (value >> (16 * part)) as u16)).collect()
}

fn check_inputs<M: Model>(mut fixture: Fixture<M>, mode: u16, words: u16, places: [(u16, u16); 10]) {
    fixture.set("slots", 0);
    for (slot, number) in (1..).zip(INPUT_RACK) {
        let (property, value) = if number == 0 { ("io_code", TWO_INPUT_WORDS) } else { ("module", number) };
        fixture.set(&format!("slot.{slot}.{property}"), value);
    }
    fixture.write(0x1114, &[mode]).unwrap();
    fixture.restart();
    assert_eq!([fixture.word(0x1104), fixture.word(0x1108)], [words, 16 * words]);
    for ((index, (register, bit)), bits) in (0..).zip(places).zip(INPUT_BITS) {
        let (block, data) = (0x2000 + 0x20 * index, pattern(bits));
        let described = [2, 3, 6, 8].map(|offset| fixture.word(block + offset));
        assert_eq!(described, [register, bit, 16 * register + bit, bits]);

        let name = |word| format!("slot.{}.input.{word}", index + 1);
        data.iter().enumerate().for_each(|(word, value)| fixture.set(&name(word), i32::from(*value)));
        let image = image_with(&data, words, (register, bit));
        assert_eq!(fixture.read_with(4, 0, words).unwrap(), image);
        let as_bits: Vec<_> = image.iter().flat_map(|word| word.to_le_bytes()).collect();
        assert_eq!(fixture.ask(2, &[0, 16 * words], &[]).unwrap()[2..], as_bits);
        assert_eq!(fixture.read(block + 0x0A, data.len() as u16).unwrap(), data);
        (0..data.len()).for_each(|word| fixture.set(&name(word), 0));
    }
}

fn check_outputs<M: Model>(
    mut fixture: Fixture<M>,
    driven: fn(&M, usize, usize) -> Option<u16>,
    (mode, words, places): (u16, u16, [(u16, u16); 11]),
) {
    fixture.fit(&OUTPUT_RACK);
    fixture.write(0x1115, &[mode]).unwrap();
    fixture.restart();
    assert_eq!([fixture.word(0x1105), fixture.word(0x1109)], [words, 16 * words]);
    for ((index, (register, bit)), bits) in (0..).zip(places).zip(OUTPUT_BITS) {
        let (block, data) = (0x2000 + 0x20 * index, pattern(bits));
        let described = [4, 5, 7, 9].map(|offset| fixture.word(block + offset));
        assert_eq!(described, [register, bit, 0x1000 + 16 * (register - 0x800) + bit, bits]);

        let image = image_with(&data, words, (register - 0x800, bit));
        fixture.write(0x800, &image).unwrap();
        for slot in 1..=OUTPUT_RACK.len() {
            let terminals: Vec<_> = (0..3).filter_map(|word| driven(fixture.server.model(), slot, word)).collect();
            let is_meant = slot == usize::from(index) + 1;
            assert_eq!(terminals, if is_meant { data.clone() } else { vec![0; pattern(OUTPUT_BITS[slot - 1]).len()] });
        }
        fixture.write(0x800, &vec![0; image.len()]).unwrap();
        fixture.write(block + 0x0B, &data).unwrap();
        assert_eq!(fixture.read(0x800, words).unwrap(), image);
    }
}

#[rstest]
#[case(0, 10, [(1, 0), (1, 8), (2, 0), (4, 0), (5, 0), (5, 8), (6, 0), (6, 8), (8, 8), (9, 8)])]
#[case(1, 9, [(8, 0), (5, 0), (1, 0), (5, 8), (8, 4), (6, 8), (8, 8), (3, 0), (7, 0), (8, 12)])]
#[case(2, 9, [(0, 0), (0, 8), (1, 0), (3, 0), (4, 0), (4, 8), (5, 0), (5, 8), (7, 8), (8, 8)])]
#[case(3, 8, [(7, 0), (4, 0), (0, 0), (4, 8), (7, 4), (5, 8), (7, 8), (2, 0), (6, 0), (7, 12)])]
fn the_worked_input_images(#[case] mode: u16, #[case] words: u16, #[case] places: [(u16, u16); 10]) {
    check_inputs(adapter(), mode, words, places);
    check_inputs(controller(), mode, words, places);
}

#[rstest]
#[case(0, 10, [(0x800, 0), (0x800, 8), (0x801, 0), (0x803, 0), (0x804, 0), (0x804, 8), (0x805, 0), (0x805, 8), (0x806, 0), (0x808, 0), (0x809, 0)])]
#[case(1, 8, [(0x807, 0), (0x804, 0), (0x800, 0), (0x804, 8), (0x807, 4), (0x805, 8), (0x807, 12), (0x807, 14), (0x802, 0), (0x806, 0), (0x807, 8)])]
fn the_worked_output_images(#[case] mode: u16, #[case] words: u16, #[case] places: [(u16, u16); 11]) {
    check_outputs(adapter(), super::Na917x::driven_output, (mode, words, places));
    check_outputs(controller(), super::Na937x::driven_output, (mode, words, places));
}

#[test]
fn coils_and_output_registers_are_one_memory() {
    let mut fixture = adapter();
    fixture.ask(15, &[0x1000, 10], &[2, 0x55, 0x01]).unwrap();
    fixture.ask(5, &[0x1011, 0xFF00], &[]).unwrap();
    assert_eq!(fixture.read(0x800, 2).unwrap(), [0x0155, 0x0002]);
    fixture.write(0x800, &[0x0255]).unwrap();
    assert_eq!(fixture.ask(1, &[0x1000, 10], &[]).unwrap(), [1, 2, 0x55, 0x02]);
}

#[test]
fn an_adapter_ends_with_its_modules_and_a_controller_with_its_memory() {
    let (mut small, mut large) = (adapter(), controller());
    for (function, last, far) in [(4, 4, 0x07FF), (3, 0x0803, 0x0FFF), (2, 79, 0x7FFF), (1, 0x103F, 0x8FFF)] {
        assert!(small.ask(function, &[last, 1], &[]).is_ok());
        assert_eq!(small.ask(function, &[last, 2], &[]), Err(2));
        assert!(large.ask(function, &[far, 1], &[]).is_ok());
        assert_eq!(large.ask(function, &[far, 2], &[]), Err(2));
    }
    large.write(0x5FFF, &[9]).unwrap();
    assert_eq!((large.word(0x5FFF), large.read(0x5FFF, 2), small.read(0x4000, 1)), (9, Err(2), Err(2)));
    assert_eq!((large.write(0, &[1]), large.ask(1, &[0, 1], &[])), (Err(2), Err(2)));
}

#[test]
fn a_mode_waits_for_the_restart_and_the_inputs_move_with_it() {
    let mut fixture = adapter();
    fixture.server.model_mut().preload(Table::Input, 0, &[0xA585]).unwrap();
    fixture.write(0x1114, &[0]).unwrap();
    fixture.set("field_power", 0);
    assert_eq!(fixture.read_with(4, 0, 2).unwrap(), [0xA585, 0]);
    fixture.restart();
    assert_eq!(fixture.read_with(4, 0, 2).unwrap(), [0x0080, 0xA505]);
    assert_eq!(fixture.ask(2, &[7, 1], &[]).unwrap(), [2, 1, 1]);
}

#[test]
fn another_module_leaves_its_neighbours_their_inputs() {
    let mut fixture = adapter();
    fixture.set("slot.1.input", 0xF);
    fixture.set("slot.2.input", 0xA5);
    fixture.set("slot.3.input.3", -2);
    fixture.set("slot.1.module", 0x121F);
    assert_eq!(fixture.read_with(4, 0, 6).unwrap(), [0, 0x00A5, 0, 0, 0xFE00, 0x00FF]);
}

#[test]
fn a_rack_too_large_for_the_image_or_empty_is_reported() {
    let mut fixture = adapter();
    fixture.fit(&[0x3214; 31]);
    assert_eq!([fixture.word(0x1104), fixture.word(0x1119)], [124, 0]);
    fixture.set("slot.32.module", 0x3214);
    assert_eq!([fixture.word(0x1104), fixture.word(0x1119)], [0, 3]);
    assert!(fixture.server.model_mut().set_input("slot.33.module", 0x1324).is_err());
    fixture.set("slots", 0);
    assert_eq!(fixture.diagnose(0x64, 0), Ok(4));
}

#[test]
fn a_controller_takes_63_slots() {
    let mut fixture = controller();
    fixture.fit(&[0x3214; 63]);
    assert_eq!([fixture.word(0x1104), fixture.word(0x27C2)], [252, 248]);
    assert_eq!(fixture.read(0x1117, 4).unwrap(), [0xFFFF, 0xFFFF, 0xFFFF, 0x7FFF]);
    assert!(fixture.server.model_mut().set_input("slot.64.module", 0x1324).is_err());
}
