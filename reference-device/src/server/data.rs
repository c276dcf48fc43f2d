//! The functions that read and write the four tables.

use mbspec_wire::{Exception, Pdu, Request, Span, Table, bit_at};

use super::{Put, words};
use crate::Model;

const MAX_REGISTERS: usize = 125;

pub(super) fn serve<M: Model + ?Sized>(
    model: &mut M,
    pdu: &[u8],
    request: Request<'_>,
    reply: &mut Pdu,
) -> Result<(), Exception> {
    let code = pdu[0];
    let (read, write) = (request.reads(), request.writes());
    if read.iter().chain(&write).any(|(_, span)| span.wraps()) {
        return Err(Exception::ILLEGAL_ADDRESS);
    }
    read.map_or(Ok(()), |(_, span)| model.check_read(code, span))?;
    write.map_or(Ok(()), |(_, span)| model.check_write(code, span))?;

    store(model, code, request)?;
    match (read, request) {
        (Some((table, span)), _) => put_items(model, code, table, span, reply),
        (None, Request::MaskWrite { .. }) => reply.put(&pdu[1..]),
        (None, _) => reply.put(&pdu[1..5]),
    }
    Ok(())
}

fn store<M: Model + ?Sized>(model: &mut M, code: u8, request: Request<'_>) -> Result<(), Exception> {
    match request {
        Request::WriteCoil { address, on } => model.write_bit(address, on),
        Request::WriteCoils { span, data } => {
            for (index, address) in span.addresses().enumerate() {
                model.write_bit(address, bit_at(data, index) == Some(true));
            }
        }
        Request::WriteRegister { address, value } => model.write_registers(address, &[value])?,
        Request::WriteRegisters { span, data } | Request::ReadWrite { write: span, data, .. } => {
            let values: heapless::Vec<u16, MAX_REGISTERS> = words(data).take(MAX_REGISTERS).collect();
            model.write_registers(span.start, &values)?;
        }
        Request::MaskWrite { address, and, or } => {
            let mut old = [0];
            model.read_registers(code, address, &mut old);
            model.write_registers(address, &[old[0] & and | or & !and])?;
        }
        _ => {}
    }
    Ok(())
}

fn put_items<M: Model + ?Sized>(model: &mut M, code: u8, table: Table, span: Span, reply: &mut Pdu) {
    reply.put(&[table.byte_count(span.quantity) as u8]);
    if table.holds_bits() {
        let mut bits = span.addresses().map(|address| model.read_bit(table, address)).peekable();
        while bits.peek().is_some() {
            reply.put(&[bits.by_ref().take(8).enumerate().map(|(index, on)| u8::from(on) << index).sum()]);
        }
    } else {
        let values = &mut [0; MAX_REGISTERS][..usize::from(span.quantity)];
        model.read_registers(code, span.start, values);
        reply.put_words(values);
    }
}
