//! To save time, a frame that must get no reply counts as unanswered long before the timeout. If a reply then turns up
//! that no request asked for, it may be a late answer to such a frame, so the cases in question run again and wait in full.

use std::time::Duration;

use mbspec_reports::CaseResult;
use mbspec_scenarios::Rule;

use super::Runner;
use super::plan::Planned;
use crate::master::Stop;

const UNASKED: [Rule; 2] = [Rule::PDU_REPLY_ONE, Rule::SER_UNSOLICITED];

/// A case that took a request as unanswered before the timeout.
struct Hasty<'a> {
    planned: &'a Planned,
    sent: Duration,
}

#[derive(Default)]
pub(super) struct LateReplies<'a> {
    /// Those whose answer could still come.
    hasty: Vec<Hasty<'a>>,
}

impl<'a> LateReplies<'a> {
    /// `planned` has just run, and its result is the last.
    pub fn after_case(
        &mut self,
        runner: &mut Runner,
        planned: &'a Planned,
        results: &mut [CaseResult],
    ) -> Result<(), Stop> {
        let Some((latest, earlier)) = results.split_last_mut() else { return Ok(()) };
        let began = runner.master.session.now().saturating_sub(Duration::from_micros(latest.duration_us));
        self.hasty.retain(|hasty| hasty.sent + runner.master.options.timeout >= began);
        let own = runner.master.unit.haste.hasty_silence.take().map(|sent| Hasty { planned, sent });
        let has_unasked_reply = latest.broken.iter().any(|rule| UNASKED.iter().any(|unasked| unasked.id() == rule));
        if !has_unasked_reply || self.hasty.is_empty() && own.is_none() {
            self.hasty.extend(own);
            return Ok(());
        }
        let is_explained = self.repeat_hasty(runner, earlier)?;
        let again = repeat(runner, planned)?;
        // A fault that shows only now and then must not be lost to a second run that went well.
        if is_explained || shows_more(&again, latest) {
            *latest = again;
        }
        Ok(())
    }

    /// Gives the last silences of the run their full time.
    pub fn at_end(&mut self, runner: &mut Runner, results: &mut [CaseResult]) -> Result<(), Stop> {
        let Some(last) = self.hasty.last() else { return Ok(()) };
        if runner.master.listen_for(
            (last.sent + runner.master.options.timeout).saturating_sub(runner.master.session.now()),
            |_, _| {},
        )? {
            self.repeat_hasty(runner, results)?;
        }
        Ok(())
    }

    /// Returns whether one of them shows a fault that it had missed. The rest of the run waits in full too.
    fn repeat_hasty(&mut self, runner: &mut Runner, results: &mut [CaseResult]) -> Result<bool, Stop> {
        runner.master.unit.haste.end();
        // Whatever is still on its way gets the full timeout too.
        runner.master.session.gate.on_doubt();
        let mut has_found = false;
        for Hasty { planned, .. } in std::mem::take(&mut self.hasty) {
            let again = repeat(runner, planned)?;
            if let Some(first) = results.iter_mut().rfind(|first| first.id == again.id && shows_more(&again, first)) {
                (*first, has_found) = (again, true);
            }
        }
        Ok(has_found)
    }
}

fn repeat(runner: &mut Runner, planned: &Planned) -> Result<CaseResult, Stop> {
    let (record, end) = runner.run_case(planned);
    end.map(|()| record.into_result(&planned.case, &runner.master.options))
}

fn shows_more(again: &CaseResult, first: &CaseResult) -> bool {
    again.broken.iter().any(|rule| !first.broken.contains(rule))
}
