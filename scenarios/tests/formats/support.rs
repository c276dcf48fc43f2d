use mbspec_scenarios::scenario::{Ask, Case, Payload, Step, Subject};
use mbspec_scenarios::{FileError, Pattern, Profile, Scenario, Source, bundled};
use mbspec_wire::{Framing, Hex, Table};

pub fn profile(text: &str) -> Profile {
    Profile::parse(&Source::new("profile.toml", text)).unwrap_or_else(|error| panic!("{error}"))
}

pub fn generic() -> Profile {
    bundled::profile(bundled::GENERIC).unwrap().unwrap()
}

pub fn try_cases(text: &str, profile: &Profile, framing: Framing) -> Result<Vec<Case>, FileError> {
    let subject = Subject { profile, framing, unit: 17, probe: Table::Holding };
    Scenario::parse(Source::new("scenario.toml", text))?.cases(subject)
}

pub fn cases(text: &str, profile: &Profile, framing: Framing) -> Vec<Case> {
    try_cases(text, profile, framing).unwrap_or_else(|error| panic!("{error}"))
}

/// A scenario of one case, which has these keys beside its id.
pub fn one_case(keys: &str) -> String {
    format!("[[case]]\nid = 'a'\n{keys}")
}

/// Loads a file of either kind, as `mbspec check` does.
pub fn check(source: Source, profile: Option<&Profile>) -> Result<(), FileError> {
    if source.is_profile()? {
        Profile::parse(&source).map(drop)
    } else {
        Scenario::parse(source)?.check(profile).map(drop)
    }
}

pub fn asks(case: &Case) -> Vec<&Ask> {
    let steps = case.rounds.iter().flatten();
    steps.filter_map(|step| if let Step::Ask(ask) = step { Some(ask.as_ref()) } else { None }).collect()
}

pub fn bytes_of(ask: &Ask) -> String {
    let (Payload::Pdu(bytes) | Payload::Frame(_, bytes) | Payload::Raw(bytes)) = &ask.payload;
    Hex(bytes).to_string()
}

/// What the case sends over all its rounds, without framing.
pub fn sent(case: &Case) -> Vec<String> {
    asks(case).into_iter().map(bytes_of).collect()
}

pub fn pattern(text: &str) -> Pattern {
    text.parse().unwrap()
}
