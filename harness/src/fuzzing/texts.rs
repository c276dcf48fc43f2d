use std::sync::LazyLock;

use mbspec_link::target::Target;
use mbspec_scenarios::load::{ErrorBudget, Items, Load, Stage};
use mbspec_scenarios::scenario::Subject;
use mbspec_scenarios::{FileError, Pattern, Pause, Profile, Scenario, Source, bundled, parse_number};
use mbspec_wire::line::{CharFormat, Line};
use mbspec_wire::{Framing, Table};

use super::PROFILES;

const FILE: &str = "any.toml";

/// It uses the names that a profile gives values to.
static READS: LazyLock<Scenario> = LazyLock::new(|| {
    let text = "[[case]]\nid = 'a'\nmatrix.function = [1, 3, 16, 23]\nblock = 'each'
        matrix.at = ['spot', 'last', 'past', 'before', 'unmapped', 'few', 'records', 'absent_file', 'fifo']
        step = [{ send.request = { address = 'at', quantity = 'most' } }]";
    Scenario::parse(Source::new(FILE, text)).unwrap()
});

/// What fits on one line: hex, numbers, times, items, targets and expressions. What prints must read back the same.
pub fn words(data: &[u8]) {
    let text = &*String::from_utf8_lossy(data);
    reads_back::<Pattern>(text);
    reads_back::<Items>(text);
    reads_back::<ErrorBudget>(text);
    reads_back::<CharFormat>(text);
    if let Some(number) = parse_number(text) {
        assert_eq!(parse_number(&number.to_string()), Some(number));
    }
    if let Ok(pause) = text.parse::<Pause>() {
        assert!(pause.on(Line::default_for(Framing::Rtu)).as_secs() <= 7 * 24 * 3600);
    }
    if let Ok(stage) = text.parse::<Stage>() {
        let rate = stage.rate;
        assert!(Load { stages: vec![stage], ..Load::default() }.check().is_err() || rate.is_finite());
    }
    if let Ok(target) = text.parse::<Target>() {
        let (profile, is_rtu) = (Profile::default(), target.framing == Framing::Rtu);
        assert!(!is_rtu || target.line(&profile).format.data_bits == 8);
        assert!(target.describe(&profile).starts_with("Modbus"));
    }
    let quoted = toml::Value::from(text);
    for key in ["request.address", "pdu", "rtu", "ascii", "tcp"] {
        let source = Source::new(FILE, format!("[[case]]\nid = 'a'\nstep = [{{ send.{key} = {quoted} }}]"));
        names_the_file(
            Scenario::parse(source).and_then(|scenario| scenario.cases(subject(&PROFILES[0], Framing::Rtu))),
        );
    }
}

/// Profiles, with their addresses and numbering, and scenarios. What loads must also be usable.
pub fn files(data: &[u8]) {
    static GENERIC: LazyLock<Profile> = LazyLock::new(|| bundled::profile(bundled::GENERIC).unwrap().unwrap());
    let source = Source::new(FILE, String::from_utf8_lossy(data));
    if let Some(profile) = names_the_file(Profile::parse(&source)) {
        assert!(profile.values.iter().all(|value| profile.place(value).is_ok_and(|place| !place.span.wraps())));
        names_the_file(READS.cases(subject(&profile, Framing::Tcp)));
        _ = mbspec_simulator::build(&profile, profile.unit.unwrap_or(1), &[]);
    } else if let Some(scenario) = names_the_file(Scenario::parse(source)) {
        for framing in Framing::ALL {
            names_the_file(scenario.cases(subject(&GENERIC, framing)));
        }
    }
}

fn reads_back<T: std::str::FromStr + ToString + PartialEq + std::fmt::Debug>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value));
    }
}

pub(super) fn subject(profile: &Profile, framing: Framing) -> Subject<'_> {
    Subject { profile, framing, unit: 1, probe: Table::Holding }
}

/// A refusal says where, and passes no control character on to the terminal.
fn names_the_file<T>(outcome: Result<T, FileError>) -> Option<T> {
    if let Err(message) = outcome.as_ref().map_err(FileError::to_string) {
        assert!(message.contains(FILE) && !message.contains(|c: char| c.is_control() && c != '\n'), "{message:?}");
    }
    outcome.ok()
}
