//! From the result of one case's run to the outcome of its test.

use libtest_mimic::{Completion, Failed};
use mbspec_reports::{Outcome, RunResult, Verdict, terminal};

fn plain(text: &str) -> String {
    anstream::adapter::strip_str(text.trim()).to_string()
}

/// No command can repeat a case on a server in this process, so `has_command` is false for it.
pub(super) fn of(result: &RunResult, id: &str, has_command: bool) -> Result<Completion, Failed> {
    let case = result.cases.iter().find(|case| case.id == id);
    let has_finding = result.cases.iter().any(|case| !case.findings.is_empty() || case.fails(result.setup.strict));
    let is_unjudged = case.is_none_or(|case| matches!(case.verdict, Verdict::Skip | Verdict::Inconclusive));
    match result.outcome {
        Outcome::Passed | Outcome::Failed | Outcome::NothingJudged if is_unjudged && !has_finding => {
            let reason = case.and_then(|case| case.reason.as_deref()).unwrap_or("it does not apply to this device");
            let unlock = case.and_then(|case| case.unlock.as_ref()).map(|unlock| format!(" ({unlock})"));
            Ok(Completion::ignored_with(terminal::printable(&format!("{reason}{}", unlock.unwrap_or_default()))))
        }
        Outcome::Passed => {
            // A warning or a known fault does not fail the test, and must not go unseen.
            result
                .cases
                .iter()
                .filter(|case| !case.findings.is_empty())
                .for_each(|case| eprintln!("{}", plain(&terminal::case_line(case))));
            Ok(Completion::Completed)
        }
        _ if result.cases.is_empty() && result.left_changed.is_none() => Err(result
            .reason
            .clone()
            .unwrap_or_default()
            .lines()
            .map(terminal::printable)
            .collect::<Vec<_>>()
            .join("\n")
            .into()),
        _ => {
            let summary = plain(&terminal::summary(result));
            let lines = summary.lines().filter(|line| has_command || !line.trim_start().starts_with("repeat "));
            Err(lines.collect::<Vec<_>>().join("\n").into())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Suite;

    #[test]
    fn data_left_changed_fails_the_test_and_is_named() {
        let (prepared, id) = (Suite::new("sim:tcp").prepare().unwrap(), "tcp/header/reply");
        let mut result = prepared.run_case(prepared.options.clone(), id).unwrap();
        (result.outcome, result.left_changed) = (Outcome::Unreachable, Some("Register 7 differs.".to_owned()));
        for result in [result.clone(), RunResult { cases: Vec::new(), ..result }] {
            let failed = of(&result, id, true).err().unwrap();
            assert!(failed.message().unwrap().contains("Register 7 differs.\n"), "{failed:?}");
        }
    }
}
