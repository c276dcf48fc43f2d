//! When a case is run again, because something other than its own stimuli may explain what it saw.

use std::time::Duration;

use mbspec_oracle::Doubt;

use super::plan::{Origin, Planned};
use super::record::Record;
use super::tester::{Stop, Tester};
use super::timing::SIGHTINGS;

/// The error, if any, ends the run.
type Ran = (Record, Result<(), Stop>);

impl Tester<'_> {
    pub(super) fn run_case(&mut self, planned: &Planned) -> Ran {
        let mut ran = self.run_undisturbed(planned);
        for _ in 1..SIGHTINGS {
            if ran.1.is_ok() && ran.0.has_only_unmet_expectations() && self.is_timed_by_firmware(&planned.case) {
                ran = self.run_undisturbed(planned);
            }
        }
        match ran {
            (record, Ok(())) if planned.origin == Origin::Specification => self.confirm_silence(planned, record),
            _ => ran,
        }
    }

    /// Runs the case until no outage, stall of ours or change in the target's habits has fallen into it.
    fn run_undisturbed(&mut self, planned: &Planned) -> Ran {
        let mut losses = 0;
        for _ in 1..SIGHTINGS {
            let (began, before) = (self.session.now(), (self.health.upsets, self.session.stalled));
            let (mut record, mut end) = self.run_once(planned);
            if end.is_ok() && planned.origin == Origin::Specification {
                end = self.look_for_late_replies(&record);
            }
            let is_disturbed = match (self.health.loss.take(), &end) {
                (Some(loss), Err(Stop::Lost(why))) => {
                    if planned.case.load.is_some() {
                        self.suspects.take();
                    }
                    let is_cleared;
                    (is_cleared, end) = self.account_for(&loss, &why.clone(), losses > 0);
                    losses += 1;
                    if end.is_ok() {
                        (record.skipped, record.doubt) =
                            (None, Some(Doubt::new("the target was away meanwhile", None)));
                    }
                    is_cleared
                }
                _ => {
                    let is_in_doubt = record.doubt.is_some() && planned.origin == Origin::Specification;
                    before != (self.health.upsets, self.session.stalled)
                        && (record.first_rule().is_some() || is_in_doubt)
                }
            };
            let is_repeatable = planned.case.load.is_none() && !self.suspects.has_commanded_since(began);
            if end.is_err() || !is_disturbed || !is_repeatable || losses > 1 {
                return (record, end);
            }
        }
        let (record, end) = self.run_once(planned);
        (record, self.get_over(end))
    }

    /// Accounts for a loss outside the cases, or in one that is not run again.
    pub(super) fn get_over(&mut self, end: Result<(), Stop>) -> Result<(), Stop> {
        match (self.health.loss.take(), end) {
            (Some(loss), Err(Stop::Lost(why))) => self.account_for(&loss, &why, false).1,
            (_, end) => end,
        }
    }

    /// On a serial line a late or second reply passes for the answer to the next request, so each new rule that breaks has the
    /// device's pace checked on a quiet line.
    fn look_for_late_replies(&mut self, record: &Record) -> Result<(), Stop> {
        let is_new = record.broken().iter().any(|rule| !self.broken_rules.contains(rule));
        self.broken_rules.extend(record.broken());
        if !is_new || !self.framing().is_serial() {
            return Ok(());
        }
        let overdue =
            if std::mem::take(&mut self.has_met_silence) { 2 * self.session.settings.timeout } else { Duration::ZERO };
        self.listen_for(overdue, |_, _| {}).and_then(|_| self.replies_twice()).map(drop).or_else(Stop::unless_skip)
    }

    /// A device that loses a request now and then has not broken the rule that the request happened to test.
    fn confirm_silence(&mut self, planned: &Planned, mut record: Record) -> Ran {
        let Some((rule, step)) = record.owed_reply().filter(|(rule, _)| !self.silent_rules.contains(rule)) else {
            return (record, Ok(()));
        };
        let (again, end) = self.run_undisturbed(planned);
        if again.owed_reply() == Some((rule, step)) {
            self.silent_rules.push(rule);
        } else if again.skipped.is_none() {
            record.count_as_lost(rule);
        }
        if end.is_ok() { (record, end) } else { (again, end) }
    }
}
