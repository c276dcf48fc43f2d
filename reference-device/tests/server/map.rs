//! Blocks over the caller's storage.

use mbspec_device::wire::Table::{Coils, Holding, Input};
use mbspec_device::wire::{Exception, Span};
use mbspec_device::{Block, Map, MapError, Model};
use rstest::rstest;

#[rstest]
#[case(&[Block::new(Input, 5, 0)], MapError::Range { table: Input, start: 5 })]
#[case(&[Block::new(Input, 0xFFFF, 2)], MapError::Range { table: Input, start: 0xFFFF })]
#[case(&[Block::new(Input, 1, u32::MAX)], MapError::Range { table: Input, start: 1 })]
#[case(&[Block::new(Input, 3, 1), Block::new(Input, 0, 4)], MapError::Overlap { table: Input, start: 3 })]
#[case(&[Block::new(Coils, 0, 17), Block::new(Input, 0, 9)], MapError::Storage { needed: 11, given: 10 })]
fn a_bad_map_is_refused(#[case] blocks: &[Block], #[case] error: MapError) {
    assert_eq!(Map::new(blocks.to_vec(), [0; 10]).unwrap_err(), error);
}

#[test]
fn a_range_may_cross_from_one_block_into_the_next() {
    let blocks = [Block::new(Holding, 2, 2).read_only(), Block::new(Holding, 0, 2), Block::new(Holding, 5, 1)];
    let mut map = Map::new(blocks, [1, 2, 3, 4, 5]).unwrap();
    let mut values = [0; 4];
    map.read_registers(3, 0, &mut values);
    assert_eq!(values, [1, 2, 3, 4]);
    assert_eq!(map.check_read(3, Span::new(0, 4)), Ok(()));
    assert_eq!(map.check_read(3, Span::new(0, 6)), Err(Exception::ILLEGAL_ADDRESS));
    assert_eq!(map.check_read(4, Span::new(0, 1)), Err(Exception::ILLEGAL_ADDRESS));
    assert_eq!(map.check_write(16, Span::new(1, 2)), Err(Exception::ILLEGAL_ADDRESS));
}

#[test]
fn a_preload_ignores_access_and_stores_all_or_nothing() {
    let mut map = Map::new([Block::new(Holding, 0, 2).read_only()], [0; 2]).unwrap();
    assert_eq!(map.preload(Holding, 0, &[1, 2]), Ok(()));
    assert_eq!(map.preload(Holding, 1, &[8, 9]), Err(Exception::ILLEGAL_ADDRESS));
    assert_eq!([0, 1].map(|address| map.item(Holding, address)), [1, 2]);
}

#[test]
fn a_preload_can_fill_every_address() {
    let mut map = Map::new([Block::new(Coils, 0, 0x1_0000)], vec![0; 0x1000]).unwrap();
    assert_eq!(map.preload(Coils, 1, &vec![1; 0x1_0000]), Err(Exception::ILLEGAL_ADDRESS));
    assert_eq!(map.preload(Coils, 0, &vec![1; 0x1_0000]), Ok(()));
    assert!((0..=0xFFFF).all(|address| map.read_bit(Coils, address)));
}
