//! The rule catalogue: what a Modbus server can be held to, by stable id.

use std::collections::HashMap;
use std::sync::LazyLock;

use serde::Deserialize;

use crate::{FileError, bundled};

/// How binding a rule is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Level {
    /// Breaking it fails.
    Must,
    /// Breaking it warns.
    Should,
    /// The specifications leave it open. The report records what the device chose.
    Open,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    pub id: String,
    pub level: Level,
    #[serde(skip)]
    pub section: String,
    source: String,
    pub text: String,
    /// Why no program can test the rule from outside, if that is so.
    pub manual: Option<String>,
}

impl Rule {
    /// The other rules hold a device to its profile and to scenarios.
    pub fn is_from_specification(&self) -> bool {
        self.section != "Profile and scenario"
    }

    /// The documents and sections that the rule rests on, by their titles.
    pub fn source(&self) -> String {
        [
            ("APP", "Modbus Application Protocol V1.1b3,"),
            ("SER", "Modbus over Serial Line V1.02,"),
            ("TCP", "Modbus Messaging on TCP/IP V1.0b,"),
            ("SEC", "Modbus/TCP Security v36,"),
        ]
        .iter()
        .fold(self.source.clone(), |source, (short, title)| source.replace(&format!("{short} "), &format!("{title} ")))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    section: String,
    rule: Vec<Rule>,
}

fn load() -> Result<Vec<Rule>, FileError> {
    let mut rules = Vec::new();
    for source in bundled::rule_files() {
        let Section { section, rule } = source.deserialize()?;
        rules.extend(rule.into_iter().map(|rule| Rule { section: section.clone(), ..rule }));
    }
    Ok(rules)
}

/// Every rule, in the order of the catalogue.
pub fn all() -> &'static [Rule] {
    // The files are built in, and a test shows that they load.
    static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| load().unwrap_or_default());
    &RULES
}

pub fn find(id: &str) -> Option<&'static Rule> {
    static BY_ID: LazyLock<HashMap<&str, &Rule>> =
        LazyLock::new(|| all().iter().map(|rule| (rule.id.as_str(), rule)).collect());
    BY_ID.get(id).copied()
}

pub(crate) fn ids() -> Vec<&'static str> {
    all().iter().map(|rule| rule.id.as_str()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_catalogue_loads_and_each_id_stands_once() {
        let rules = load().unwrap();
        assert!(rules.iter().all(|rule| find(&rule.id) == Some(rule)));
        let from_specifications =
            |level| rules.iter().filter(|rule| rule.level == level && rule.is_from_specification()).count();
        assert_eq!([Level::Must, Level::Should, Level::Open].map(from_specifications), [199, 57, 80]);
    }
}
