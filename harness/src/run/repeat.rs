//! When a case is run again, because something other than its own stimuli may explain what it saw.

use std::time::Duration;

use mbspec_oracle::Doubt;

use super::plan::{Origin, Planned};
use super::{Runner, case, staging, survey};
use crate::judge::follow_up;
use crate::judge::pauses::SIGHTINGS;
use crate::master::case::PresentCase;
use crate::master::late_findings::SURVEY;
use crate::master::record::Record;
use crate::master::{Master, Stop};

/// The error, if any, ends the run.
type Ran = (Record, Result<(), Stop>);

impl Runner<'_> {
    pub fn run_case(&mut self, planned: &Planned) -> Ran {
        let mut ran = self.run_undisturbed(planned);
        for _ in 1..SIGHTINGS {
            if ran.1.is_ok()
                && ran.0.has_only_unmet_expectations()
                && staging::is_timed_by_firmware(&self.master, &planned.case)
            {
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
            let (began, before) =
                (self.master.session.now(), (self.master.unit.health.upsets, self.master.session.stalled));
            let (mut record, mut end) = case::run_once(&mut self.master, planned);
            if end.is_ok() && planned.origin == Origin::Specification {
                end = look_for_late_replies(&mut self.master, &record);
            }
            let is_disturbed = match (self.master.unit.health.loss.take(), &end) {
                (Some(loss), Err(Stop::Lost(why))) => {
                    if planned.case.load.is_some() {
                        self.master.unit.suspects.take();
                    }
                    let is_cleared;
                    (is_cleared, end) = self.outages.account_for(&mut self.master, &loss, &why.clone(), losses > 0);
                    losses += 1;
                    if end.is_ok() {
                        (record.skipped, record.doubt) =
                            (None, Some(Doubt::new("the target was away meanwhile", None)));
                    }
                    is_cleared
                }
                _ => {
                    let is_in_doubt = record.doubt.is_some() && planned.origin == Origin::Specification;
                    before != (self.master.unit.health.upsets, self.master.session.stalled)
                        && (record.first_rule().is_some() || is_in_doubt)
                }
            };
            let is_repeatable = planned.case.load.is_none() && !self.master.unit.suspects.has_commanded_since(began);
            if end.is_err() || !is_disturbed || !is_repeatable || losses > 1 {
                return (record, end);
            }
        }
        let (record, end) = case::run_once(&mut self.master, planned);
        (record, self.outages.get_over(&mut self.master, end))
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

    /// The survey, begun anew whenever it has lost the target and that is back.
    pub fn survey_to_its_end(&mut self) -> Result<(), Stop> {
        const TRIES: usize = 8;
        for _ in 0..TRIES {
            self.master.case = PresentCase { id: SURVEY.to_owned(), ..PresentCase::default() };
            self.master.session.transcript.clear();
            let end = survey::survey(&mut self.master);
            if self.master.unit.health.loss.is_none() {
                return end;
            }
            self.outages.get_over(&mut self.master, end)?;
        }
        Ok(())
    }
}

/// On a serial line a late or second reply passes for the answer to the next request, so each new rule that breaks has the
/// device's pace checked on a quiet line.
fn look_for_late_replies(master: &mut Master, record: &Record) -> Result<(), Stop> {
    let is_new = record.broken().iter().any(|rule| !master.unit.broken_rules.contains(rule));
    master.unit.broken_rules.extend(record.broken());
    if !is_new || !master.framing().is_serial() {
        return Ok(());
    }
    let overdue = if std::mem::take(&mut master.unit.haste.has_met_silence) {
        2 * master.session.settings.timeout
    } else {
        Duration::ZERO
    };
    master
        .listen_for(overdue, |_, _| {})
        .and_then(|_| follow_up::replies_twice(master))
        .map(drop)
        .or_else(Stop::unless_skip)
}
