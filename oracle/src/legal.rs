//! The legal outcomes of a request that has reached the device intact.

use mbspec_scenarios::profile::{Access, Extent, Mapping};
use mbspec_wire::function::{self, diagnostic::*, *};
use mbspec_wire::request::FileGroups;
use mbspec_wire::{Framing, MAX_PDU, Request, RequestError, Span, Table, word_at};

use super::{Fate, Oracle, Outcomes, Prediction, RuleId, Sent, function_rule};

pub(super) fn refusal(codes: &[u8], rule: RuleId) -> Prediction {
    Prediction::new(Outcomes::exceptions(codes), rule)
}

/// A valid request that must get its normal reply.
pub(super) fn success(rule: RuleId) -> Prediction {
    Prediction { is_valid: true, ..Prediction::new(Outcomes::NORMAL, rule) }
}

/// A valid request that may be served, or refused with one of `codes`.
pub(super) fn either(codes: &[u8], open: Option<RuleId>, rule: RuleId) -> Prediction {
    Prediction { accepted: Outcomes::NORMAL | Outcomes::exceptions(codes), open, ..success(rule) }
}

/// The rule that governs the normal reply to `pdu`.
pub(super) fn form_rule(pdu: &[u8]) -> RuleId {
    match (pdu[0], word_at(pdu, 1)) {
        (DIAGNOSTICS, Some(LOOPBACK)) if pdu.len() == 5 => "PDU-FC08-QUERY",
        (DIAGNOSTICS, Some(LOOPBACK)) => "PDU-FC08-QUERY-LONG",
        (DIAGNOSTICS, Some(RESTART)) => "PDU-FC08-RESTART",
        (DIAGNOSTICS, Some(REGISTER)) => "PDU-FC08-REGISTER",
        (DIAGNOSTICS, Some(SET_DELIMITER)) => "PDU-FC08-DELIMITER",
        (DIAGNOSTICS, Some(CLEAR_COUNTERS)) => "PDU-FC08-CLEAR",
        (DIAGNOSTICS, Some(CLEAR_OVERRUNS)) => "PDU-FC08-OVERRUN-CLEAR",
        (DIAGNOSTICS, Some(BUS_MESSAGES..=OVERRUNS)) => "PDU-FC08-COUNTER-FORM",
        (DIAGNOSTICS, _) => "PDU-FC08-SUB-ECHO",
        (code, _) => function_rule(code, "FORM").or_else(|| function_rule(code, "ECHO")).unwrap_or("PDU-FC-ECHO"),
    }
}

impl Oracle {
    pub(super) fn legal(&self, sent: &Sent) -> Prediction {
        let (pdu, code) = (&sent.pdu[..], sent.pdu[0]);
        let aspect = |aspect| function_rule(code, aspect).unwrap_or("PDU-REPLY-ONE");
        let misshapen = |rule| Prediction { is_whole: false, ..refusal(&[3], rule) };
        match Request::parse(pdu) {
            Err(RequestError::UnknownFunction(_) | RequestError::Empty) => self.unknown_function(code),
            Err(_) if self.lacks(code) => refusal(&[1], "PDU-ORDER-01-FIRST"),
            Err(RequestError::Short { .. }) => misshapen("PDU-LEN-SHORT"),
            Err(RequestError::Long { .. }) => misshapen("PDU-LEN-LONG"),
            Err(RequestError::UnknownInterface(_)) => Prediction::open("PDU-FC43-MEI-OTHER"),
            Err(RequestError::ReadCode(_)) => refusal(if pdu[3] == 0 { &[3] } else { &[2, 3] }, "PDU-FC43-CODE"),
            Err(RequestError::FileByteCount(_)) => refusal(&[3], aspect("BYTECOUNT")),
            Err(RequestError::FileGroup { .. }) if code == WRITE_FILE && matches!(pdu[1], 7 | 8 | 246..) => {
                Prediction::open("PDU-FC21-LEN-RANGE")
            }
            Err(RequestError::FileGroup { .. }) => refusal(&[3], aspect("RAGGED")),
            Err(error) => self.bad_field(pdu, error),
            Ok(Request::Diagnostic { sub, data }) => self.diagnostic(pdu, sub, data),
            Ok(Request::ReadFile(groups) | Request::WriteFile(groups)) => self.file(pdu, groups),
            Ok(Request::ReadFifo { address }) => self.fifo(address),
            Ok(Request::DeviceId { code: 1, object: 0 }) => success("PDU-FC43-BASIC"),
            // These depend on the conformity level, which the walk through the objects judges.
            Ok(Request::DeviceId { .. }) => either(&[1, 2, 3], None, "PDU-FC43-FORM"),
            Ok(request) if Table::of(code).is_some() => self.table_access(pdu, &request),
            Ok(_) => success("EXC-PER-FUNCTION"),
        }
    }

    fn unknown_function(&self, code: u8) -> Prediction {
        match code {
            0 => Prediction::open("PDU-FC-ZERO"),
            EXCEPTION_FLAG.. => Prediction::open("PDU-FC-HIGH"),
            _ if function::is_reserved(code) => Prediction::open("PDU-FC-RESERVED"),
            _ if function::is_user_defined(code) || self.profile.claims(code) => Prediction::open("PDU-FC-USER"),
            _ => Prediction { reply_rule: Some("PDU-FC-UNSUPPORTED"), ..refusal(&[1], "PDU-FC-UNSUPPORTED") },
        }
    }

    fn diagnostic(&self, pdu: &[u8], sub: u16, data: &[u8]) -> Prediction {
        let is_unlisted = self.profile.diagnostics.as_ref().is_some_and(|listed| !listed.contains(&sub));
        match (sub, word_at(data, 0)) {
            (RESTART, _) if self.is_listening_only => self.unanswered(Fate::Served, "PDU-FC08-LISTEN-EXIT"),
            (LOOPBACK, _) if data.is_empty() || data.len() % 2 == 1 => Prediction::open("PDU-FC08-QUERY-ODD"),
            (LOOPBACK, _) if data.len() > 2 => {
                Prediction { reply_rule: Some("PDU-FC08-QUERY-LONG"), is_whole: false, ..success(form_rule(pdu)) }
            }
            _ if !is_defined(sub) => Prediction::open("PDU-FC08-SUB-RESERVED"),
            _ if is_unlisted && sub != LISTEN_ONLY => either(&[1], None, "PDU-FC08-SUB-UNSUPPORTED"),
            (LOOPBACK, _) | (RESTART, Some(0 | CLEAR_LOG)) => success(form_rule(pdu)),
            (RESTART, _) => refusal(&[3], "PDU-FC08-RESTART-DATA"),
            (SET_DELIMITER, Some(word)) if self.setting.framing == Framing::Ascii && word & 0xFF == 0 => {
                success(form_rule(pdu))
            }
            (SET_DELIMITER, _) => either(&[1, 3], Some("PDU-FC08-DELIMITER-SCOPE"), "EXC-PER-FUNCTION"),
            (LISTEN_ONLY, Some(0)) => {
                Prediction { is_valid: true, ..self.unanswered(Fate::Served, "PDU-FC08-LISTEN-ENTER") }
            }
            (_, Some(0)) => success("EXC-PER-FUNCTION"),
            _ => Prediction::open("PDU-FC08-DATA"),
        }
    }

    fn file(&self, pdu: &[u8], groups: FileGroups<'_>) -> Prediction {
        let code = pdu[0];
        let aspect = |aspect| function_rule(code, aspect).unwrap_or("PDU-REPLY-ONE");
        let reply_bytes: usize = groups.map(|group| 2 + 2 * usize::from(group.records.quantity)).sum();
        let length = if code == READ_FILE { reply_bytes } else { pdu[1].into() };
        let is_complete = self.profile.map == Extent::Complete && !self.profile.files.is_empty();
        let files = || groups.map(|group| (group, self.profile.file(group.file)));
        let is_absent = files()
            .any(|(group, file)| file.map_or(is_complete, |file| group.records.end() > file.records.get().into()));
        let is_plain =
            files().all(|(_, file)| file.is_some_and(|file| code == READ_FILE || file.access == Access::Scratch));
        if groups.clone().any(|group| group.reference != FILE_REFERENCE) {
            refusal(&[2, 3], aspect("REFTYPE"))
        } else if groups.clone().any(|group| group.file == 0 || group.records.start > LAST_RECORD) {
            refusal(&[2, 3], aspect("ADDR"))
        } else if code == READ_FILE && 2 + length > MAX_PDU {
            Prediction { open: Some("PDU-FC20-OVERSIZE"), ..refusal(&[2, 3, 4], "PDU-MAX-SIZE") }
        } else if groups.clone().any(|group| group.records.quantity == 0) {
            either(
                &[2, 3],
                Some(if code == READ_FILE { "PDU-FC20-ZERO" } else { "PDU-FC21-LEN-RANGE" }),
                form_rule(pdu),
            )
        } else if is_absent {
            let open = (code == WRITE_FILE && groups.count() > 1).then_some("PDU-FC21-PARTIAL");
            Prediction { open, ..refusal(if length > 245 { &[2, 3] } else { &[2] }, aspect("ADDR")) }
        } else if length > 245 {
            either(&[2, 3, 4], function_rule(code, "LEN-RANGE"), form_rule(pdu))
        } else if is_plain {
            success(aspect("ADDR"))
        } else {
            either(&[2, 3, 4], None, form_rule(pdu))
        }
    }

    fn fifo(&self, address: u16) -> Prediction {
        let is_unmapped = self.profile.mapping(Table::Holding, Span::new(address, 1)) == Mapping::Unmapped;
        match self.profile.fifos.iter().find(|fifo| fifo.address == address) {
            Some(fifo) if fifo.entries.len() > MAX_FIFO => refusal(&[3], "PDU-FC24-OVER"),
            Some(_) => success("PDU-FC24-FORM"),
            // A profile that lists no queue says nothing about where the device has them.
            None if is_unmapped && !self.profile.fifos.is_empty() => refusal(&[2], "PDU-FC24-ADDR"),
            None => either(&[2, 3], Some("PDU-FC24-NOT-QUEUE"), "PDU-FC24-FORM"),
        }
    }
}
