//! The legal outcomes of a request that has reached the device intact.

mod tables;

use mbspec_scenarios::profile::{Access, Extent, Mapping};
use mbspec_scenarios::{Aspect, Profile, Rule};
use mbspec_wire::function::{self, diagnostic::*, *};
use mbspec_wire::request::FileGroups;
use mbspec_wire::{Framing, MAX_PDU, Request, RequestError, Span, Table, word_at};

use self::tables::Tables;
use super::check::form_rule;
use super::{Delivery, Oracle, Outcomes, Prediction, Sent};

fn refusal(codes: &[u8], rule: Rule) -> Prediction {
    Prediction::new(Outcomes::exceptions(codes), rule)
}

/// A valid request that must get its normal reply.
fn success(rule: Rule) -> Prediction {
    Prediction { is_valid: true, ..Prediction::new(Outcomes::NORMAL, rule) }
}

/// A valid request that may be served, or refused with one of `codes`.
fn either(codes: &[u8], open: Option<Rule>, rule: Rule) -> Prediction {
    Prediction { accepted: Outcomes::NORMAL | Outcomes::exceptions(codes), open, ..success(rule) }
}

impl Oracle {
    pub(super) fn legal(&self, sent: &Sent) -> Prediction {
        let (pdu, code) = (&sent.pdu[..], sent.pdu[0]);
        let aspect = |aspect| Rule::of(code, aspect).unwrap_or(Rule::PDU_REPLY_ONE);
        let tables = Tables { profile: &self.profile, features: &self.features };
        let misshapen = |rule| Prediction { is_whole: false, ..refusal(&[3], rule) };
        match Request::parse(pdu) {
            Err(RequestError::UnknownFunction(_) | RequestError::Empty) => unknown_function(&self.profile, code),
            Err(_) if self.lacks(code) => refusal(&[1], Rule::PDU_ORDER_01_FIRST),
            Err(RequestError::Short { .. }) => misshapen(Rule::PDU_LEN_SHORT),
            Err(RequestError::Long { .. }) => misshapen(Rule::PDU_LEN_LONG),
            Err(RequestError::UnknownInterface(_)) => Prediction::open(Rule::PDU_FC43_MEI_OTHER),
            Err(RequestError::ReadCode(_)) => refusal(if pdu[3] == 0 { &[3] } else { &[2, 3] }, Rule::PDU_FC43_CODE),
            Err(RequestError::FileByteCount(_)) => refusal(&[3], aspect(Aspect::ByteCount)),
            Err(RequestError::FileGroup { .. }) if code == WRITE_FILE && matches!(pdu[1], 7 | 8 | 246..) => {
                Prediction::open(Rule::PDU_FC21_LEN_RANGE)
            }
            Err(RequestError::FileGroup { .. }) => refusal(&[3], aspect(Aspect::Ragged)),
            Err(error) => tables.bad_field(pdu, error),
            Ok(Request::Diagnostic { sub, data }) => self.diagnostic(pdu, sub, data),
            Ok(Request::ReadFile(groups) | Request::WriteFile(groups)) => file(&self.profile, pdu, groups),
            Ok(Request::ReadFifo { address }) => fifo(&self.profile, address),
            Ok(Request::DeviceId { code: 1, object: 0 }) => success(Rule::PDU_FC43_BASIC),
            // These depend on the conformity level, which the walk through the objects judges.
            Ok(Request::DeviceId { .. }) => either(&[1, 2, 3], None, Rule::PDU_FC43_FORM),
            Ok(request) if Table::of(code).is_some() => tables.table_access(pdu, &request),
            Ok(_) => success(Rule::EXC_PER_FUNCTION),
        }
    }

    fn diagnostic(&self, pdu: &[u8], sub: u16, data: &[u8]) -> Prediction {
        let is_unlisted = self.profile.diagnostics.as_ref().is_some_and(|listed| !listed.contains(&sub));
        match (sub, word_at(data, 0)) {
            (RESTART, _) if self.is_listening_only => {
                Prediction::unanswered(self.setting.framing, Delivery::Served, Rule::PDU_FC08_LISTEN_EXIT)
            }
            (LOOPBACK, _) if data.is_empty() || data.len() % 2 == 1 => Prediction::open(Rule::PDU_FC08_QUERY_ODD),
            (LOOPBACK, _) if data.len() > 2 => {
                Prediction { reply_rule: Some(Rule::PDU_FC08_QUERY_LONG), is_whole: false, ..success(form_rule(pdu)) }
            }
            _ if !is_defined(sub) => Prediction::open(Rule::PDU_FC08_SUB_RESERVED),
            _ if is_unlisted && sub != LISTEN_ONLY => either(&[1], None, Rule::PDU_FC08_SUB_UNSUPPORTED),
            (LOOPBACK, _) | (RESTART, Some(0 | CLEAR_LOG)) => success(form_rule(pdu)),
            (RESTART, _) => refusal(&[3], Rule::PDU_FC08_RESTART_DATA),
            (SET_DELIMITER, Some(word)) if self.setting.framing == Framing::Ascii && word & 0xFF == 0 => {
                success(form_rule(pdu))
            }
            (SET_DELIMITER, _) => either(&[1, 3], Some(Rule::PDU_FC08_DELIMITER_SCOPE), Rule::EXC_PER_FUNCTION),
            (LISTEN_ONLY, Some(0)) => Prediction {
                is_valid: true,
                ..Prediction::unanswered(self.setting.framing, Delivery::Served, Rule::PDU_FC08_LISTEN_ENTER)
            },
            (_, Some(0)) => success(Rule::EXC_PER_FUNCTION),
            _ => Prediction::open(Rule::PDU_FC08_DATA),
        }
    }
}

fn unknown_function(profile: &Profile, code: u8) -> Prediction {
    match code {
        0 => Prediction::open(Rule::PDU_FC_ZERO),
        EXCEPTION_FLAG.. => Prediction::open(Rule::PDU_FC_HIGH),
        _ if function::is_reserved(code) => Prediction::open(Rule::PDU_FC_RESERVED),
        _ if function::is_user_defined(code) || profile.claims(code) => Prediction::open(Rule::PDU_FC_USER),
        _ => Prediction { reply_rule: Some(Rule::PDU_FC_UNSUPPORTED), ..refusal(&[1], Rule::PDU_FC_UNSUPPORTED) },
    }
}

fn file(profile: &Profile, pdu: &[u8], groups: FileGroups<'_>) -> Prediction {
    let code = pdu[0];
    let aspect = |aspect| Rule::of(code, aspect).unwrap_or(Rule::PDU_REPLY_ONE);
    let reply_bytes: usize = groups.map(|group| 2 + 2 * usize::from(group.records.quantity)).sum();
    let length = if code == READ_FILE { reply_bytes } else { pdu[1].into() };
    let is_complete = profile.map == Extent::Complete && !profile.files.is_empty();
    let files = || groups.map(|group| (group, profile.file(group.file)));
    let is_absent =
        files().any(|(group, file)| file.map_or(is_complete, |file| group.records.end() > file.records.get().into()));
    let is_plain =
        files().all(|(_, file)| file.is_some_and(|file| code == READ_FILE || file.access == Access::Scratch));
    if groups.clone().any(|group| group.reference != FILE_REFERENCE) {
        refusal(&[2, 3], aspect(Aspect::ReferenceType))
    } else if groups.clone().any(|group| group.file == 0 || group.records.start > LAST_RECORD) {
        refusal(&[2, 3], aspect(Aspect::Address))
    } else if code == READ_FILE && 2 + length > MAX_PDU {
        Prediction { open: Some(Rule::PDU_FC20_OVERSIZE), ..refusal(&[2, 3, 4], Rule::PDU_MAX_SIZE) }
    } else if groups.clone().any(|group| group.records.quantity == 0) {
        either(
            &[2, 3],
            Some(if code == READ_FILE { Rule::PDU_FC20_ZERO } else { Rule::PDU_FC21_LEN_RANGE }),
            form_rule(pdu),
        )
    } else if is_absent {
        let open = (code == WRITE_FILE && groups.count() > 1).then_some(Rule::PDU_FC21_PARTIAL);
        Prediction { open, ..refusal(if length > 245 { &[2, 3] } else { &[2] }, aspect(Aspect::Address)) }
    } else if length > 245 {
        either(&[2, 3, 4], Rule::of(code, Aspect::LengthRange), form_rule(pdu))
    } else if is_plain {
        success(aspect(Aspect::Address))
    } else {
        either(&[2, 3, 4], None, form_rule(pdu))
    }
}

fn fifo(profile: &Profile, address: u16) -> Prediction {
    let is_unmapped = profile.mapping(Table::Holding, Span::new(address, 1)) == Mapping::Unmapped;
    match profile.fifos.iter().find(|fifo| fifo.address == address) {
        Some(fifo) if fifo.entries.len() > MAX_FIFO => refusal(&[3], Rule::PDU_FC24_OVER),
        Some(_) => success(Rule::PDU_FC24_FORM),
        // A profile that lists no queue says nothing about where the device has them.
        None if is_unmapped && !profile.fifos.is_empty() => refusal(&[2], Rule::PDU_FC24_ADDR),
        None => either(&[2, 3], Some(Rule::PDU_FC24_NOT_QUEUE), Rule::PDU_FC24_FORM),
    }
}
