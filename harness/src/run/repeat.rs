//! When a case is run again, because something other than its own stimuli may explain what it saw.

use std::collections::BTreeSet;
use std::time::Duration;

use mbspec_oracle::Doubt;
use mbspec_scenarios::Rule;

use super::plan::{Origin, Planned};
use super::{Runner, case, staging, survey};
use crate::judge::follow_up;
use crate::judge::pauses::SIGHTINGS;
use crate::master::case::PresentCase;
use crate::master::late_findings::{LateFinding, SURVEY};
use crate::master::record::Record;
use crate::master::{Master, Stop};

const SHORT_CASE: usize = 40;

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
        let ran = match ran {
            (record, Ok(())) if self.master.framing().is_serial() => self.confirm_on_line(planned, record),
            (record, Ok(())) if planned.origin == Origin::Specification => self.confirm_silence(planned, record),
            _ => ran,
        };
        if planned.origin == Origin::Specification {
            self.master.unit.broken_rules.extend(ran.0.broken());
        }
        ran
    }

    /// Runs the case until no outage, stall of ours or change in the target's habits has fallen into it.
    fn run_undisturbed(&mut self, planned: &Planned) -> Ran {
        let mut losses = 0;
        for _ in 1..SIGHTINGS {
            let (began, before) =
                (self.master.session.now(), (self.master.unit.health.upsets, self.master.session.stalled()));
            let noise_before = self.master.noise.events();
            let (mut record, mut end) = case::run_once(&mut self.master, planned);
            if end.is_ok() && planned.origin == Origin::Specification {
                end = look_for_late_replies(&mut self.master, &record, &mut self.seen_rules);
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
                    // A repeated request can hide what a case looks for. A long one would never run without any, so it
                    // runs again only if it has proved nothing.
                    let is_worth_it = record.exchanges.len() <= SHORT_CASE || record.doubt.is_some();
                    let is_hit = noise_before != self.master.noise.events() && is_worth_it;
                    is_hit && record.first_rule().is_none() && planned.origin != Origin::User
                        || before != (self.master.unit.health.upsets, self.master.session.stalled())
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
        let Some((rule, step)) = record.owed_reply().filter(|(rule, _)| !self.confirmed_rules.contains(rule)) else {
            return (record, Ok(()));
        };
        let (again, end) = self.run_undisturbed(planned);
        if again.owed_reply() == Some((rule, step)) {
            self.confirmed_rules.push(rule);
        } else if again.skipped.is_none() {
            record.count_as_lost(rule);
        }
        if end.is_ok() { (record, end) } else { (again, end) }
    }

    /// Noise that destroys a request leaves no trace, so a finding after any silence must show again. If it does not, the
    /// end of the run decides whose it is.
    fn confirm_on_line(&mut self, planned: &Planned, mut record: Record) -> Ran {
        const MOST_RUNS: usize = 12;
        let mut sightings = 1;
        for _ in 0..MOST_RUNS {
            let noise = &self.master.noise;
            let is_in_doubt = planned.origin != Origin::User || noise.is_proven() || record.first_mishap().is_some();
            let exposed = record.exposed_characters() + usize::from(noise.is_proven());
            let new_rule = record.rules_found().find(|rule| !self.confirmed_rules.contains(rule));
            let Some(rule) = new_rule.filter(|_| is_in_doubt && exposed > 0 && planned.case.load.is_none()) else {
                return (record, Ok(()));
            };
            if sightings >= noise.tries(exposed) {
                self.confirmed_rules.extend(record.rules_found());
                return (record, Ok(()));
            }
            if self.master.unit.suspects.has_commanded_since(self.master.session.now().saturating_sub(record.duration))
            {
                if !noise.is_proven() {
                    return (record, Ok(()));
                }
                break;
            }
            let (again, end) = self.run_undisturbed(planned);
            if end.is_err() || again.skipped.is_some() {
                return (record, end);
            }
            // Until noise is proven, a request is not sent again, so one or another may be lost in each run.
            let has_moved = !self.master.noise.is_proven() && again.first_mishap() != record.first_mishap();
            let has_recurred = |rule| !has_moved && again.rules_found().any(|found| found == rule);
            if has_recurred(rule) {
                sightings += 1;
            } else {
                record.owed_reply().into_iter().for_each(|(owed, _)| record.count_as_lost(owed));
                let once =
                    record.take_with_evidence().into_iter().filter(|(violation, _)| !has_recurred(violation.rule));
                for (violation, evidence) in once {
                    self.master.noise.add_mishap(LateFinding { case: planned.case.id.clone(), violation, evidence });
                }
                sightings = 1;
            }
            record = again;
        }
        record.take_with_evidence();
        record.doubt = Some(Doubt::new("noise on the line may explain what went wrong", Some("mend the line")));
        (record, Ok(()))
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
fn look_for_late_replies(master: &mut Master, record: &Record, seen: &mut BTreeSet<Rule>) -> Result<(), Stop> {
    let is_new = record.broken().iter().any(|rule| !seen.contains(rule));
    seen.extend(record.broken());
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
