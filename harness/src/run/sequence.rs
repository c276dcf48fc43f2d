//! The order of a run: contact, the survey, and case after case for as long as the target lasts.

use std::borrow::Cow;

use mbspec_reports::{CaseResult, Verdict};

use super::late_replies::LateReplies;
use super::setup;
use super::{Plan, Runner, leftovers, start};
use crate::error::Error;
use crate::events::Event;
use crate::master::Stop;
use crate::master::record::Record;

impl Runner<'_> {
    pub fn run_cases(&mut self, plan: &Plan, results: &mut Vec<CaseResult>) -> Result<Result<(), Stop>, Error> {
        let options = &self.master.options.clone();
        let mut end = start::meet(&mut self.master, options, plan.first_read());
        if end.is_ok() && plan.needs_survey() {
            end = self.survey_to_its_end();
        }
        if end.is_err() && self.master.late_findings.is_empty() {
            return Ok(end);
        }
        let has_learnt = self.master.unit.profile.blocks() != options.profile.blocks()
            || self.master.unit.profile.limits.quantity != options.profile.limits.quantity;
        let cases = if has_learnt {
            Cow::Owned(plan.cases(&self.master.unit.profile, self.master.unit.probe_table)?)
        } else {
            Cow::Borrowed(&plan.draft[..])
        };
        (self.master.events)(Event::Started {
            setup: &setup::of(&self.master),
            cases: cases.iter().filter(|planned| planned.is_selected).count(),
        });
        let mut is_another_device = false;
        let mut late_replies = LateReplies::default();
        for planned in cases.iter() {
            if let Err(Stop::Lost(why)) = &end {
                end = self.outages.restarts.restart(&mut self.master, why);
            }
            if end.is_ok() && !is_another_device && !planned.checks_identity() {
                end = leftovers::mend_all(&mut self.master, options).or_else(Stop::unless_skip);
                end = self.outages.get_over(&mut self.master, end);
            }
            let result = match &end {
                Ok(()) if is_another_device => Record::skipped("the device is not the one that the profile describes"),
                Ok(()) => {
                    let record;
                    (record, end) = self.run_case(planned);
                    record
                }
                Err(Stop::Interrupted) => Record::skipped("the run was interrupted"),
                Err(_) => Record::skipped("the target was lost"),
            };
            let result = result.into_result(&planned.case, options);
            // What the profile calls safe holds only for its own device.
            if planned.checks_identity() && !result.waived && !matches!(result.verdict, Verdict::Pass | Verdict::Warn) {
                is_another_device |= result.verdict == Verdict::Fail;
                self.master.session.gate.withdraw("the device's identity could not be confirmed");
            }
            if planned.is_selected || result.verdict == Verdict::Fail {
                results.push(result);
                end = end.and_then(|()| late_replies.after_case(self, planned, results));
                self.master.late_findings.enter(results, options, false);
                results.last().into_iter().for_each(|result| (self.master.events)(Event::Case(result)));
            }
        }
        end = end.and_then(|()| late_replies.at_end(self, results));
        if let Err(Stop::Lost(why)) = &end
            && options.guest.is_some()
        {
            end = self.outages.restarts.restart(&mut self.master, why);
        }
        Ok(end)
    }
}
