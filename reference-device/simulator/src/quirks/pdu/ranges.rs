//! Faults in the checks of quantity, byte count and address, for the functions of the four tables.

use mbspec_scenarios::{Aspect, Rule};
use mbspec_wire::function::*;
use mbspec_wire::{Request, Span};

use super::hooks::*;
use super::memory::{Access, Memory, afterwards, unchecked};
use super::{Quirk, function_fault};

/// The functions that name one range by start and quantity.
const RANGED: [u8; 6] = [READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT, WRITE_COILS, WRITE_REGISTERS];

pub(super) fn quirks() -> Vec<Quirk> {
    [quantities(), byte_counts(), addresses(), read_write()].into_iter().flatten().collect()
}

fn most(code: u8) -> u16 {
    max_quantity(code).unwrap_or(1)
}

fn is_well_formed(access: Access<'_>) -> bool {
    Request::parse(access.pdu).is_ok()
}

/// Serves a mapped range whose quantity is wrong in the given way.
fn takes_quantity(code: u8, is_taken: impl Fn(u16) -> bool + Send + 'static) -> impl Hook {
    unchecked(code, move |access, memory| {
        is_taken(access.span().quantity) && access.has_right_byte_count() && memory.has_all(access.span())
    })
}

fn quantities() -> Vec<Quirk> {
    let mut quirks = Vec::new();
    quirks.extend(RANGED.into_iter().chain([READ_WRITE]).map(|code| {
        function_fault(code, "largest-refused", Aspect::Largest, "the largest quantity is refused")
            .pdu(refuse(3, move |pdu| pdu[0] == code && word(pdu, 3) == most(code)))
    }));
    quirks.extend([READ_COILS, READ_HOLDING, WRITE_COILS, WRITE_REGISTERS].map(|code| {
        function_fault(code, "zero-quantity", Aspect::Quantity, "a quantity of 0 is served")
            .pdu(takes_quantity(code, |quantity| quantity == 0))
    }));
    quirks.extend([READ_DISCRETE, READ_INPUT, WRITE_COILS].map(|code| {
        function_fault(code, "one-too-many", Aspect::Quantity, "one item more than the protocol allows is served")
            .pdu(takes_quantity(code, move |quantity| quantity == most(code) + 1))
    }));
    quirks.extend([READ_HOLDING, WRITE_REGISTERS].map(|code| {
        function_fault(code, "quantity-of-one-byte", Aspect::Quantity, "the high byte of the quantity is ignored")
            .pdu(misread(move |pdu| (pdu[0] == code).then(|| with_word(pdu, 3, word(pdu, 3) & 0xFF))))
    }));
    quirks
}

fn byte_counts() -> Vec<Quirk> {
    let takes = |code, is_taken: fn(usize, usize) -> bool| {
        unchecked(code, move |access, memory| {
            let is_good = |span: Span| (1..=most(code)).contains(&span.quantity) && memory.has_all(span);
            let needed = access.write.map_or(0, |span| access.table.byte_count(span.quantity));
            access.read.into_iter().chain(access.write).all(is_good) && is_taken(access.data.len(), needed)
        })
    };
    let faults = |code| {
        [
            function_fault(code, "high-byte-count", Aspect::ByteCount, "a byte count above the quantity's is accepted")
                .pdu(takes(code, |count, needed| count > needed)),
            function_fault(code, "low-byte-count", Aspect::ByteCount, "a byte count below the quantity's is accepted")
                .pdu(takes(code, |count, needed| count < needed)),
        ]
    };
    let mut quirks: Vec<_> = [WRITE_COILS, WRITE_REGISTERS, READ_WRITE].into_iter().flat_map(faults).collect();
    quirks.push(
        function_fault(
            WRITE_REGISTERS,
            "odd-byte-count",
            Aspect::ByteCount,
            "half the byte count is compared, rounded down",
        )
        .pdu(takes(WRITE_REGISTERS, |count, needed| count == needed + 1)),
    );
    quirks
}

fn takes_range(code: u8, is_taken: fn(Span, &Memory<'_>) -> bool) -> impl Hook {
    unchecked(code, move |access, memory| is_well_formed(access) && is_taken(access.span(), memory))
}

fn addresses() -> Vec<Quirk> {
    let mut quirks = Vec::new();
    quirks.extend([READ_COILS, READ_DISCRETE, WRITE_COIL].map(|code| {
        function_fault(code, "bad-address-as-bad-value", Aspect::Address, "an unmapped address draws exception 03")
            .pdu(recode(2, 3, move |pdu| pdu[0] == code))
    }));
    quirks.extend([READ_HOLDING, WRITE_COILS].map(|code| {
        function_fault(code, "end-unchecked", Aspect::Address, "a range may run off the end of the map")
            .pdu(takes_range(code, |span, memory| memory.has(span.start)))
    }));
    quirks.extend([READ_INPUT, WRITE_REGISTER, WRITE_REGISTERS, MASK_WRITE].map(|code| {
        function_fault(code, "one-past-the-end", Aspect::Address, "the address after the last one is served").pdu(
            takes_range(code, |span, memory| span.addresses().all(|address| memory.has(address.saturating_sub(1)))),
        )
    }));
    quirks.extend([READ_DISCRETE, WRITE_REGISTERS].map(|code| {
        function_fault(code, "last-refused", Aspect::Address, "a range that ends on the last mapped item is refused")
            .pdu(move |call| {
                match Access::of(call.pdu).filter(|access| call.pdu[0] == code && is_well_formed(*access)) {
                    Some(access) if !Memory::of(call, access.table).has(access.span().end() as u16) => call.refuse(2),
                    _ => call.serve(),
                }
            })
    }));
    quirks.push(
        function_fault(READ_HOLDING, "address-0-refused", Aspect::Address, "address 0 is refused")
            .pdu(refuse(2, |pdu| pdu[0] == READ_HOLDING && word(pdu, 1) == 0 && Request::parse(pdu).is_ok())),
    );
    quirks.extend([READ_INPUT, WRITE_REGISTER].map(|code| {
        function_fault(code, "address-of-15-bits", Aspect::Address, "the top bit of the address is ignored")
            .pdu(misread(move |pdu| (pdu[0] == code).then(|| with_word(pdu, 1, word(pdu, 1) & 0x7FFF))))
    }));
    quirks.extend(RANGED.map(|code| {
        function_fault(code, "end-wraps", Aspect::Wrap, "the end of the range is worked out in 16 bits")
            .pdu(takes_range(code, |span, memory| span.wraps() && memory.has((span.end() - 1) as u16)))
    }));
    quirks.push(
        function_fault(
            WRITE_REGISTERS,
            "wrapped-part-stored",
            Aspect::Wrap,
            "a range past 65535 is refused, and written from 0",
        )
        .pdu(afterwards(WRITE_REGISTERS, Some(2), |access, memory, _| {
            if access.span().wraps() {
                memory.store(access);
            }
        })),
    );
    quirks
}

/// Function 23 has two ranges, and firmware tends to check one.
fn read_write() -> Vec<Quirk> {
    let quirk = |name, aspect, about, is_taken: fn(Span, Span, &Memory<'_>) -> bool| {
        function_fault(READ_WRITE, name, aspect, about).pdu(unchecked(READ_WRITE, move |access, memory| {
            access.has_right_byte_count() && access.write.is_some_and(|write| is_taken(access.span(), write, memory))
        }))
    };
    fn is_legal(span: Span) -> bool {
        (1..=most(READ_WRITE)).contains(&span.quantity)
    }
    vec![
        quirk("zero-read", Rule::PDU_FC23_QTY_READ, "a read of 0 registers is served", |read, write, memory| {
            read.quantity == 0 && is_legal(write) && memory.has_all(write)
        }),
        quirk("zero-write", Rule::PDU_FC23_QTY_WRITE, "a write of 0 registers is served", |read, write, memory| {
            write.quantity == 0 && is_legal(read) && memory.has_all(read)
        }),
        quirk("write-range-unchecked", Rule::PDU_FC23_ADDR, "only the read range is checked", |read, write, memory| {
            is_legal(read) && is_legal(write) && memory.has_all(read)
        }),
        quirk("read-range-unchecked", Rule::PDU_FC23_ADDR, "only the write range is checked", |read, write, memory| {
            is_legal(read) && is_legal(write) && memory.has_all(write)
        }),
    ]
}
