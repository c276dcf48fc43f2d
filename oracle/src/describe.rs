//! A stimulus in words.

use mbspec_wire::{Hex, Request, Span, Table, function};

use super::{Delivery, Prediction};

pub fn describe_stimulus(prediction: &Prediction, own_unit: u8) -> String {
    let Some(sent) = &prediction.sent else { return "bytes that hold no request".to_owned() };
    let request = describe_pdu(&sent.pdu);
    match prediction.delivery {
        Delivery::Broadcast => format!("broadcast: {request}"),
        _ if sent.header.unit != own_unit && prediction.delivery != Delivery::Ignored => {
            format!("unit {}: {request}", sent.header.unit)
        }
        Delivery::Ignored | Delivery::Open => format!("a frame that tests {}: {request}", prediction.rule),
        Delivery::Served | Delivery::Foreign => request,
    }
}

fn items(table: Table, span: Span) -> String {
    match span.quantity {
        1 => format!("{} {}", table.item(), span.start),
        quantity => format!("{quantity} {}s from {}", table.item(), span.start),
    }
}

fn describe_pdu(pdu: &[u8]) -> String {
    let Some(name) = function::name(pdu[0]) else { return format!("function {} ({:#04X})", pdu[0], pdu[0]) };
    match Request::parse(pdu) {
        Err(error) => format!("{name}, where {error}"),
        Ok(Request::Diagnostic { sub, data }) if data.len() <= 4 => format!("{name} {sub:02X} with data {}", Hex(data)),
        Ok(Request::Diagnostic { sub, data }) => format!("{name} {sub:02X} with {} data bytes", data.len()),
        Ok(Request::MaskWrite { address, and, or }) => format!("{name} {address} with AND {and:04X}, OR {or:04X}"),
        Ok(Request::DeviceId { code, object }) => format!("{name}, code {code} from object {object}"),
        Ok(request) => match (request.writes(), request.reads()) {
            (Some((table, written)), Some((_, read))) => {
                format!("write {}, then read {}", items(table, written), items(table, read))
            }
            (Some((table, written)), None) => format!("write {} with function {}", items(table, written), pdu[0]),
            (None, Some((table, read))) => format!("read {}", items(table, read)),
            (None, None) => name.to_owned(),
        },
    }
}
