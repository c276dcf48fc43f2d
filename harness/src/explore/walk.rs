//! Sending the random steps, until enough have gone or one fails.

use std::collections::VecDeque;

use mbspec_oracle::{Doubt, Outcome};
use mbspec_reports::{CaseResult, Purpose, Verdict};
use mbspec_scenarios::scenario::Case;
use mbspec_wire::{Exception, function};

use super::Exploration;
use super::generator::Generator;
use super::script::{Step, case_id};
use crate::config::Options;
use crate::events::Event;
use crate::master::case::PresentCase;
use crate::master::record::{Record, command_line};
use crate::master::{Master, Stop};
use crate::session::Exchange;
use crate::{judge, restore};

/// After this many steps the oracle forgets the data, so that a finding never rests on a step that is no longer kept.
const EPISODE: u64 = 256;

/// The last steps, from which a failure is reproduced.
const HISTORY: usize = 8192;

/// The exchanges before a finding that its evidence shows.
const CONTEXT: usize = 4;

/// A function that nothing speaks for is dropped once it has drawn exception 01 this often.
const MOST_DENIALS: u8 = 3;

/// When this many steps in a row cannot be sent, none is left that can.
const MOST_UNSENT: u32 = 10_000;

pub(super) struct Walk<'a> {
    options: &'a Options,
    exploration: &'a Exploration,
    pub history: VecDeque<Step>,
    pub sent: u64,
    /// A case for each warning and waived failure.
    pub remarks: Vec<CaseResult>,
    pub failure: Option<CaseResult>,
    doubtful: u64,
    first_doubt: Option<Doubt>,
    /// Why the first step that was held back could not go.
    first_refusal: Option<Doubt>,
    /// By function code.
    denials: [u8; 256],
}

impl<'a> Walk<'a> {
    pub fn new(options: &'a Options, exploration: &'a Exploration) -> Self {
        Self {
            options,
            exploration,
            history: VecDeque::new(),
            sent: 0,
            remarks: Vec::new(),
            failure: None,
            doubtful: 0,
            first_doubt: None,
            first_refusal: None,
            denials: [0; 256],
        }
    }

    /// Returns the case that stands for all the steps.
    pub fn go(&mut self, master: &mut Master) -> (CaseResult, Result<(), Stop>) {
        let began = master.session.now();
        (master.case, master.record) =
            (PresentCase { is_exploring: true, ..PresentCase::default() }, Record::default());
        master.session.transcript.clear();

        master.unit.oracle.begin_case();
        let end = self.take_steps(master);
        master.case.is_exploring = false;

        let mut record = std::mem::take(&mut master.record);
        record.duration = master.session.now() - began;
        let counted = |doubt: Doubt| Doubt {
            reason: format!("{} of {} steps proved nothing: {}", self.doubtful, self.sent, doubt.reason),
            ..doubt
        };
        let held_back = |why: Doubt| Doubt { reason: format!("some steps were left out: {}", why.reason), ..why };
        let (doubt, refusal) = (self.first_doubt.clone().map(counted), self.first_refusal.clone().map(held_back));
        match &end {
            Err(Stop::Interrupted) => record.skipped = Some(Doubt::new("the run was interrupted", None)),
            Err(_) => record.skipped = Some(Doubt::new("the target was lost", None)),
            Ok(()) if self.sent == 0 => record.skipped = refusal.or(Some(Doubt::new("no step could be sent", None))),
            // A device that fails every valid request may still refuse the invalid ones rightly.
            Ok(()) if 2 * self.doubtful > self.sent => record.doubt = doubt,
            Ok(()) => record.remark = doubt.or(refusal),
        }
        let title = format!("{} random steps from seed {} keep to the rules", self.sent, self.exploration.seed);
        (self.result(record, "explore/steps".to_owned(), title), end)
    }

    fn take_steps(&mut self, master: &mut Master) -> Result<(), Stop> {
        let mut unsent = 0;
        for step in Generator::new(self.exploration.seed, &master.unit.profile, master.framing()) {
            if self.sent == self.exploration.steps || self.failure.is_some() || unsent == MOST_UNSENT {
                break;
            }
            let code = step.pdu[0];
            if self.has_given_up(master, code) {
                unsent += 1;
                continue;
            }
            let end = match send(master, &step) {
                Ok(Outcome::Refused(Exception::ILLEGAL_FUNCTION)) => {
                    self.denials[usize::from(code)] = self.denials[usize::from(code)].saturating_add(1);
                    Ok(())
                }
                Ok(_) => Ok(()),
                Err(Stop::Skip(why)) => {
                    self.first_refusal.get_or_insert(why);
                    unsent += 1;
                    continue;
                }
                Err(stop) => Err(stop),
            };
            charge_loss(master);
            unsent = 0;
            self.note(master, step);
            end?;
            (master.events)(Event::Step);
        }
        Ok(())
    }

    fn has_given_up(&self, master: &Master, code: u8) -> bool {
        let is_denied = self.denials[usize::from(code)] >= MOST_DENIALS && !master.unit.profile.claims(code);
        master.unit.oracle.lacks(code) || is_denied && !master.unit.oracle.has_served(code)
    }

    /// Counts a step that has been sent, and takes over what it has shown.
    fn note(&mut self, master: &mut Master, step: Step) {
        self.sent += 1;
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back(step);
        if let Some(doubt) = master.record.doubt.take() {
            self.doubtful += 1;
            self.first_doubt.get_or_insert(doubt);
        }
        for record in master.record.take_findings() {
            self.file(master, record);
        }
        if self.sent.is_multiple_of(EPISODE) {
            master.unit.oracle.begin_case();
            // One exchange stays, since stray bytes are judged by whether a reply came before them.
            let transcript = &mut *master.session.transcript;
            transcript.drain(..transcript.len().saturating_sub(1));
        }
    }

    /// Makes a case of a record with one finding.
    fn file(&mut self, master: &Master, record: Record) {
        let Some(rule) = record.first_rule() else { return };
        let (id, title) = (case_id(rule.id()), format!("A random sequence keeps to {rule}"));
        let verdict = if record.has_failed() { Verdict::Fail } else { Verdict::Warn };
        if self.failure.is_some() || self.remarks.iter().any(|case| case.id == id && case.verdict == verdict) {
            return;
        }
        let mut case = self.result(record, id, title);
        let evidence = case.findings.iter_mut().find_map(|finding| finding.exchange.as_mut());
        let first = evidence.as_deref().copied().unwrap_or(master.session.transcript.len()).saturating_sub(CONTEXT);
        evidence.into_iter().for_each(|index| *index -= first);
        case.exchanges = master.session.transcript[first..].iter().map(Exchange::report).collect();
        // A failure takes the place of a warning under the same rule.
        self.remarks.retain(|other| other.id != case.id);
        if verdict == Verdict::Fail && !case.waived { self.failure = Some(case) } else { self.remarks.push(case) }
    }

    fn result(&self, record: Record, id: String, title: String) -> CaseResult {
        let Exploration { seed, command, .. } = self.exploration;
        let case = Case { id, title, location: format!("seed {seed}, step {}", self.sent), ..Case::default() };
        let bounds = ["--seed", &seed.to_string(), "--steps", &self.sent.max(1).to_string()];
        CaseResult { repeat: command_line(command, &bounds), ..record.into_result(&case, self.options) }
    }
}

fn send(master: &mut Master, step: &Step) -> Result<Outcome, Stop> {
    let ask = step.ask();
    // Nothing outlives the simulator, so its data needs no saving.
    if function::is_write(step.pdu[0]) && master.session.simulator().is_none() {
        restore::review_and_save(master, &ask)?;
    }
    judge::ask(master, &ask, Purpose::Step).map(|heard| heard.outcome)
}

/// Reports a loss at the last step, since nothing is repeated here.
fn charge_loss(master: &mut Master) {
    let step = master.session.transcript.last_step();
    if let Some(loss) = master.unit.health.loss.take().filter(|loss| step.is_some() && loss.is_a_fault()) {
        master.report(loss.violation("this stimulus", "a random step".to_owned()), step);
    }
}
