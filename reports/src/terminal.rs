//! A run as text for a terminal, coloured with ANSI escapes that the caller strips where they are not wanted.

mod comparison;
mod load;

use anstyle::{AnsiColor, Style};

pub use self::comparison::comparison;
use crate::findings::{Findings, Group};
pub use crate::text::printable;
use crate::text::{clip, wrap};
use crate::wording::counted;
use crate::{CaseResult, Direction, Outcome, RunResult, Setup, Verdict, Versus, conclusion, traffic, untested, upkeep};

const WIDTH: usize = 110;
const MOST_BYTES: usize = 48;
const MOST_BURSTS: usize = 6;
const MOST_CHARACTERS: usize = 600;
const MOST_REASONS: usize = 5;

const BOLD: Style = Style::new().bold();
const DIM: Style = Style::new().dimmed();
const RED: Style = AnsiColor::Red.on_default().bold();
const YELLOW: Style = AnsiColor::Yellow.on_default().bold();
const GREEN: Style = AnsiColor::Green.on_default().bold();
const CYAN: Style = AnsiColor::Cyan.on_default();

/// What is about to be tested. Every line ends in a newline.
pub fn header(setup: &Setup) -> String {
    let row = |name: &str, value: &str| format!("{} {}\n", paint(DIM, &format!("{name:<12}")), printable(value));
    let mut rows: String = setup.facts().iter().map(|fact| row(&fact.name, &fact.value)).collect();
    if !setup.identity.is_empty() {
        let identity: Vec<_> = setup.identity.iter().map(|fact| format!("{}: {}", fact.name, fact.value)).collect();
        rows += &row("identity", &clip(&identity.join("; "), MOST_CHARACTERS));
    }
    rows
}

/// The verdict and id of a case, and its broken rules or its reason, without a newline.
pub fn case_line(case: &CaseResult) -> String {
    let style = if case.waived || case.baseline == Some(Versus::Known) { CYAN } else { style_of(case.verdict) };
    let standing = paint(style, &format!("{:<6}", case.standing().to_uppercase()));
    match case.remark().as_str() {
        "" => format!("{standing} {}", printable(&case.id)),
        remark => format!("{standing} {}  {}", printable(&case.id), paint(DIM, remark)),
    }
}

/// The findings, the loads, what was not tested, and the verdict. Every line ends in a newline.
///
/// Empty for a target that was never reached: the caller's one message says all there is to say.
pub fn summary(result: &RunResult) -> String {
    let is_blank = result.cases.is_empty() && result.load.is_none() && result.left_changed.is_none();
    if result.outcome == Outcome::Unreachable && is_blank {
        return String::new();
    }
    let findings = Findings::of(result);
    let mut paragraphs: Vec<_> = findings.standing.iter().map(|group| finding(result, group)).collect();
    paragraphs.extend(result.loads().into_iter().map(|(case, load)| load::block(result.setup.framing, case, load)));
    paragraphs.extend([
        findings.without_rule.iter().map(|case| case_line(case) + "\n").collect(),
        section("Known from the baseline", findings.known.iter().map(known)),
        section("Waived by the profile", findings.waived.iter().map(waived)),
        section("Bench notes", result.setup.notes.iter().cloned()),
        section("Not tested", not_tested(result)),
    ]);
    paragraphs.extend(upkeep::notices(result).into_iter().map(|notice| section(notice.heading, notice.lines)));
    paragraphs.push(verdict(result, &findings));
    paragraphs.iter().filter(|paragraph| !paragraph.is_empty()).flat_map(|paragraph| ["\n", paragraph]).collect()
}

fn paint(style: Style, text: &str) -> String {
    format!("{style}{}{style:#}", printable(text))
}

fn style_of(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Pass => GREEN,
        Verdict::Warn => YELLOW,
        Verdict::Fail => RED,
        Verdict::Inconclusive => CYAN,
        Verdict::Skip => DIM,
    }
}

/// The labelled rows under the heading of a finding.
struct Rows(String);

impl Rows {
    const INDENT: usize = 16;

    /// Bytes and commands stay on one line, so that they can be copied.
    fn unbroken(&mut self, label: &str, text: &str) {
        self.0 += &format!("      {}{}\n", paint(DIM, &format!("{label:<10}")), printable(text));
    }

    fn prose(&mut self, mut label: &str, text: &str) {
        for line in wrap(&printable(&clip(text, MOST_CHARACTERS)), WIDTH - Self::INDENT) {
            self.unbroken(std::mem::take(&mut label), &line);
        }
    }
}

fn finding(result: &RunResult, group: &Group) -> String {
    let (case, finding, verdict) = (group.example.case, group.example.finding, group.level().verdict());
    let heading = paint(style_of(verdict), &verdict.name().to_uppercase());
    let mut rows = Rows(format!("{heading}  {}\n", paint(BOLD, &group.rules().join(", "))));
    if let Some(rule) = result.rules.get(group.lead_rule()) {
        rows.prose(rule.level.name(), &rule.text);
        rows.prose("source", &rule.source);
    }
    rows.unbroken("case", &case.id);
    if let Some(exchange) = group.example.evidence() {
        rows.prose("request", &exchange.request);
    }
    for (index, accepted) in finding.accepted.iter().enumerate() {
        rows.prose(if index == 0 { "accepted" } else { "      or" }, accepted);
    }
    rows.prose("observed", &finding.observed);
    if let Some(exchange) = group.example.evidence() {
        let bursts = traffic::bursts(exchange);
        for burst in bursts.iter().take(MOST_BURSTS) {
            rows.unbroken(burst.direction.name(), &traffic::spell(result.setup.framing, &burst.bytes, MOST_BYTES));
        }
        if bursts.len() > MOST_BURSTS {
            rows.unbroken("", "and more, which result.json has");
        }
        if bursts.iter().all(|burst| burst.direction == Direction::Sent) {
            rows.unbroken("received", "nothing");
        }
    }
    if let Some(hint) = &finding.hint {
        rows.prose("hint", hint);
    }
    if let others @ 1.. = group.others().len() {
        rows.prose("also in", &counted(others, "other case"));
    }
    rows.unbroken("repeat", &case.repeat);
    rows.0
}

fn known(group: &Group) -> String {
    let cases = group.cases();
    format!("{} ({cases}): {}", group.rules().join(", "), clip(&group.example.finding.observed, MOST_CHARACTERS))
}

fn waived(group: &Group) -> String {
    let cases = group.cases();
    format!("{} ({cases}): {}", group.rules().join(", "), group.waiver().unwrap_or_default())
}

fn not_tested(result: &RunResult) -> Vec<String> {
    let untested = untested::by_reason(result);
    // A line that stood for a single reason would be better spent on that reason.
    let shown = if untested.len() > MOST_REASONS + 1 { MOST_REASONS } else { untested.len() };
    let (shown, rest) = untested.split_at(shown);
    let mut lines: Vec<_> = shown
        .iter()
        .map(|untested| {
            let unlock = untested.unlock.map(|unlock| format!(" ({unlock})")).unwrap_or_default();
            format!("{} {}: {}{unlock}", untested.cases, untested.label, untested.reason)
        })
        .collect();
    if !rest.is_empty() {
        let cases: usize = rest.iter().map(|untested| untested.cases).sum();
        lines.push(format!("{cases} more for {} other reasons, which the report lists", rest.len()));
    }
    lines
}

/// A heading over its items, or nothing if there are none.
fn section(heading: &str, items: impl IntoIterator<Item = String>) -> String {
    let item = |text: String| format!("  {}\n", wrap(&printable(&text), WIDTH - 4).join("\n    "));
    match items.into_iter().map(item).collect::<String>().as_str() {
        "" => String::new(),
        items => format!("{}\n{items}", paint(BOLD, heading)),
    }
}

fn verdict(result: &RunResult, findings: &Findings) -> String {
    let reason = result.reason.iter().flat_map(|reason| reason.lines());
    let left_changed = result.left_changed.iter().flat_map(|what| what.lines()).map(|line| paint(RED, line));
    let reason: String = reason.map(printable).chain(left_changed).map(|line| line + "\n").collect();
    let counts: Vec<_> =
        conclusion::counts(result).iter().map(|count| format!("{} {}", count.cases, count.label)).collect();
    let style = match result.outcome {
        _ if result.headline() == conclusion::Headline::Inconclusive => YELLOW,
        Outcome::Passed => GREEN,
        Outcome::Failed | Outcome::Unreachable => RED,
        Outcome::NothingJudged | Outcome::Interrupted => YELLOW,
    };
    let cases = if result.is_load_test() {
        String::new()
    } else {
        format!("{} in {}: {}\n", counted(result.cases.len(), "case"), conclusion::elapsed(result), counts.join(", "))
    };
    format!(
        "{reason}{cases}{}: {}\n",
        paint(style, &result.headline().name().to_uppercase()),
        conclusion::sentence(result, findings),
    )
}
