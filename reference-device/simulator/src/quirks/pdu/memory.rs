//! The four tables as careless firmware reaches them: with no check, and with zeros where nothing is mapped.

use mbspec_device::Model;
use mbspec_wire::function::*;
use mbspec_wire::request::{Length, length};
use mbspec_wire::{Span, Table, bit_at, word_at};

use super::hooks::{Hook, PduCall, exception, word};

/// A request for one of the tables that has the right length. Its fields may hold anything.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub pdu: &'a [u8],
    pub table: Table,
    pub read: Option<Span>,
    pub write: Option<Span>,
    /// What follows the byte count.
    pub data: &'a [u8],
}

pub(super) struct Memory<'a> {
    model: &'a mut (dyn Model + Send + 'static),
    table: Table,
}

impl<'a> Access<'a> {
    pub fn of(pdu: &'a [u8]) -> Option<Self> {
        let table = Table::of(*pdu.first()?).filter(|_| length(pdu) == Length::Exactly(pdu.len()))?;
        let span = |at| Some(Span::new(word(pdu, at), word(pdu, at + 2)));
        let (read, write, data) = match pdu[0] {
            READ_COILS..=READ_INPUT => (span(1), None, &[][..]),
            WRITE_COILS | WRITE_REGISTERS => (None, span(1), &pdu[6..]),
            READ_WRITE => (span(1), span(5), &pdu[10..]),
            _ => (None, Some(Span::new(word(pdu, 1), 1)), &[][..]),
        };
        Some(Self { pdu, table, read, write, data })
    }

    /// The first range that the request names.
    pub fn span(&self) -> Span {
        self.read.or(self.write).unwrap_or(Span::new(0, 0))
    }

    pub fn has_right_byte_count(&self) -> bool {
        let is_counted = matches!(self.pdu[0], WRITE_COILS | WRITE_REGISTERS | READ_WRITE);
        self.write.is_none_or(|span| !is_counted || self.table.byte_count(span.quantity) == self.data.len())
    }
}

impl<'a> Memory<'a> {
    pub fn of(call: &'a mut PduCall<'_>, table: Table) -> Self {
        Self { model: call.server.model_mut(), table }
    }

    pub fn has(&self, address: u16) -> bool {
        self.model.check_read(self.table.read_function(), Span::new(address, 1)).is_ok()
    }

    pub fn has_all(&self, span: Span) -> bool {
        !span.wraps() && span.addresses().all(|address| self.has(address))
    }

    pub fn get(&mut self, address: u16) -> u16 {
        let mut value = [0];
        match self.has(address) {
            true if self.table.holds_bits() => value[0] = self.model.read_bit(self.table, address).into(),
            true => self.model.read_registers(self.table.read_function(), address, &mut value),
            false => {}
        }
        value[0]
    }

    pub fn set(&mut self, address: u16, value: u16) {
        let value = if self.table.holds_bits() { value & 1 } else { value };
        // A write to an unmapped address is lost.
        _ = self.model.preload(self.table, address, &[value]);
    }

    /// The byte count and the items, as far as a byte count can go.
    pub fn packed(&mut self, span: Span) -> Vec<u8> {
        let most = if self.table.holds_bits() { 255 * 8 } else { 127 };
        let items: Vec<u16> = span.addresses().take(most).map(|address| self.get(address)).collect();
        let data: Vec<u8> = if self.table.holds_bits() {
            items.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, bit| byte << 1 | *bit as u8)).collect()
        } else {
            items.iter().flat_map(|item| item.to_be_bytes()).collect()
        };
        [&[data.len() as u8], &data[..]].concat()
    }

    /// Writes as many items as the request has data for.
    pub fn store(&mut self, access: Access<'_>) {
        let Access { pdu, data, .. } = access;
        for (index, address) in access.write.into_iter().flat_map(Span::addresses).enumerate() {
            let value = match pdu[0] {
                WRITE_COIL => Some((word(pdu, 3) != 0).into()),
                WRITE_REGISTER => word_at(pdu, 3),
                MASK_WRITE => Some(self.get(address) & word(pdu, 3) | word(pdu, 5) & !word(pdu, 3)),
                WRITE_COILS => bit_at(data, index).map(u16::from),
                _ => word_at(data, 2 * index),
            };
            let Some(value) = value else { break };
            self.set(address, value);
        }
    }

    fn reply(&mut self, access: Access<'_>) -> Vec<u8> {
        match access.read {
            Some(span) => [vec![access.pdu[0]], self.packed(span)].concat(),
            None => access.pdu[..if access.pdu[0] == MASK_WRITE { 7 } else { 5 }].to_vec(),
        }
    }
}

/// Serves the requests of a function for which `applies` holds, whatever is wrong with them.
pub(super) fn unchecked(code: u8, applies: impl Fn(Access<'_>, &Memory<'_>) -> bool + Send + 'static) -> impl Hook {
    move |call: &mut PduCall<'_>| match Access::of(call.pdu) {
        Some(access) if call.pdu[0] == code && call.is_for_me() && applies(access, &Memory::of(call, access.table)) => {
            call.accept()?;
            let mut memory = Memory::of(call, access.table);
            memory.store(access);
            Some(memory.reply(access))
        }
        _ => call.serve(),
    }
}

/// Acts on the table, and on the reply, once a function has given the exception `outcome` or, for `None`, succeeded.
pub(super) fn afterwards(
    code: u8,
    outcome: Option<u8>,
    mut act: impl FnMut(Access<'_>, &mut Memory<'_>, &mut Vec<u8>) + Send + 'static,
) -> impl Hook {
    move |call: &mut PduCall<'_>| {
        let mut reply = call.serve()?;
        let is_due = call.pdu[0] == code && exception(&reply) == outcome && (outcome.is_some() || reply.len() > 2);
        if let Some(access) = Access::of(call.pdu).filter(|_| is_due) {
            act(access, &mut Memory::of(call, access.table), &mut reply);
        }
        Some(reply)
    }
}

/// Stores what `spoil` makes of each item of a successful write. It gets the range, the index and the old and new value.
pub(super) fn spoil_items(code: u8, mut spoil: impl FnMut(Span, usize, u16, u16) -> u16 + Send + 'static) -> impl Hook {
    move |call: &mut PduCall<'_>| {
        let Some(Access { table, write: Some(span), .. }) = Access::of(call.pdu).filter(|_| call.pdu[0] == code) else {
            return call.serve();
        };
        let mut memory = Memory::of(call, table);
        let before: Vec<u16> = span.addresses().map(|address| memory.get(address)).collect();
        let reply = call.serve()?;
        let mut memory = Memory::of(call, table);
        for (index, (address, old)) in span.addresses().zip(before).enumerate().filter(|_| exception(&reply).is_none())
        {
            let new = memory.get(address);
            memory.set(address, spoil(span, index, old, new));
        }
        Some(reply)
    }
}
