//! What a result says about the conditions of its run.

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_gate::Permissions;
use mbspec_oracle::Gaps;
use mbspec_reports::{self as reports, CaseResult, LineTiming, Setup};
use mbspec_scenarios::Rule;
use mbspec_wire::Framing;

use crate::config::Options;
use crate::master::{Master, record};

pub(crate) fn reported_framing(framing: Framing) -> reports::Framing {
    match framing {
        Framing::Tcp => reports::Framing::Tcp,
        Framing::Rtu => reports::Framing::Rtu,
        Framing::Ascii => reports::Framing::Ascii,
    }
}

pub(super) fn of(master: &Master) -> Setup {
    let options = &master.options;
    let Options { target, profile, .. } = options;
    let allowed = if target.is_virtual() { Permissions::BOTH } else { options.allowed };
    let refusals = Some(master.session.refusals).filter(|count| *count > 0);
    let refusals =
        refusals.map(|count| format!("New connections that the target turned away, and took a moment later: {count}."));
    Setup {
        target: target.text.clone(),
        framing: reported_framing(target.framing),
        link: [target.describe(profile)]
            .into_iter()
            .chain(master.session.resolution.iter().map(ToString::to_string))
            .collect::<Vec<_>>()
            .join("; "),
        timing: line_timing(master),
        simulated: target.is_simulated(),
        unit: options.unit,
        profile: Some(profile.name.clone()).filter(|name| !name.is_empty()),
        identity: master.unit.identity.clone(),
        permissions: allowed.names().into_iter().map(str::to_owned).collect(),
        timeout_us: options.timeout.as_micros() as u64,
        strict: options.strict,
        notes: master.session.all_notes().into_iter().chain(refusals).collect(),
        output: options.guest.as_ref().map(|guest| guest.output()).filter(|output| !output.is_empty()),
        meta: options.meta.clone(),
        config: options.config.clone(),
        judging_revision: reports::JUDGING_REVISION,
        ..Setup::default()
    }
}

/// What a report needs to draw the line, once the link is known to keep its gaps.
fn line_timing(Master { session, unit, .. }: &Master) -> Option<LineTiming> {
    let (line, nanos) = (session.settings.line, |time: Duration| time.as_nanos() as u64);
    (session.resolution.is_some() && unit.oracle.setting.gaps != Gaps::Lost).then(|| LineTiming {
        character_ns: nanos(line.chars(1)),
        t15_ns: nanos(line.t15()),
        t35_ns: nanos(line.t35()),
        ascii_timeout_ns: nanos(unit.oracle.ascii_timeout()),
        uncertainty_ns: nanos(unit.oracle.setting.blur),
        paced: session.has_wire(),
        echo: session.hears_itself(),
    })
}

pub(super) fn cited_rules(cases: &[CaseResult]) -> BTreeMap<String, reports::RuleText> {
    let cited = cases
        .iter()
        .flat_map(|case| case.rules.iter().chain(&case.broken).chain(case.choices.iter().map(|choice| &choice.rule)));
    let text = |rule: Rule| reports::RuleText {
        level: record::level(rule.level()),
        section: rule.section().to_owned(),
        text: rule.text().to_owned(),
        source: rule.source(),
    };
    cited.filter_map(|id| Some((id.clone(), text(Rule::find(id)?)))).collect()
}
