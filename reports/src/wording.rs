//! The words for the model's values, so that every writer says the same.

pub(crate) use mbspec_scenarios::counted;

use crate::text::clip;
use crate::{CaseResult, Direction, Fact, Framing, Level, Outcome, Purpose, Selection, Setup, Verdict, Versus};

/// `1,234,567`.
pub(crate) fn grouped(count: u64) -> String {
    match count {
        0..1_000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1_000), count % 1_000),
    }
}

/// Three significant digits, or all of a larger whole number: `0.0125`, `12.5`, `12,500`.
pub(crate) fn figure(value: f64) -> String {
    if !(1e-12..100.0).contains(&value) {
        return grouped(value.round() as u64);
    }
    let decimals = (2.0 - value.log10().floor()) as usize;
    format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// A duration in the unit that suits it, such as `750 µs` or `1.25 ms`.
pub fn duration(micros: u64) -> String {
    // A tie rounds up, wherever its nearest float lies: t3.5 at 19200 baud, 2005 µs, is 2.01 ms.
    let nudged = micros as f64 + 0.01;
    match micros {
        0..1_000 => format!("{micros} µs"),
        1_000..999_500 => format!("{} ms", figure(nudged / 1e3)),
        999_500..120_000_000 => format!("{} s", figure(nudged / 1e6)),
        _ => format!("{} min {} s", micros / 60_000_000, micros / 1_000_000 % 60),
    }
}

/// An RFC 3339 time in UTC, to the second.
pub(crate) fn date(time: &str) -> String {
    match (time.get(..10), time.get(11..19)) {
        (Some(date), Some(time)) => format!("{date} {time} UTC"),
        _ => time.to_owned(),
    }
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Warn => "warn",
            Self::Fail => "fail",
            Self::Inconclusive => "inconclusive",
            Self::Skip => "skip",
        }
    }

    pub(crate) fn is_judged(self) -> bool {
        matches!(self, Self::Pass | Self::Warn | Self::Fail)
    }
}

impl Level {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Must => "MUST",
            Self::Should => "SHOULD",
            Self::Open => "OPEN",
        }
    }

    /// What a finding of this level makes of its case.
    pub(crate) fn verdict(self) -> Verdict {
        if self == Self::Must { Verdict::Fail } else { Verdict::Warn }
    }
}

impl Outcome {
    /// The standing whose colour it has.
    pub(crate) fn tone(self) -> &'static str {
        match self {
            Self::Passed => "pass",
            Self::Failed => "fail",
            Self::NothingJudged | Self::Unreachable | Self::Interrupted => "warn",
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Passed => "Passed",
            Self::Failed => "Failed",
            Self::NothingJudged => "Nothing judged",
            Self::Unreachable => "Unreachable",
            Self::Interrupted => "Interrupted",
        }
    }
}

impl Purpose {
    /// Why an exchange that the case does not spell out took place.
    pub(crate) fn remark(self) -> Option<&'static str> {
        match self {
            Self::Step => None,
            Self::ReadBack => Some("read-back"),
            Self::FollowUp => Some("follow-up"),
            Self::Setup => Some("setup"),
        }
    }
}

impl Direction {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Sent => "sent",
            Self::Received => "received",
        }
    }
}

impl Framing {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Tcp => "Modbus TCP",
            Self::Rtu => "Modbus RTU",
            Self::Ascii => "Modbus ASCII",
        }
    }
}

impl CaseResult {
    /// The verdict, or `waived` where the profile excuses it.
    pub(crate) fn own_standing(&self) -> &'static str {
        if self.waived { "waived" } else { self.verdict.name() }
    }

    /// The same, or `known` or `lost` where the baseline overrules the verdict.
    pub(crate) fn standing(&self) -> &'static str {
        match self.baseline {
            Some(Versus::Known) => "known",
            Some(Versus::Lost) => "lost",
            _ => self.own_standing(),
        }
    }

    pub(crate) fn stated_reason(&self) -> &str {
        self.reason.as_deref().unwrap_or("no reason given")
    }

    /// Such as "the case writes (add --allow writes)".
    pub(crate) fn why_unjudged(&self) -> String {
        let kind = if self.verdict == Verdict::Inconclusive { "inconclusive: " } else { "" };
        let unlock = self.unlock.as_ref().map(|unlock| format!(" ({unlock})")).unwrap_or_default();
        format!("{kind}{}{unlock}", self.stated_reason())
    }

    /// The broken rules, or why the case was not judged. Empty for a plain pass.
    pub(crate) fn remark(&self) -> String {
        let broken = Some(self.broken.join(", ")).filter(|rules| !rules.is_empty());
        broken.into_iter().chain(self.reason.clone()).collect::<Vec<_>>().join(": ")
    }
}

impl Selection {
    /// Such as "--filter tcp --skip tcp/header".
    pub(crate) fn options(&self) -> String {
        const MOST_CHARACTERS: usize = 240;
        let filters = self.filters.iter().map(|glob| format!("--filter {glob}"));
        let options: Vec<_> = filters.chain(self.skips.iter().map(|glob| format!("--skip {glob}"))).collect();
        clip(&options.join(" "), MOST_CHARACTERS)
    }
}

impl Setup {
    /// The selection, if it left any case out.
    pub(crate) fn narrowing(&self) -> Option<&Selection> {
        self.selection.as_ref().filter(|selection| selection.left_out > 0)
    }

    /// The basic objects of the device's identification: vendor, product code and revision.
    pub(crate) fn device(&self) -> String {
        self.identity.iter().take(3).map(|fact| clip(&fact.value, 40)).collect::<Vec<_>>().join(" · ")
    }

    /// How the target was reached, what the run was allowed to do, and the user's labels.
    pub(crate) fn facts(&self) -> Vec<Fact> {
        let permissions =
            if self.permissions.is_empty() { "none (read-only)".to_owned() } else { self.permissions.join(", ") };
        let own = [
            ("target", self.target.clone()),
            ("link", self.link.clone()),
            ("unit", self.unit.to_string()),
            ("profile", self.profile.clone().unwrap_or_else(|| "none".to_owned())),
            ("permissions", permissions),
        ];
        let own = own.into_iter().chain(self.config.clone().map(|config| ("config", config)));
        let selection =
            |some: &Selection| format!("{}, which left out {}", some.options(), counted(some.left_out, "case"));
        let own = own.chain(self.selection.as_ref().map(|some| ("selection", selection(some))));
        let mut facts: Vec<_> = own.map(|(name, value)| Fact { name: name.to_owned(), value }).collect();
        for (key, value) in &self.meta {
            let name = if facts.iter().any(|fact| fact.name == *key) { format!("meta.{key}") } else { key.clone() };
            facts.push(Fact { name, value: value.clone() });
        }
        facts
    }
}
