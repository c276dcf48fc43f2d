//! The verdict on a run, in a sentence and in numbers.

use crate::findings::Findings;
use crate::load::Load;
use crate::wording::{counted, duration};
use crate::{Outcome, RunResult, Verdict, Versus, upkeep};

/// The word that heads a result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Headline {
    Of(Outcome),
    /// The run does not pass, and yet has nothing to hold against the device.
    Inconclusive,
    /// No case failed, and the device is not as it was found.
    LeftChanged,
}

impl Headline {
    pub fn name(self) -> &'static str {
        match self {
            Self::Of(outcome) => outcome.name(),
            Self::Inconclusive => "Inconclusive",
            Self::LeftChanged => "Left changed",
        }
    }

    pub fn tone(self) -> &'static str {
        match self {
            Self::Of(outcome) => outcome.tone(),
            Self::Inconclusive => "inconclusive",
            Self::LeftChanged => "fail",
        }
    }
}

impl RunResult {
    pub(crate) fn headline(&self) -> Headline {
        let cases = || self.cases.iter();
        // Beside a judged case, it is `--min-pass` that has failed. A load has none, and a case for each target.
        let is_undecided = cases().any(|case| case.verdict == Verdict::Inconclusive)
            && (self.is_load_test() || !cases().any(|case| case.verdict.is_judged()))
            && !cases().any(|case| case.fails(self.setup.strict));
        match self.outcome {
            Outcome::Failed if is_undecided => Headline::Inconclusive,
            Outcome::Unreachable if self.left_changed.is_some() => Headline::LeftChanged,
            outcome => Headline::Of(outcome),
        }
    }

    /// A warning for whoever compares with this result, which is stored as `name`, if its run did not reach its end.
    pub fn early_end(&self, name: &str) -> Option<String> {
        let how = match self.setback.unwrap_or(self.outcome) {
            Outcome::Interrupted => "was interrupted",
            Outcome::Unreachable if !self.is_only_left_changed() => "lost its target",
            _ => return None,
        };
        let judged = self.cases.iter().filter(|case| case.verdict.is_judged()).count();
        Some(format!(
            "The run of {name} {how}, and judged {judged} of its {}. What it did not reach cannot be compared.",
            counted(self.cases.len(), "case")
        ))
    }

    /// Data left changed has the outcome of a lost target, which only a loss gives a reason for.
    pub(crate) fn is_only_left_changed(&self) -> bool {
        self.left_changed.is_some() && self.reason.is_none()
    }
}

/// What follows the name of the outcome, such as "2 failures and 1 warning, seen in 14 of 412 judged cases".
pub(crate) fn sentence(result: &RunResult, findings: &Findings) -> String {
    let left_changed = result.left_changed.as_ref().map(|_| "the device could not be put back as it was".to_owned());
    let left_out =
        result.setup.narrowing().map(|some| format!("the selection left out {}", counted(some.left_out, "case")));
    [found(result, findings)].into_iter().chain(left_out).chain(left_changed).collect::<Vec<_>>().join("; ")
}

fn found(result: &RunResult, findings: &Findings) -> String {
    if result.is_load_test() {
        return result.load.as_ref().map_or_else(|| "no load was measured".to_owned(), Load::sentence);
    }
    let judged = result.cases.iter().filter(|case| case.verdict.is_judged()).count();
    if judged == 0 {
        return "no case was judged, so this run says nothing about the device".to_owned();
    }
    let (failures, warnings) = (findings.count(Verdict::Fail), findings.count(Verdict::Warn));
    let [failure, warning] =
        if result.baseline.is_some() { ["new failure", "new warning"] } else { ["failure", "warning"] };
    let (known, waived) = (findings.known.len(), findings.waived.len());
    let found: Vec<_> =
        [(failures, failure), (warnings, warning), (known, "known finding"), (waived, "waived finding")]
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, noun)| counted(count, noun))
            .collect();
    let affected = result.cases.iter().filter(|case| case.verdict.is_judged() && case.standing() != "pass").count();
    let found = match found.split_last() {
        None => "no finding in".to_owned(),
        Some((only, [])) => format!("{only}, seen in {affected} of"),
        Some((last, rest)) => format!("{} and {last}, seen in {affected} of", rest.join(", ")),
    };
    let caveat = match result.outcome {
        Outcome::Unreachable if !result.is_only_left_changed() => ", before the target was lost",
        Outcome::Interrupted => ", before the run was stopped",
        Outcome::Failed if result.setup.strict && warnings > 0 => "; under --strict, warnings fail",
        Outcome::Passed if result.setback.is_some() => ", before a known crash ended the run",
        _ => "",
    };
    let lost = match upkeep::marked(result, Versus::Lost).count() {
        0 => String::new(),
        lost => format!("; {} that passed in the baseline went unjudged", counted(lost, "case")),
    };
    format!("{found} {}{caveat}{lost}", counted(judged, "judged case"))
}

/// The number of cases with one standing.
#[derive(Debug)]
pub(crate) struct Count {
    pub standing: &'static str,
    pub label: &'static str,
    pub cases: usize,
}

/// The cases by standing. Waived and known ones are counted apart, so that a passed run shows no failed case.
pub(crate) fn counts(result: &RunResult) -> Vec<Count> {
    [
        ("pass", "passed"),
        ("fail", "failed"),
        ("lost", "lost"),
        ("warn", "warned"),
        ("known", "known"),
        ("waived", "waived"),
        ("inconclusive", "inconclusive"),
        ("skip", "skipped"),
    ]
    .into_iter()
    .map(|(standing, label)| {
        let cases = result.cases.iter().filter(|case| case.standing() == standing).count();
        Count { standing, label, cases }
    })
    .filter(|count| count.cases > 0 || !["lost", "known", "waived"].contains(&count.standing))
    .collect()
}

/// How long the run took, and on which clock.
pub(crate) fn elapsed(result: &RunResult) -> String {
    let clock = if result.setup.simulated { " of simulated time" } else { "" };
    format!("{}{clock}", duration(result.duration_us))
}
