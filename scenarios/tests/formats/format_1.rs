//! Files of format 1 must keep opening, and keep their meaning.

use std::time::Duration;

use mbspec_scenarios::profile::{Access, Extent};
use mbspec_scenarios::scenario::{Checksum, Expected, Obstacle, Payload, Permission, Procedure, Step, Tamper};
use mbspec_scenarios::{Pause, Scalar};
use mbspec_wire::{Framing, Header, Span, Table};

use crate::support::{asks, bytes_of, cases, pattern, profile, sent};

const FIRST_PROFILE: &str = include_str!("../data/format-1/first-profile.toml");
const FIRST_SCENARIO: &str = include_str!("../data/format-1/first-scenario.toml");
pub const EVERY_KEY_PROFILE: &str = include_str!("../data/format-1/every-key-profile.toml");
pub const EVERY_KEY_SCENARIO: &str = include_str!("../data/format-1/every-key-scenario.toml");

#[test]
fn the_first_profile() {
    let profile = profile(FIRST_PROFILE);
    assert_eq!((profile.name.as_str(), profile.unit, profile.map), ("bench-io", Some(1), Extent::Complete));
    assert_eq!(profile.functions, [1, 2, 3, 4, 5, 6, 15, 16, 22, 23]);
    let [block] = profile.blocks() else { panic!("one block") };
    assert_eq!((block.table, block.start, block.count, block.access), (Table::Holding, 0, 3000, Access::Scratch));
}

#[test]
fn the_first_scenario() {
    let profile = profile(FIRST_PROFILE);
    let [case] = &cases(FIRST_SCENARIO, &profile, Framing::Rtu)[..] else { panic!("one case") };
    assert_eq!((case.id.as_str(), case.rules[0].id()), ("read-four-sensors", "PDU-FC03-FORM"));
    let reply = |text, unit| vec![Expected::Pdu { pattern: pattern(text), unit, transaction: None }];
    let steps: Vec<_> = asks(case).into_iter().map(|ask| (ask.payload.clone(), ask.expect.clone())).collect();
    let header = Header { unit: 1, transaction: 0 };
    let expected = [
        (Payload::Frame(header, vec![3, 0, 1, 0, 4]), reply("03 08 0032 003C 0046 0050", Some(1))),
        (Payload::Pdu(vec![3, 0, 1, 0, 1]), reply("03 02 ?? ??", None)),
        (Payload::Pdu(vec![3, 0, 0, 0, 0x7E]), vec![Expected::Exception(3), Expected::Exception(2)]),
        (Payload::Raw(vec![1, 3, 0, 0, 0, 1, 0, 0]), vec![Expected::Silence]),
    ];
    assert_eq!(steps, expected);
    assert_eq!(asks(case)[1].location, "scenario.toml:12");
    assert_eq!(cases(FIRST_SCENARIO, &profile, Framing::Tcp)[0].obstacle, Some(Obstacle::Link));
}

#[test]
fn every_key_of_a_profile() {
    let profile = profile(EVERY_KEY_PROFILE);
    assert_eq!(profile.line(Framing::Rtu).to_string(), "9600 baud 8N2");
    assert_eq!([3, 4, 16].map(|function| profile.limit(function)), [Some(60), Some(125), Some(20)]);
    assert_eq!(profile.pauses.after_connect, Some(Duration::from_millis(1500)));
    assert_eq!(profile.pauses.between_requests, Some(Duration::from_micros(750)));
    let starts: Vec<_> = profile.blocks_of(Table::Holding).iter().map(|block| block.start).collect();
    assert_eq!(starts, [0, 100]);
    let block = profile.block_at(Table::Holding, 199).unwrap();
    assert_eq!((block.width(), block.takes_write(16), block.takes_write(6)), (2, true, false));
    // Camille Bauer, Modbus-Grundlagen, 1.7: 70.9 with the low word first.
    let voltage = profile.place(&profile.values[0]).unwrap();
    assert_eq!((voltage.span, voltage.items(&Scalar::Real(70.9))), (Span::new(108, 2), Some(vec![0xCCCD, 0x428D])));
    let product = profile.place(&profile.values[2]).unwrap();
    assert_eq!(product.items(profile.values[2].equals.as_ref().unwrap()), Some(vec![0x4142, 0x3100]));
    assert!(profile.opt_ins[0].reads_only && profile.opt_ins[0].pdu.matches(&[0x41, 1, 2]));
    assert_eq!((profile.hazards[0].holding, profile.hazards[0].coils), (Some([8, 9]), Some([31, 31])));
}

#[test]
fn every_key_of_a_scenario() {
    let profile = profile(EVERY_KEY_PROFILE);
    let all = cases(EVERY_KEY_SCENARIO, &profile, Framing::Tcp);
    let case = |id: &str| all.iter().find(|case| case.id == id).unwrap();

    assert_eq!(sent(case("example")), ["03 00 01 00 04", "03 08 00 00 02", "03 00 6B 00 02"]);
    let given = case("example").given.as_ref().unwrap();
    assert_eq!(given.contents[2], (Table::Holding, 1, vec![50, 0xFFFB]));
    assert_eq!(given.inputs, [("sensor.1".to_owned(), -40)]);

    let fields = case("fields/count=1");
    assert_eq!((fields.title.as_str(), fields.function), ("Function 23 with 1 values", Some(23)));
    assert_eq!(fields.needs, [Permission::Writes, Permission::Disruptive]);
    assert_eq!(
        sent(fields),
        ["17 00 64 00 02 00 64 00 02 04 00 07 00 09", "17 00 68 00 02 00 64 00 02 04 00 07 00 09"]
    );
    assert!(matches!(&fields.cleanup[..], [Step::Ask(ask)] if bytes_of(ask) == "10 00 01 00 01 02 FF FB"));

    let requests = [
        "0F 00 00 00 03 01 FF",
        "16 00 04 00 F2 00 25",
        "03 00 6C 00 02",
        "03 00 01 00 02",
        "10 00 02 00 03 06 00 03 61 62 63 00",
        "41 11 00 C7",
        "FF FF",
    ];
    assert_eq!(sent(case("requests")), requests);
    assert_eq!(asks(case("requests"))[6].expect, [Expected::Normal, Expected::Silence, Expected::Closed]);
    assert!(matches!(case("requests").rounds[0][6..8], [Step::Wait(Pause::T35(2.0)), Step::Reconnect]));

    assert_eq!(sent(case("mbap")), ["03 00 00 00 01 A5 A6"]);
    let Tamper { unit, transaction, protocol, mbap_length, .. } = asks(case("mbap"))[0].tamper;
    assert_eq!((unit, transaction, protocol, mbap_length), (Some(9), Some(0x1234), Some(1), Some(5)));
    assert_eq!(case("logic").procedure, Some(Procedure::Identity));

    let on_ascii = cases(EVERY_KEY_SCENARIO, &profile, Framing::Ascii);
    let tamper = Tamper {
        checksum: Some(Checksum::Swapped),
        lowercase: true,
        flip_bit: Some(9),
        remove_byte: Some(2),
        keep: Some(15),
        before: vec![0],
        after: vec![0xFF],
        splits: vec![1, 8, 16],
        pause: Some(Pause::Chars(1.5)),
        ..Tamper::default()
    };
    assert_eq!(asks(on_ascii.iter().find(|case| case.id == "characters").unwrap())[0].tamper, tamper);
}
