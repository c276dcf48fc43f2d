//! Functions 20, 21 and 24: file records and queues.

use mbspec_wire::function::{FILE_REFERENCE, LAST_RECORD, MAX_FIFO};
use mbspec_wire::request::{FileGroup, FileGroups};
use mbspec_wire::{Exception, MAX_PDU, Pdu};

use super::{Put, words};
use crate::Model;

fn records<'m, M: Model + ?Sized>(model: &'m mut M, group: FileGroup<'_>) -> Result<&'m mut [u16], Exception> {
    if group.records.quantity == 0 {
        return Err(Exception::ILLEGAL_VALUE);
    }
    let is_valid = group.reference == FILE_REFERENCE && group.file != 0 && group.records.start <= LAST_RECORD;
    let range = usize::from(group.records.start)..group.records.end() as usize;
    model.file(group.file).filter(|_| is_valid).and_then(|file| file.get_mut(range)).ok_or(Exception::ILLEGAL_ADDRESS)
}

pub(super) fn read<M: Model + ?Sized>(model: &mut M, groups: FileGroups<'_>, reply: &mut Pdu) -> Result<(), Exception> {
    let total: usize = groups.map(|group| 2 + 2 * usize::from(group.records.quantity)).sum();
    if 2 + total > MAX_PDU {
        return Err(Exception::ILLEGAL_VALUE);
    }
    reply.put(&[total as u8]);
    for group in groups {
        let values = records(model, group)?;
        reply.put(&[1 + 2 * values.len() as u8, FILE_REFERENCE]);
        reply.put_words(values);
    }
    Ok(())
}

pub(super) fn write<M: Model + ?Sized>(model: &mut M, groups: FileGroups<'_>) -> Result<(), Exception> {
    for group in groups {
        records(model, group)?;
    }
    for group in groups {
        records(model, group)?.iter_mut().zip(words(group.data)).for_each(|(record, value)| *record = value);
    }
    Ok(())
}

pub(super) fn read_fifo<M: Model + ?Sized>(model: &M, address: u16, reply: &mut Pdu) -> Result<(), Exception> {
    let entries = model.fifo(address).ok_or(Exception::ILLEGAL_ADDRESS)?;
    if entries.len() > MAX_FIFO {
        return Err(Exception::ILLEGAL_VALUE);
    }
    let count = entries.len() as u16;
    reply.put_words(&[2 + 2 * count, count]);
    reply.put_words(entries);
    Ok(())
}
