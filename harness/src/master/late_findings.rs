//! Findings that belong to a case that has had its verdict, or to no case at all.

use mbspec_oracle::Violation;
use mbspec_reports::{CaseResult, Verdict};
use mbspec_scenarios::scenario::Case;

use super::record::{Record, command_line};
use crate::config::Options;
use crate::session::Exchange;

/// The ids of the two built-in cases. A result has one only if something was found in it.
pub(crate) const SURVEY: &str = "survey";

pub(crate) const WHOLE_RUN: &str = "whole-run";

#[derive(Debug)]
pub(crate) struct LateFinding {
    pub case: String,
    pub violation: Violation,
    pub evidence: Option<Exchange>,
}

#[derive(Debug, Default)]
pub(crate) struct LateFindings {
    findings: Vec<LateFinding>,
    /// The last finding is about a loss of the target for which no cause was known.
    ends_by_chance: bool,
}

impl LateFindings {
    pub fn against_case(&mut self, case: String, violation: Violation, evidence: Exchange) {
        self.add(LateFinding { case, violation, evidence: Some(evidence) });
    }

    pub fn against_the_run(&mut self, violation: Violation, evidence: Option<Exchange>) {
        self.add(LateFinding { case: WHOLE_RUN.to_owned(), violation, evidence });
    }

    pub fn add(&mut self, finding: LateFinding) {
        self.findings.push(finding);
        self.ends_by_chance = false;
    }

    pub fn add_chance_loss(&mut self, violation: Violation, evidence: Option<Exchange>) {
        self.against_the_run(violation, evidence);
        self.ends_by_chance = true;
    }

    /// Takes the last finding back if it is of a loss by chance, since its cause has turned up.
    pub fn withdraw_chance_loss(&mut self) {
        if std::mem::take(&mut self.ends_by_chance) {
            self.findings.pop();
        }
    }

    pub fn is_empty(&self) -> bool {
        self.findings.is_empty()
    }

    /// Enters the findings in the results. Those of built-in cases wait until `is_final`.
    pub fn enter(&mut self, results: &mut Vec<CaseResult>, options: &Options, is_final: bool) {
        let is_due = |finding: &mut LateFinding| is_final || results.iter().any(|result| result.id == finding.case);
        for LateFinding { case, violation, evidence } in self.findings.extract_if(.., is_due).collect::<Vec<_>>() {
            let is_known = case == SURVEY || results.iter().any(|result| result.id == case);
            let id = if is_known { case.as_str() } else { WHOLE_RUN };
            let at = results.iter().rposition(|result| result.id == id).unwrap_or_else(|| {
                let at = if id == SURVEY { 0 } else { results.len() };
                results.insert(at, built_in(id, options));
                at
            });
            amend(&mut results[at], violation, evidence, options);
        }
    }
}

fn built_in(id: &str, options: &Options) -> CaseResult {
    let title = match id {
        SURVEY => "The device takes the valid reads that come before the cases",
        _ => "The device keeps serving, and sends nothing unasked, throughout the run",
    };
    let case = Case { id: id.to_owned(), title: title.to_owned(), location: "built in".to_owned(), ..Case::default() };

    CaseResult { repeat: command_line(&options.command, &[]), ..Record::default().into_result(&case, options) }
}

fn amend(result: &mut CaseResult, violation: Violation, evidence: Option<Exchange>, options: &Options) {
    if result.findings.iter().any(|finding| finding.rule == violation.rule.id() && finding.cause == violation.cause) {
        return;
    }
    let exchange = evidence.map(|evidence| evidence.report()).map(|evidence| {
        let is_it = |exchange: &mbspec_reports::Exchange| exchange.traffic.first() == evidence.traffic.first();
        result.exchanges.iter().position(is_it).unwrap_or_else(|| {
            result.exchanges.push(evidence);
            result.exchanges.len() - 1
        })
    });
    let mut record = Record::default();
    record.add(violation, exchange);
    let new = record.into_result(&Case { id: result.id.clone(), ..Case::default() }, options);
    let weight = |case: &CaseResult| match case.verdict {
        Verdict::Fail => (2, !case.waived),
        Verdict::Warn => (1, !case.waived),
        _ => (0, false),
    };
    if weight(&new) > weight(result) {
        (result.verdict, result.waived, result.reason, result.unlock) = (new.verdict, new.waived, new.reason, None);
    }
    let rules: Vec<_> = new.broken.into_iter().filter(|rule| !result.broken.contains(rule)).collect();
    result.broken.extend(rules);
    result.findings.extend(new.findings);
}
