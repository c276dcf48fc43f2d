use mbspec_wire::{Exception, Table};
use rstest::rstest;

use super::{Fixture, Na917x, Na937x, adapter, bytes, controller};
use crate::Model;

#[test]
fn each_product_has_its_own_code_and_number() {
    fn identity<M: Model>(model: M) -> [u16; 4] {
        let mut fixture = Fixture::new(model);
        [0x1000, 0x1001, 0x1002, 0x110E].map(|address| fixture.word(address))
    }
    assert_eq!(identity(Na917x::na9171(7)), [0x02E5, 0x000C, 0x0300, 0x9171]);
    assert_eq!(identity(Na917x::na9173(7)), [0x02E5, 0x000C, 0x0301, 0x9173]);
    assert_eq!(identity(Na937x::na9371(7)), [0x02E5, 0x000C, 0x1004, 0x9371]);
    assert_eq!(identity(Na937x::na9372(7)), [0x02E5, 0x000C, 0x1006, 0x9372]);
    assert_eq!(identity(Na937x::na9373(7)), [0x02E5, 0x000C, 0x1008, 0x9373]);
}

#[test]
fn the_strings_are_as_printed() {
    let mut fixture = adapter();
    assert_eq!(bytes(&fixture.read(0x1005, 13).unwrap()), b"\0\x15NA9173_MODBUS_Adapter\0\0\0");
    assert_eq!(bytes(&fixture.read(0x200F, 18).unwrap()), b"\0\x21ST-1324, FnIO 4 Sourcing In 48Vdc\0");
}

#[rstest]
#[case(0x1004, 2, 2)]
#[case(0x1005, 17, 17)]
#[case(0x1012, 17, 0)]
#[case(0x101E, 7, 15)]
#[case(0x1028, 2, 4)]
#[case(0x1100, 1, 0)]
#[case(0x110E, 33, 64)]
#[case(0x1116, 2, 4)]
#[case(0x111A, 0, 0)]
#[case(0x1600, 0, 2)]
#[case(0x1601, 0, 0)]
#[case(0x1610, 0, 3)]
#[case::no_outputs(0x2009, 0, 0)]
#[case(0x200F, 74, 36)]
#[case::no_parameters(0x2011, 0, 0)]
#[case(0x204A, 4, 4)]
#[case::no_slot(0x20C0, 0, 0)]
fn an_object_has_its_own_length(#[case] address: u16, #[case] on_adapter: usize, #[case] on_controller: usize) {
    fn longest<M: Model>(mut fixture: Fixture<M>, address: u16) -> usize {
        (1..=125).take_while(|count| fixture.read(address, *count) != Err(2)).count()
    }
    assert_eq!((longest(adapter(), address), longest(controller(), address)), (on_adapter, on_controller));
}

#[test]
fn the_families_code_the_same_modules_differently() {
    let addresses = [0x2021, 0x2041, 0x2061, 0x2081];
    assert_eq!(addresses.map(|address| adapter().word(address)), [0x0041, 0x0084, 0x4200, 0xC400]);
    assert_eq!(addresses.map(|address| controller().word(address)), [0x00C8, 0x0084, 0xD000, 0xC400]);
    let mut fixture = controller();
    fixture.fit(&[0x2328, 0x5101]);
    assert_eq!(fixture.read(0x2016, 2).unwrap(), [0x8100, 0x1200]);
    assert_eq!(fixture.read(0x1113, 3).unwrap()[1..], [0x12, 0x34]);
}

#[rstest]
#[case(0x1000, 0, 2)]
#[case(0x1600, 0, 2)]
#[case(0x200A, 0, 2)]
#[case(0x1023, 2, 3)]
#[case(0x1114, 4, 3)]
#[case(0x1115, 2, 3)]
#[case(0x1606, 8, 3)]
#[case(0x1607, 0x0030, 3)]
#[case(0x160A, 0x0180, 3)]
#[case(0x160B, 1, 3)]
#[case(0x1620, 60, 3)]
#[case(0x200C, 2, 3)]
fn a_write_is_refused(#[case] address: u16, #[case] value: u16, #[case] exception: u8) {
    assert_eq!(controller().write(address, &[value]), Err(exception));
}

#[test]
fn module_memory_is_reached_from_the_start_or_at_an_offset() {
    let mut fixture = controller();
    fixture.fit(&[0x5101]);
    fixture.write(0x2013, &[0x0102, 0x0304, 0x0506]).unwrap();
    fixture.write(0x2014, &[3, 0xAABB]).unwrap();
    assert_eq!(fixture.read(0x2013, 3).unwrap(), [0x0102, 0x03AA, 0xBB06]);
    assert_eq!((fixture.word(0x2014), fixture.write(0x2014, &[7, 0])), (0xAABB, Err(3)));
}

#[rstest]
#[case::as_printed([6, 0x0F19, 0x0514, 2008], [7, 0x0F19, 0x0514, 2008])]
#[case::leap_day([59, 0x173B, 0x021C, 2008], [0, 0, 0x021D, 2008])]
#[case::no_leap_day([59, 0x173B, 0x021C, 2009], [0, 0, 0x0301, 2009])]
#[case::new_year([59, 0x173B, 0x0C1F, 2016], [0, 0, 0x0101, 2017])]
fn the_clock_runs(#[case] set: [u16; 4], #[case] a_second_later: [u16; 4]) {
    let mut fixture = controller();
    fixture.wait(5500);
    fixture.write(0x1620, &set).unwrap();
    fixture.wait(999);
    assert_eq!(fixture.read(0x1620, 4).unwrap(), set);
    fixture.wait(1);
    assert_eq!(fixture.read(0x1620, 4).unwrap(), a_second_later);
    assert_eq!(fixture.write(0x1620, &[0, 0, 0x021D, 2009]), Err(3));
}

#[test]
fn preloading_reaches_read_only_objects_and_those_made_of_them() {
    let mut fixture = controller();
    let model = fixture.server.model_mut();
    model.preload(Table::Holding, 0x1602, &[0xFFFF, 0]).unwrap();
    model.preload(Table::Input, 0x200F, &[2, 0x5254]).unwrap();
    model.preload(Table::Holding, 0x1114, &[0]).unwrap();
    assert_eq!(model.preload(Table::Holding, 0x1004, &[1, 2, 3]), Err(Exception::ILLEGAL_ADDRESS));
    assert_eq!(fixture.read(0x101E, 4).unwrap(), [0xC0A8, 0x6464, 0xFFFF, 0]);
    assert_eq!(fixture.read(0x200F, 3).unwrap(), [2, 0x5254, 0]);
    assert_eq!(fixture.word(0x2002), 1);
    fixture.set("slots", 1);
    assert_eq!((fixture.word(0x200F), fixture.read(0x1602, 2).unwrap()[1]), (33, 0));
}

#[rstest]
#[case("slot.8.module", 0x1324)]
#[case("slot.0.module", 0x1324)]
#[case("slot.1.module", 0x9999)]
#[case("slot.1.io_code", 0x1_0000)]
#[case("slot.1.input", 16)]
#[case("slot.3.input.4", 0)]
#[case("slot.4.input", 0)]
#[case("slots", 7)]
#[case("rotary", 100)]
#[case("fnbus_status", -1)]
#[case("power_cycle", 0)]
fn a_bad_input_is_refused(#[case] name: &str, #[case] value: i32) {
    assert!(Na917x::na9173(7).set_input(name, value).is_err());
}
