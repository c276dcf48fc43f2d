//! Functions 17 and 43/14: what the device says about itself.

use mbspec_wire::function::MEI_DEVICE_ID;
use mbspec_wire::{Exception, MAX_PDU, Pdu};

use super::Put;
use crate::Model;

const RUNNING: u8 = 0xFF;
const ONE_OBJECT: u8 = 4;
const INDIVIDUAL_ACCESS: u8 = 0x80;
const LONGEST_OBJECT: usize = 244;

// Where the fields that are known only at the end lie in the reply.
const MORE_FOLLOWS: usize = 4;
const NEXT_OBJECT: usize = 5;
const OBJECT_COUNT: usize = 6;

pub(super) fn put_server_id<M: Model + ?Sized>(model: &M, reply: &mut Pdu) {
    let id = cut(model.server_id(), MAX_PDU - 3);
    reply.put(&[id.len() as u8 + 1]);
    reply.put(id);
    reply.put(&[RUNNING]);
}

/// The lowest read code that streams the object: basic, regular or extended.
fn category(object: u8) -> u8 {
    match object {
        0x00..=0x02 => 1,
        0x03..=0x7F => 2,
        0x80.. => 3,
    }
}

pub(super) fn read<M: Model + ?Sized>(model: &M, code: u8, object: u8, reply: &mut Pdu) -> Result<(), Exception> {
    let exists = |object: &u8| model.identification(*object).is_some();
    let level = (0..=u8::MAX).rfind(exists).map_or(1, category);
    let wanted = match code {
        ONE_OBJECT if exists(&object) => object..=object,
        ONE_OBJECT => return Err(Exception::ILLEGAL_ADDRESS),
        _ if exists(&object) && category(object) <= code => object..=u8::MAX,
        _ => 0..=u8::MAX,
    };
    reply.put(&[MEI_DEVICE_ID, code, INDIVIDUAL_ACCESS | level, 0, 0, 0]);
    for id in wanted.filter(|id| category(*id) <= code) {
        let Some(value) = model.identification(id).map(|value| cut(value, LONGEST_OBJECT)) else { continue };
        if reply.len() + 2 + value.len() > MAX_PDU {
            (reply[MORE_FOLLOWS], reply[NEXT_OBJECT]) = (0xFF, id);
            break;
        }
        reply.put(&[id, value.len() as u8]);
        reply.put(value);
        reply[OBJECT_COUNT] += 1;
    }
    Ok(())
}

fn cut(bytes: &[u8], most: usize) -> &[u8] {
    bytes.get(..most).unwrap_or(bytes)
}
