use std::collections::{BTreeMap, HashMap};

use clap::{Args, ValueEnum};
use mbspec_reports::terminal::printable;
use mbspec_scenarios::scenario::Case;
use mbspec_scenarios::{Profile, Rule, bundled};
use mbspec_simulator::quirks::{Needs, Quirk, catalogue};
use mbspec_wire::Framing;

use super::{Exit, load_profile, print};
use crate::error::Error;
use crate::run::{Plan, Selection};

#[derive(Debug, Args)]
pub(super) struct ListArgs {
    /// What to list [default: all of it]
    topic: Option<Topic>,
    /// List the cases of this profile
    #[arg(long, value_name = "NAME|FILE", default_value = bundled::GENERIC)]
    profile: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Topic {
    Profiles,
    Cases,
    /// The rules, and how many cases test each
    Rules,
    /// What `serve --fault` and `sim:...?fault=` can switch on
    Faults,
}

pub(super) fn list(args: ListArgs) -> Result<Exit, Error> {
    let profile = load_profile(&args.profile)?;
    for topic in Topic::value_variants().iter().filter(|topic| args.topic.is_none_or(|wanted| wanted == **topic)) {
        let lines = match topic {
            Topic::Profiles => profiles()?,
            Topic::Cases => case_lines(&profile)?,
            Topic::Rules => rule_lines(&profile)?,
            Topic::Faults => fault_lines(),
        };
        let lines: String = lines.iter().map(|line| printable(line.trim_end()) + "\n").collect();
        print(&if args.topic.is_some() { lines } else { format!("{topic:?}\n\n{lines}\n") });
    }
    Ok(Exit::Passed)
}

fn profiles() -> Result<Vec<String>, Error> {
    let line = |name| Ok(format!("{name:<22} {}", load_profile(name)?.description.unwrap_or_default()));
    bundled::profile_names().into_iter().map(line).collect()
}

/// Every case of the profile by its id, with the links that it runs on.
fn cases(profile: &Profile) -> Result<BTreeMap<String, (Case, Vec<&'static str>)>, Error> {
    let mut cases = BTreeMap::new();
    for framing in profile.links.clone().unwrap_or(Framing::ALL.to_vec()) {
        for planned in Plan::new(Selection::default(), profile, framing, profile.unit.unwrap_or(1))?.draft {
            cases.entry(planned.case.id.clone()).or_insert((planned.case, Vec::new())).1.push(framing.name());
        }
    }
    Ok(cases)
}

fn case_lines(profile: &Profile) -> Result<Vec<String>, Error> {
    let line =
        |(id, (case, links)): (String, (Case, Vec<&str>))| format!("{id:<70} {:<14} {}", links.join(","), case.title);
    Ok(cases(profile)?.into_iter().map(line).collect())
}

fn rule_lines(profile: &Profile) -> Result<Vec<String>, Error> {
    let mut counts = HashMap::<Rule, usize>::new();
    for rule in cases(profile)?.values().flat_map(|(case, _)| case.rules.clone()) {
        *counts.entry(rule).or_default() += 1;
    }
    let from_specifications = || Rule::ALL.iter().filter(|rule| rule.is_from_specification());
    let mut lines: Vec<_> = from_specifications()
        .map(|rule| {
            let coverage = match (counts.get(rule), rule.manual()) {
                (Some(1), _) => "1 case".to_owned(),
                (Some(count), _) => format!("{count} cases"),
                (None, Some(why)) => format!("not automated: {why}"),
                (None, None) => "no case".to_owned(),
            };
            format!("{:<28} {:<7} {coverage}", rule, format!("{:?}", rule.level()).to_uppercase())
        })
        .collect();
    let (covered, others): (Vec<&Rule>, Vec<_>) = from_specifications().partition(|rule| counts.contains_key(rule));
    let manual = others.iter().filter(|rule| rule.manual().is_some()).count();
    let (all, covered, open) = (lines.len(), covered.len(), others.len() - manual);
    lines.push(format!(
        "Of {all} rules, {covered} have cases, {manual} cannot be automated from outside and {open} have no case."
    ));
    Ok(lines)
}

fn fault_lines() -> Vec<String> {
    let line = |quirk: Quirk| {
        let links: Vec<_> = quirk.links.iter().map(|link| link.name()).collect();
        let Needs { profile, profile_lines, baud, unclaimed } = quirk.needs;
        let needs = [
            profile.map(|name| format!("--profile {name}")),
            profile_lines.map(|lines| format!("{lines} in the profile")),
            (!unclaimed.is_empty()).then(|| format!("a profile without the functions {unclaimed:?}")),
            baud.map(|baud| format!("{baud} baud")),
        ];
        let needs: String = needs.into_iter().flatten().map(|need| format!(". Needs {need}")).collect();
        let kind = if quirk.is_legal { "legal" } else { "breaks" };
        format!("{:<40} {kind:<6} {:<26} {:<14} {}{needs}", quirk.name, quirk.rule, links.join(","), quirk.about)
    };
    catalogue().into_iter().map(line).collect()
}
