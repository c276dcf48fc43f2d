//! The rule catalogue: what a party to Modbus can be held to, by stable id. `build.rs` reads it from `rules/`.

use std::collections::HashMap;
use std::fmt;
use std::sync::LazyLock;

use mbspec_wire::Framing;

/// How binding a rule is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Breaking it fails.
    Must,
    /// Breaking it warns.
    Should,
    /// The specifications leave it open. The report records what the device chose.
    Open,
}

/// Who must keep a rule.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Party {
    Server,
    Client,
    Gateway,
}

/// What several rules have in common. A function has at most one rule for each, `ListenOnly` aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Aspect {
    /// The layout of a reply.
    Form,
    /// A reply that repeats its request.
    Echo,
    /// What a write stores.
    Effect,
    /// Which item each bit of a reply stands for.
    BitOrder,
    /// The spare bits of the last byte.
    Padding,
    /// The largest legal quantity is served.
    Largest,
    /// An illegal quantity is refused. Function 23 has two.
    Quantity,
    ReadQuantity,
    WriteQuantity,
    ByteCount,
    Value,
    Address,
    /// A range that runs past address 65535.
    Wrap,
    /// A file request that ends inside a group.
    Ragged,
    ReferenceType,
    /// The lengths that a file request may have.
    LengthRange,
    ListenOnly,
    /// What is sent is a sound frame.
    Frame,
    /// The longest legal frame is received.
    LongestFrame,
}

/// What sets a rule's findings apart when they are grouped, or held against a baseline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The profile was made for another device, which explains every other finding.
    Identity,
    /// A case has left the device dead.
    Crash,
    /// It names one mistake, whichever function that shows in. Other general rules, such as that a request gets a
    /// reply, name only a symptom.
    Root,
    /// Each case that breaks it has its own expectation, so it says nothing about another case.
    PerCase,
}

/// A silence on a serial line that is not a pause which a case makes itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Gap {
    BeforeReply,
    InReply,
    AfterReply,
}

struct Entry {
    id: &'static str,
    family: &'static str,
    level: Level,
    binds: Party,
    function: Option<u8>,
    aspect: Option<Aspect>,
    framing: Option<Framing>,
    role: Option<Role>,
    symptom_of: Option<Rule>,
    gap: Option<Gap>,
    section: &'static str,
    source: &'static str,
    text: &'static str,
    manual: Option<&'static str>,
}

macro_rules! catalogue {
    ($(#[$doc:meta] $name:ident => $entry:expr,)*) => {
        /// A rule of the catalogue. Its variants are spelt like the ids, so that a search finds both.
        #[allow(non_camel_case_types)]
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Rule { $(#[$doc] $name,)* }

        static ENTRIES: &[Entry] = &[$($entry,)*];

        impl Rule {
            /// In the order of the catalogue.
            pub const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

include!(concat!(env!("OUT_DIR"), "/rules.rs"));

impl Rule {
    fn entry(self) -> &'static Entry {
        &ENTRIES[self as usize]
    }

    /// The rule with this id.
    pub fn find(id: &str) -> Option<Self> {
        static BY_ID: LazyLock<HashMap<&str, Rule>> =
            LazyLock::new(|| Rule::ALL.iter().map(|rule| (rule.id(), *rule)).collect());
        BY_ID.get(id).copied()
    }

    /// The rule that a function has for one aspect, such as `PDU_FC03_QTY`.
    pub fn of(function: u8, aspect: Aspect) -> Option<Self> {
        static BY_FUNCTION: LazyLock<Vec<Vec<Rule>>> = LazyLock::new(|| {
            let of_function = |code| Rule::ALL.iter().copied().filter(|rule| rule.function() == Some(code)).collect();
            (0..=u8::MAX).map(of_function).collect()
        });
        BY_FUNCTION[usize::from(function)].iter().copied().find(|rule| rule.is(aspect))
    }

    pub fn id(self) -> &'static str {
        self.entry().id
    }

    /// The id without its function: `PDU-QTY` for `PDU-FC03-QTY`.
    pub fn family(self) -> &'static str {
        self.entry().family
    }

    pub fn level(self) -> Level {
        self.entry().level
    }

    pub fn binds(self) -> Party {
        self.entry().binds
    }

    /// The function code, if the rule is about one function.
    pub fn function(self) -> Option<u8> {
        self.entry().function
    }

    pub fn aspect(self) -> Option<Aspect> {
        self.entry().aspect
    }

    pub fn is(self, aspect: Aspect) -> bool {
        self.aspect() == Some(aspect)
    }

    /// Whether it demands that an illegal quantity be refused.
    pub fn limits_a_quantity(self) -> bool {
        matches!(self.aspect(), Some(Aspect::Quantity | Aspect::ReadQuantity | Aspect::WriteQuantity))
    }

    /// Whether both demand the same, if of different functions.
    pub fn is_like(self, other: Self) -> bool {
        self.family() == other.family() || self.limits_a_quantity() && other.limits_a_quantity()
    }

    /// The framing, if the rule is about one.
    pub fn framing(self) -> Option<Framing> {
        self.entry().framing
    }

    pub fn role(self) -> Option<Role> {
        self.entry().role
    }

    /// The rule whose violation would explain one of this rule. A device that serves frames with a wrong checksum also
    /// serves cut, split and glued ones, whatever its timers do.
    pub fn symptom_of(self) -> Option<Self> {
        self.entry().symptom_of
    }

    /// The gap whose length the rule is about.
    pub fn gap(self) -> Option<Gap> {
        self.entry().gap
    }

    pub fn section(self) -> &'static str {
        self.entry().section
    }

    pub fn text(self) -> &'static str {
        self.entry().text
    }

    /// Why no program can test the rule from outside, if that is so.
    pub fn manual(self) -> Option<&'static str> {
        self.entry().manual
    }

    /// The other rules hold a device to its profile and to scenarios.
    pub fn is_from_specification(self) -> bool {
        self.section() != Self::CASE_EXPECT.section()
    }

    /// The documents and sections that the rule rests on, by their titles.
    pub fn source(self) -> String {
        let titles = [
            ("APP", "Modbus Application Protocol V1.1b3,"),
            ("SER", "Modbus over Serial Line V1.02,"),
            ("TCP", "Modbus Messaging on TCP/IP V1.0b,"),
            ("SEC", "Modbus/TCP Security v36,"),
        ];
        let spell_out = |source: String, (short, title)| source.replace(&format!("{short} "), &format!("{title} "));
        titles.into_iter().fold(self.entry().source.to_owned(), spell_out)
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.id())
    }
}

pub(crate) fn ids() -> Vec<&'static str> {
    Rule::ALL.iter().map(|rule| rule.id()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_catalogue_has_every_rule_of_the_specifications() {
        let count =
            |level| Rule::ALL.iter().filter(|rule| rule.level() == level && rule.is_from_specification()).count();
        assert_eq!([Level::Must, Level::Should, Level::Open].map(count), [199, 57, 80]);
    }

    #[test]
    fn a_rule_is_found_by_its_id_and_by_its_function_and_aspect() {
        for rule in Rule::ALL.iter().copied() {
            assert_eq!(Rule::find(rule.id()), Some(rule));
            let named = rule.id().strip_prefix("PDU-FC").and_then(|rest| rest.get(..2)?.parse().ok());
            assert_eq!(rule.function(), named, "{rule}");
            if let Some((function, aspect)) =
                rule.function().zip(rule.aspect()).filter(|_| !rule.is(Aspect::ListenOnly))
            {
                assert_eq!(Rule::of(function, aspect), Some(rule));
            }
        }
    }
}
