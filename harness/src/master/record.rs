//! What one case has seen so far, and its verdict.

use std::time::Duration;

use mbspec_oracle::{Doubt, Outcome, Violation};
use mbspec_reports::{self as reports, CaseResult, Choice, Finding, Purpose, Verdict};
use mbspec_scenarios::rules::Level;
use mbspec_scenarios::scenario::Case;
use mbspec_scenarios::stimulus::frame;
use mbspec_scenarios::{Pattern, Rule};
use mbspec_wire::{Framing, Header};

use crate::config::Options;
use crate::session::Exchange;

const LOST_REPLY: Rule = Rule::PDU_REPLY_ONE;

#[derive(Debug, Default)]
pub(crate) struct Record {
    /// Each with the exchange that shows it.
    findings: Vec<(Violation, Option<usize>)>,
    broken: Vec<Rule>,
    choices: Vec<Choice>,
    pub doubt: Option<Doubt>,
    pub skipped: Option<Doubt>,
    /// Some part of the case did not run, though the rest did.
    pub remark: Option<Doubt>,
    pub exchanges: Vec<Exchange>,
    pub duration: Duration,
    pub load: Option<reports::load::Load>,
}

pub(crate) fn level(level: Level) -> reports::Level {
    match level {
        Level::Must => reports::Level::Must,
        Level::Should => reports::Level::Should,
        Level::Open => reports::Level::Open,
    }
}

/// The frame around `pdu`. Where any of the PDU is open, so is the checksum.
pub(crate) fn expected_frame(framing: Framing, header: Header, pdu: &Pattern) -> Pattern {
    let bytes: Vec<u8> = pdu.bytes.iter().map(|byte| byte.unwrap_or(0)).collect();
    let mut whole = Pattern::exactly(&frame(framing, header, &bytes));
    let (start, width, checksum) = match framing {
        Framing::Tcp => (7, 1, 0),
        Framing::Rtu => (1, 1, 2),
        Framing::Ascii => (3, 2, 2),
    };
    for (index, _) in pdu.bytes.iter().enumerate().filter(|(_, byte)| byte.is_none()) {
        whole.bytes[start + width * index..][..width].fill(None);
        whole.bytes[start + width * bytes.len()..][..checksum].fill(None);
    }
    whole
}

/// The words as one line for a shell.
pub(crate) fn command_line(command: &[String], more: &[&str]) -> String {
    mbspec_link::os::command_line(command.iter().map(String::as_str).chain(more.iter().copied()))
}

fn finding((violation, exchange): (Violation, Option<usize>)) -> Finding {
    let level = level(violation.level());
    let Violation { rule, accepted, observed, expected, hint, cause, .. } = violation;
    let (rule, expected) = (rule.to_string(), expected.map(|frame| frame.to_string()));
    Finding { rule, level, accepted, observed, expected, hint, cause, exchange, known: false }
}

impl Record {
    pub fn skipped(reason: &str) -> Self {
        Self { skipped: Some(Doubt::new(reason, None)), ..Self::default() }
    }

    /// It has failed, and every reply was legal in itself.
    pub fn has_only_unmet_expectations(&self) -> bool {
        self.broken == [Rule::CASE_EXPECT]
    }

    /// The rule that was blamed for a missing reply, if that is not `LOST_REPLY`, and how many steps came before.
    pub fn owed_reply(&self) -> Option<(Rule, usize)> {
        let is_owed =
            |violation: &Violation| violation.outcome == Some(Outcome::Silence) && violation.rule != LOST_REPLY;
        let (violation, exchange) = self.findings.iter().find(|(violation, _)| is_owed(violation))?;
        let before = self.exchanges.get(..(*exchange)?)?;
        Some((violation.rule, before.iter().filter(|exchange| exchange.purpose == Purpose::Step).count()))
    }

    /// Blames `LOST_REPLY` in place of the rule that `owed_reply` has named.
    pub fn count_as_lost(&mut self, rule: Rule) {
        self.findings.retain(|(violation, _)| violation.rule != LOST_REPLY);
        self.broken.retain(|broken| *broken != rule && *broken != LOST_REPLY);
        self.broken.push(LOST_REPLY);
        for (violation, _) in self.findings.iter_mut().filter(|(violation, _)| violation.rule == rule) {
            (violation.is_mild, violation.rule) = (violation.level() == Level::Should, LOST_REPLY);
            violation.hint = Some("It did not happen at this request when the case was repeated.".to_owned());
        }
    }

    /// Keeps the first evidence for each rule. `violation.expected` is a whole frame by now.
    pub fn add(&mut self, violation: Violation, exchange: Option<usize>) {
        let also = violation.also.iter().copied().filter(|_| violation.level() == Level::Must);
        for rule in [violation.rule].into_iter().chain(also) {
            if !self.broken.contains(&rule) {
                self.broken.push(rule);
            }
        }
        if !self.findings.iter().any(|(known, _)| known.rule == violation.rule && known.level() == violation.level()) {
            self.findings.push((violation, exchange));
        }
    }

    /// A mark that `roll_back` can return to.
    pub fn checkpoint(&self) -> (usize, usize) {
        (self.findings.len(), self.broken.len())
    }

    pub fn roll_back(&mut self, (findings, broken): (usize, usize)) {
        self.findings.truncate(findings);
        self.broken.truncate(broken);
    }

    pub fn choose(&mut self, rule: Rule, outcome: String) {
        let choice = Choice { rule: rule.to_string(), outcome };
        if !self.choices.contains(&choice) {
            self.choices.push(choice);
        }
    }

    /// Takes the findings out, each as a record of its own.
    pub fn take_findings(&mut self) -> Vec<Self> {
        let (findings, broken) = (std::mem::take(&mut self.findings), std::mem::take(&mut self.broken));
        let is_general = |rule: &Rule| findings.iter().all(|(violation, _)| violation.rule != *rule);
        let alone = |finding @ (violation, _): &(Violation, Option<usize>)| {
            let is_its = |rule: &Rule| *rule == violation.rule || violation.level() == Level::Must && is_general(rule);
            let broken = broken.iter().copied().filter(is_its).collect();
            Self { findings: vec![finding.clone()], broken, ..Self::default() }
        };
        findings.iter().map(alone).collect()
    }

    /// Takes the findings out, each with the exchange that shows it.
    pub fn take_with_evidence(&mut self) -> Vec<(Violation, Option<Exchange>)> {
        self.broken.clear();
        let findings = std::mem::take(&mut self.findings).into_iter();
        findings.map(|(violation, at)| (violation, at.and_then(|at| self.exchanges.get(at)).cloned())).collect()
    }

    /// The rules of the findings that are about the device.
    pub fn rules_found(&self) -> impl Iterator<Item = Rule> {
        self.findings.iter().filter(|(violation, _)| !violation.is_wiring).map(|(violation, _)| violation.rule)
    }

    /// How many steps came before the first finding that is about a missing or damaged reply.
    pub fn first_mishap(&self) -> Option<usize> {
        let is_missing = |violation: &Violation| violation.outcome == Some(Outcome::Silence);
        let at = self.findings.iter().find_map(|(violation, at)| {
            at.filter(|at| is_missing(violation) || self.exchanges.get(*at).is_some_and(Exchange::is_damaged))
        })?;
        Some(self.exchanges.get(..at)?.iter().filter(|exchange| exchange.purpose == Purpose::Step).count())
    }

    /// The characters of the exchanges that drew no intact reply, and that noise may thus have hit.
    pub fn exposed_characters(&self) -> usize {
        let exposed = self
            .exchanges
            .iter()
            .filter(|exchange| exchange.is_damaged() || exchange.outcome().is_none_or(Outcome::is_missing));
        exposed.flat_map(|exchange| &exchange.entries).map(|entry| entry.bytes.len()).sum()
    }

    pub fn broken(&self) -> &[Rule] {
        &self.broken
    }

    pub fn first_rule(&self) -> Option<Rule> {
        self.findings.first().map(|(violation, _)| violation.rule)
    }

    pub fn has_failed(&self) -> bool {
        self.findings.iter().any(|(violation, _)| violation.level() == Level::Must)
    }

    pub fn into_result(self, case: &Case, options: &Options) -> CaseResult {
        let has_failed = self.has_failed();
        let (verdict, why) = match (self.skipped, self.doubt) {
            _ if has_failed => (Verdict::Fail, None),
            _ if !self.findings.is_empty() => (Verdict::Warn, None),
            (Some(why), _) => (Verdict::Skip, Some(why)),
            (None, Some(why)) => (Verdict::Inconclusive, Some(why)),
            (None, None) => (Verdict::Pass, self.remark),
        };
        let findings: Vec<_> = self.findings.into_iter().map(finding).collect();
        let waiver_of = |finding: &Finding| options.waivers.find(&case.id, finding);
        let deciding =
            findings.iter().filter(|finding| options.strict || !has_failed || finding.level == reports::Level::Must);
        let waivers: Option<Vec<_>> = deciding.map(waiver_of).collect();
        let waiver = waivers.and_then(|waivers| waivers.first().map(|waiver| waiver.reason.clone()));

        CaseResult {
            id: case.id.clone(),
            title: case.title.clone(),
            verdict,
            broken: self.broken.iter().map(Rule::to_string).collect(),
            waived: waiver.is_some(),
            baseline: None,
            reason: waiver.or(why.as_ref().map(|why| why.reason.clone())),
            unlock: why.and_then(|why| why.unlock),
            rules: case.rules.iter().map(Rule::to_string).collect(),
            source: case.source.clone(),
            location: case.location.clone(),
            repeat: command_line(&options.command, &["--filter", &case.id]),
            duration_us: self.duration.as_micros() as u64,
            findings,
            choices: self.choices,
            exchanges: self.exchanges.iter().map(Exchange::report).collect(),
            load: self.load,
        }
    }
}
