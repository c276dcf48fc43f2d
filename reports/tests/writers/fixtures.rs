//! Results to render, and the ways to look at what was rendered.

use std::fs;

use mbspec_reports::*;
use mbspec_wire::Hex;

const APPLICATION: &str = "Modbus Application Protocol Specification V1.1b3";

fn rule_text(id: &str) -> RuleText {
    let (level, section, text, clause) = match id {
        "PDU-FC01-QTY" => (Level::Must, "Reads", "A read of 0 or more than 2000 coils is refused.", "6.1"),
        "PDU-FC03-QTY" => (Level::Must, "Reads", "A read of 0 or more than 125 registers is refused.", "6.3"),
        "PDU-FC03-FORM" => (Level::Must, "Reads", "The reply has a byte count of 2 for each register.", "6.3"),
        "PDU-FC06-ECHO" => (Level::Must, "Writes", "The reply repeats the request.", "6.6"),
        "PDU-LEN-SHORT" => (Level::Should, "Requests", "A request that lacks bytes is refused.", "7"),
        "PDU-FC-ZERO" => (Level::Open, "Requests", "Function code 0 may be refused or ignored.", "4.1"),
        "TCP-PROTO-ID" => (Level::Must, "TCP", "A frame whose protocol id is not 0 is discarded.", "4.1"),
        _ => (Level::Must, "Other", "The device does as it should.", "4"),
    };
    RuleText { level, section: section.into(), text: text.into(), source: format!("{APPLICATION}, section {clause}") }
}

pub fn exchange(request: &str, sent: &str, observed: &str, received: &str) -> Exchange {
    let transfer = |at_ns, direction, bytes: &str| Transfer { at_ns, direction, bytes: bytes.into() };
    let mut traffic =
        vec![transfer(1_200_000, Direction::Sent, sent), transfer(1_450_000, Direction::Received, received)];
    traffic.retain(|transfer| !transfer.bytes.is_empty());
    Exchange { purpose: Purpose::Step, connection: 1, request: request.into(), observed: observed.into(), traffic }
}

pub fn ascii(frame: &str) -> String {
    Hex(frame.as_bytes()).to_string()
}

pub fn passing(id: &str, rule: &str) -> CaseResult {
    CaseResult {
        id: id.into(),
        title: "A request gets the reply that its rule asks for".into(),
        verdict: Verdict::Pass,
        rules: vec![rule.into()],
        location: "application/read.toml:12".into(),
        repeat: format!("mbspec run tcp://127.0.0.1:5020 --profile bench-io.toml --filter '{id}'"),
        duration_us: 1_500,
        exchanges: vec![exchange(
            "read 1 holding register at 0",
            "00 01 00 00 00 06 01 03 00 00 00 01",
            "a normal reply",
            "00 01 00 00 00 05 01 03 02 12 34",
        )],
        ..CaseResult::default()
    }
}

/// A case that breaks the rule that it tests.
pub fn breaking(id: &str, rule: &str, observed: &str) -> CaseResult {
    let level = rule_text(rule).level;
    CaseResult {
        verdict: if level == Level::Must { Verdict::Fail } else { Verdict::Warn },
        broken: vec![rule.into()],
        findings: vec![Finding {
            rule: rule.into(),
            level,
            accepted: vec!["exception 03 (illegal data value)".into()],
            observed: observed.into(),
            expected: Some("00 07 00 00 00 03 01 83 03".into()),
            hint: None,
            exchange: Some(0),
            cause: None,
            known: false,
        }],
        exchanges: vec![exchange(
            "read 126 holding registers at 0",
            "00 07 00 00 00 06 01 03 00 00 00 7E",
            observed,
            "00 07 00 00 00 03 01 83 02",
        )],
        ..passing(id, rule)
    }
}

pub fn waived(case: CaseResult) -> CaseResult {
    CaseResult { waived: true, reason: Some("the manual documents it in section 4.2".into()), ..case }
}

pub fn unjudged(id: &str, verdict: Verdict, reason: &str, unlock: Option<&str>) -> CaseResult {
    let (reason, unlock) = (Some(reason.into()), unlock.map(Into::into));
    CaseResult { verdict, reason, unlock, exchanges: Vec::new(), ..passing(id, "PDU-FC06-ECHO") }
}

pub fn run(outcome: Outcome, cases: Vec<CaseResult>) -> RunResult {
    let cited = cases.iter().flat_map(|case| case.rules.iter().chain(&case.broken));
    let fact = |name: &str, value: &str| Fact { name: name.into(), value: value.into() };
    RunResult {
        format: FORMAT,
        version: "0.1.0".into(),
        started: "2026-03-14T09:26:53Z".into(),
        duration_us: 12_340_000,
        setup: Setup {
            target: "tcp://127.0.0.1:5020".into(),
            link: "TCP socket".into(),
            unit: 1,
            profile: Some("bench-io".into()),
            identity: vec![fact("vendor", "Example Controls"), fact("product", "IO-16"), fact("revision", "2.4")],
            timeout_us: 1_000_000,
            ..Setup::default()
        },
        outcome,
        reason: None,
        summary: Summary::of(&cases),
        rules: cited.map(|id| (id.clone(), rule_text(id))).collect(),
        cases,
        load: None,
        setback: None,
        baseline: None,
        unneeded_waivers: Vec::new(),
        left_changed: None,
    }
}

pub fn passed_run() -> RunResult {
    let mut open = passing("application/function/zero", "PDU-FC-ZERO");
    open.choices = vec![Choice { rule: "PDU-FC-ZERO".into(), outcome: "exception 01 (illegal function)".into() }];
    let needs_writes = |id| unjudged(id, Verdict::Skip, "the case writes", Some("add --allow writes"));
    let cases = vec![
        passing("application/read/form/quantity=1", "PDU-FC03-FORM"),
        CaseResult { id: "application/function/zero-again".into(), ..open.clone() },
        open,
        needs_writes("application/write/echo/value=0"),
        needs_writes("application/write/echo/value=65535"),
        unjudged("tcp/unit/other", Verdict::Inconclusive, "the answer may be a neighbour's", None),
    ];
    run(Outcome::Passed, cases)
}

pub fn failed_run() -> RunResult {
    let wrong_code = "exception 02 (illegal data address)";
    let mut short = breaking("application/length/short", "PDU-LEN-SHORT", "silence");
    short.exchanges = vec![exchange("a read without its quantity", "00 07 00 00 00 04 01 03 00 00", "silence", "")];
    let mut protocol = breaking("tcp/header/protocol-id", "TCP-PROTO-ID", "a normal reply");
    protocol.findings[0].accepted = vec!["silence".into(), "the connection is closed".into()];
    protocol.findings[0].expected = None;
    protocol.findings[0].hint = Some("The server does not look at bytes 2 and 3 of the MBAP header.".into());
    protocol.exchanges = vec![exchange(
        "a valid read with protocol id 1",
        "00 09 00 01 00 06 01 03 00 00 00 01",
        "a normal reply",
        "00 09 00 00 00 05 01 03 02 12 34",
    )];
    let mut cases = vec![
        short,
        protocol,
        breaking("application/read/quantity/function=3,quantity=126", "PDU-FC03-QTY", wrong_code),
        breaking("application/read/quantity/function=3,quantity=0", "PDU-FC03-QTY", wrong_code),
        breaking("application/read/quantity/function=1,quantity=0", "PDU-FC01-QTY", wrong_code),
        waived(breaking("application/read/past-the-end", "PDU-FC03-ADDR", wrong_code)),
    ];
    cases.extend(passed_run().cases);
    let mut result = run(Outcome::Failed, cases);
    result.setup.notes = vec!["The device closes an idle connection after 2 s.".into()];
    result
}

/// The content of one of the files that `result` is written to.
pub fn written(result: &RunResult, name: &str) -> String {
    let dir = tempfile::tempdir().unwrap();
    OutDir::prepare(dir.path()).unwrap().write(result).unwrap();
    fs::read_to_string(dir.path().join(name)).unwrap()
}

pub fn page(result: &RunResult) -> String {
    written(result, "report.html")
}

pub fn compared(last: &RunResult, comparisons: &[Comparison]) -> String {
    let dir = tempfile::tempdir().unwrap();
    fs::read_to_string(OutDir::prepare(dir.path()).unwrap().write_views(last, comparisons).unwrap()).unwrap()
}

pub fn all_between<'a>(page: &'a str, open: &str, close: &str) -> Vec<&'a str> {
    page.split(open).skip(1).map(|rest| rest.split_once(close).unwrap().0).collect()
}

/// `text` without the colours and weights that the terminal writer uses. Any other escape stays.
pub fn plain(text: &str) -> String {
    [0, 1, 2, 31, 32, 33, 36].iter().fold(text.to_owned(), |text, code| text.replace(&format!("\x1b[{code}m"), ""))
}

pub fn plain_summary(result: &RunResult) -> String {
    plain(&terminal::summary(result))
}
