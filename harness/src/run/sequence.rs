//! The order of a run: contact, the survey, and case after case for as long as the target lasts.

use std::borrow::Cow;

use mbspec_reports::{CaseResult, Verdict};

use super::late_replies::LateReplies;
use super::record::Record;
use super::tester::{Stop, Tester};
use super::{Options, Plan, setup};
use crate::error::Error;
use crate::events::Event;

pub(super) fn run_cases(
    tester: &mut Tester<'_>,
    options: &Options,
    plan: &Plan,
    results: &mut Vec<CaseResult>,
) -> Result<Result<(), Stop>, Error> {
    let mut end = tester.meet(options, plan.first_read());
    if end.is_ok() && plan.needs_survey() {
        end = tester.survey_to_its_end();
    }
    if end.is_err() && tester.late_findings.is_empty() {
        return Ok(end);
    }
    let has_learnt = tester.profile.blocks() != options.profile.blocks()
        || tester.profile.limits.quantity != options.profile.limits.quantity;
    let cases = if has_learnt {
        Cow::Owned(plan.cases(&tester.profile, tester.probe_table)?)
    } else {
        Cow::Borrowed(&plan.draft[..])
    };
    (tester.events)(Event::Started {
        setup: &setup(options, tester),
        cases: cases.iter().filter(|planned| planned.is_selected).count(),
    });
    let mut is_another_device = false;
    let mut late_replies = LateReplies::default();
    for planned in cases.iter() {
        if let Err(Stop::Lost(why)) = &end {
            end = tester.restart(why);
        }
        if end.is_ok() && !is_another_device && !planned.checks_identity() {
            end = tester.mend_leftovers(options).or_else(Stop::unless_skip);
            end = tester.get_over(end);
        }
        let result = match &end {
            Ok(()) if is_another_device => Record::skipped("the device is not the one that the profile describes"),
            Ok(()) => {
                let record;
                (record, end) = tester.run_case(planned);
                record
            }
            Err(Stop::Interrupted) => Record::skipped("the run was interrupted"),
            Err(_) => Record::skipped("the target was lost"),
        };
        let result = result.into_result(&planned.case, options);
        // What the profile calls safe holds only for its own device.
        if planned.checks_identity() && !result.waived && !matches!(result.verdict, Verdict::Pass | Verdict::Warn) {
            is_another_device |= result.verdict == Verdict::Fail;
            tester.session.gate.withdraw("the device's identity could not be confirmed");
        }
        if planned.is_selected || result.verdict == Verdict::Fail {
            results.push(result);
            end = end.and_then(|()| late_replies.after_case(tester, options, planned, results));
            tester.late_findings.enter(results, options, false);
            results.last().into_iter().for_each(|result| (tester.events)(Event::Case(result)));
        }
    }
    end = end.and_then(|()| late_replies.at_end(tester, options, results));
    if let Err(Stop::Lost(why)) = &end
        && options.guest.is_some()
    {
        end = tester.restart(why);
    }
    Ok(end)
}
