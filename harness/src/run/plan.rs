//! Which cases a run has, settled before anything is sent.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mbspec_reports as reports;
use mbspec_scenarios::scenario::{Ask, Case, Obstacle, Payload, Procedure, Step, Subject, Tamper};
use mbspec_scenarios::{FileError, Profile, Rule, Scenario, Source, bundled, nearest};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Framing, Request, Table};

use crate::config::is_named;
use crate::error::Error;
use crate::master::reads::probe_table;

#[derive(Debug, Clone, Default)]
pub(crate) struct Selection {
    /// These replace the bundled suites.
    pub scenarios: Vec<PathBuf>,
    pub filters: Vec<String>,
    pub skips: Vec<String>,
    pub only_loads: bool,
}

/// Where a case comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Specification,
    DeviceSuite,
    User,
    CommandLine,
}

#[derive(Debug, Clone)]
pub(crate) struct Planned {
    pub case: Case,
    pub origin: Origin,
    /// The identity check runs even if it is not selected, since writing depends on it.
    pub is_selected: bool,
}

impl Planned {
    pub fn checks_identity(&self) -> bool {
        self.case.rules.contains(&Rule::PROFILE_IDENTITY)
    }
}

pub(super) fn asks(steps: &[Step]) -> impl Iterator<Item = &Ask> {
    steps.iter().filter_map(|step| if let Step::Ask(ask) = step { Some(ask.as_ref()) } else { None })
}

#[derive(Debug)]
pub(crate) struct Plan {
    scenarios: Arc<[(Origin, Scenario)]>,
    /// The one case of the selection that is to run.
    only: Option<String>,
    /// One that the command line describes.
    own: Option<Case>,
    selection: Selection,
    framing: Framing,
    unit: u8,
    /// The cases as the profile alone gives them.
    pub draft: Vec<Planned>,
}

impl Plan {
    pub fn new(selection: Selection, profile: &Profile, framing: Framing, unit: u8) -> Result<Self, Error> {
        let mut scenarios = Vec::new();
        // The device's own suites are always loaded, for their identity checks.
        let own = profile.suites.iter().map(|suite| (Origin::DeviceSuite, suite.as_str()));
        let general = bundled::SPECIFICATION_SUITES.into_iter().filter(|_| selection.scenarios.is_empty());
        for (origin, suite) in own.chain(general.map(|suite| (Origin::Specification, suite))) {
            scenarios.extend(bundled::suite(suite)?.into_iter().map(|scenario| (origin, scenario)));
        }
        for path in &selection.scenarios {
            for file in Self::files_in(path)? {
                let source = Source::read(&file)?;
                // A folder of scenarios may hold its profile and its options too.
                if file == *path || !source.is_config() && !source.is_profile()? {
                    scenarios.push((Origin::User, Scenario::parse(source)?));
                }
            }
        }
        let mut plan =
            Self { scenarios: scenarios.into(), only: None, own: None, selection, framing, unit, draft: Vec::new() };
        plan.draft = plan.cases(profile, probe_table(profile))?;
        if !plan.draft.iter().any(|planned| planned.is_selected) {
            return Err(plan.nothing_selected(profile));
        }
        Ok(plan)
    }

    /// The device's identity checks, then `scenario` as if the user had it at `path`.
    pub fn around(
        path: &Path,
        scenario: Option<Scenario>,
        profile: &Profile,
        framing: Framing,
        unit: u8,
    ) -> Result<Self, Error> {
        let mut scenarios = Vec::new();
        for suite in &profile.suites {
            scenarios.extend(bundled::suite(suite)?.into_iter().map(|scenario| (Origin::DeviceSuite, scenario)));
        }
        scenarios.extend(scenario.map(|scenario| (Origin::User, scenario)));
        let selection = Selection { scenarios: vec![path.to_owned()], ..Selection::default() };
        let mut plan =
            Self { scenarios: scenarios.into(), only: None, own: None, selection, framing, unit, draft: Vec::new() };
        plan.draft = plan.cases(profile, probe_table(profile))?;
        Ok(plan)
    }

    /// The device's identity checks, then a case from the command line.
    pub fn of_case(case: Case, profile: &Profile, framing: Framing, unit: u8) -> Result<Self, Error> {
        let mut plan = Self { own: Some(case), ..Self::around(Path::new(""), None, profile, framing, unit)? };
        plan.draft = plan.cases(profile, probe_table(profile))?;
        Ok(plan)
    }

    /// The identity checks, and the case `id`.
    pub fn only(&self, id: &str) -> Self {
        let kept = self.draft.iter().filter(|planned| planned.case.id == id || planned.checks_identity());
        Self {
            scenarios: Arc::clone(&self.scenarios),
            only: Some(id.to_owned()),
            own: None,
            selection: self.selection.clone(),
            draft: kept.map(|planned| Planned { is_selected: planned.case.id == id, ..planned.clone() }).collect(),
            ..*self
        }
    }

    /// `path` itself, or the TOML files below it in the order of their names. A folder counts once, however many links
    /// lead to it.
    pub fn files_in(path: &Path) -> Result<Vec<PathBuf>, FileError> {
        // Links come last, so that a folder goes by its own name if it has one here.
        let (mut files, mut seen, mut pending) =
            (Vec::new(), HashSet::new(), BTreeSet::from([(false, path.to_owned())]));
        while let Some((_, next)) = pending.pop_first() {
            let unreadable = |error| FileError::about(&next.display().to_string(), format!("cannot be read: {error}"));
            if next.is_dir() {
                if seen.insert(next.canonicalize().map_err(unreadable)?) {
                    for entry in next.read_dir().map_err(unreadable)? {
                        let entry = entry.map_err(unreadable)?.path();
                        pending.insert((entry.is_symlink(), entry));
                    }
                }
            } else if next == path || next.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
                files.push(next);
            }
        }
        if files.is_empty() {
            return Err(FileError::about(&path.display().to_string(), "holds no .toml file. Check the path."));
        }
        files.sort();
        Ok(files)
    }

    fn all_cases(&self, profile: &Profile, probe: Table) -> Result<Vec<Planned>, Error> {
        let subject = Subject { profile, framing: self.framing, unit: self.unit, probe };
        let is_bundled = self.selection.scenarios.is_empty();
        let mut planned: Vec<_> = identity_case(profile)
            .map(|case| Planned { case, origin: Origin::DeviceSuite, is_selected: is_bundled })
            .into_iter()
            .collect();
        let mut locations = HashMap::new();
        for (origin, scenario) in self.scenarios.iter() {
            for case in scenario.cases(subject)? {
                if case.obstacle == Some(Obstacle::Link) && *origin != Origin::User {
                    continue;
                }
                if *origin != Origin::User && !is_bundled {
                    planned.push(Planned { case, origin: *origin, is_selected: false });
                    continue;
                }
                if let Some(other) = locations.insert(case.id.clone(), case.location.clone()) {
                    let Case { id, location, .. } = case;
                    return Err(Error::Usage(format!(
                        "the case id `{id}` is used at {other} and at {location}. Rename one."
                    )));
                }
                planned.push(Planned { case, origin: *origin, is_selected: true });
            }
        }
        planned.extend(self.own.clone().map(|case| Planned { case, origin: Origin::CommandLine, is_selected: true }));
        Ok(planned)
    }

    /// The cases to run, worked out for what is known of the device by now.
    pub(super) fn cases(&self, profile: &Profile, probe: Table) -> Result<Vec<Planned>, Error> {
        let Selection { filters, skips, only_loads, .. } = &self.selection;
        let mut cases = self.all_cases(profile, probe)?;
        for planned in &mut cases {
            let is_in = |patterns: &[String]| patterns.iter().any(|pattern| is_named(&planned.case.id, pattern));
            planned.is_selected &= (filters.is_empty() || is_in(filters)) && !is_in(skips);
            planned.is_selected &= self.only.as_ref().is_none_or(|id| *id == planned.case.id);
            planned.is_selected &= !only_loads || planned.case.load.is_some();
        }
        cases.retain(|planned| planned.is_selected || planned.checks_identity());
        cases.sort_by_key(|planned| !planned.checks_identity());
        Ok(cases)
    }

    /// The ids of the cases that the selection passes over.
    pub(super) fn left_out(&self, profile: &Profile) -> Result<Vec<String>, Error> {
        let selected: HashSet<_> =
            self.draft.iter().filter(|planned| planned.is_selected).map(|planned| &planned.case.id).collect();
        let all = self.all_cases(profile, probe_table(profile))?.into_iter().filter(|planned| planned.is_selected);
        Ok(all.map(|planned| planned.case.id).filter(|id| !selected.contains(id)).collect())
    }

    /// What `--filter` and `--skip` have made of the run, for its result. A test of a suite is one case in any event.
    pub(super) fn reported_selection(&self, profile: &Profile) -> Option<reports::Selection> {
        let Selection { filters, skips, .. } = self.selection.clone();
        if self.only.is_some() || filters.is_empty() && skips.is_empty() {
            return None;
        }
        // The same cases were worked out for the draft, so this does not fail.
        Some(reports::Selection { filters, skips, left_out: self.left_out(profile).ok()?.len() })
    }

    fn nothing_selected(&self, profile: &Profile) -> Error {
        let cases = self.all_cases(profile, probe_table(profile)).unwrap_or_default();
        let ids = || cases.iter().filter(|planned| planned.is_selected).map(|planned| planned.case.id.as_str());
        let groups = ids().flat_map(|id| id.match_indices('/').map(|(end, _)| &id[..end]).chain([id]));
        let unmatched = self.selection.filters.iter().find(|filter| !ids().any(|id| is_named(id, filter)));
        let advice = match unmatched.and_then(|filter| nearest(filter, groups)) {
            Some(nearest) => format!("Did you mean --filter {nearest}?"),
            None if self.selection.only_loads => "Give a case a [case.load] table.".to_owned(),
            None => "Compare --filter and --skip with `mbspec list cases`.".to_owned(),
        };
        Error::Usage(format!("no case is selected for a {} link. {advice}", self.framing))
    }

    /// Whether any case could gain from a look at the device's map.
    pub(super) fn needs_survey(&self) -> bool {
        let gains = |planned: &Planned| {
            planned.origin == Origin::Specification
                || matches!(planned.case.obstacle, Some(Obstacle::Profile { .. }))
                || planned.case.load.as_ref().is_some_and(|load| load.requests.is_empty())
        };
        self.draft.iter().any(gains)
    }

    /// The first plain read in the user's own scenarios, which the device is likely to answer.
    pub(super) fn first_read(&self) -> Option<Vec<u8>> {
        let cases = || self.draft.iter().filter(|planned| matches!(planned.origin, Origin::User | Origin::CommandLine));
        let requests = cases().flat_map(|planned| &planned.case.load).flat_map(|load| &load.requests);
        let of_a_load =
            requests.filter_map(|request| request.read).next().map(|read| read_pdu(read.table, read.span).to_vec());
        let of_a_step = cases().flat_map(|planned| planned.case.rounds.iter().flatten()).find_map(|step| {
            let Step::Ask(ask) = step else { return None };
            let (Payload::Pdu(pdu) | Payload::Frame(_, pdu)) = &ask.payload else { return None };
            let is_plain = ask.tamper == Tamper::default() && matches!(Request::parse(pdu), Ok(Request::Read { .. }));
            is_plain.then(|| pdu.clone())
        });
        of_a_step.or(of_a_load)
    }
}

fn identity_case(profile: &Profile) -> Option<Case> {
    profile.values.iter().any(|value| value.equals.is_some()).then(|| Case {
        id: "identity".to_owned(),
        title: format!("The device is a {}", profile.name),
        rules: vec![Rule::PROFILE_IDENTITY],
        location: format!("profile {}", profile.name),
        procedure: Some(Procedure::Identity),
        ..Case::default()
    })
}
