//! What the present case asks of its steps.

use mbspec_gate::Author;
use mbspec_scenarios::rules::{Level, Rule};
use mbspec_scenarios::scenario::Ask;

use super::late_findings::WHOLE_RUN;

#[derive(Debug, Clone)]
pub(crate) struct PresentCase {
    pub id: String,
    /// The case has no procedure, so each of its stimuli can be repeated alone.
    pub is_of_steps: bool,
    /// A step of the present round has not gone as planned.
    pub is_derailed: bool,
    /// How many connections had been opened when it began.
    pub connects: u32,
    pub author: Author,
    /// A step's `opt_in` counts: the user wrote it.
    pub may_opt_in: bool,
    /// The user has asked for the connections of a load on the command line, which is permission enough.
    pub may_open_many: bool,
    pub rules: Vec<Rule>,
    /// The case does not apply to a device that lacks this function.
    pub function: Option<u8>,
    /// The case presumes a state that this device cannot be put into, so its expectations are loosened.
    pub is_relaxed: bool,
    /// Its steps are random ones, so none is repeated, and none builds on another.
    pub is_exploring: bool,
}

impl Default for PresentCase {
    fn default() -> Self {
        Self {
            id: WHOLE_RUN.to_owned(),
            is_of_steps: true,
            is_derailed: false,
            connects: 0,
            author: Author::Specification,
            may_opt_in: false,
            may_open_many: false,
            rules: Vec::new(),
            function: None,
            is_relaxed: false,
            is_exploring: false,
        }
    }
}

impl PresentCase {
    pub fn cites(&self, rule: Rule) -> bool {
        self.rules.contains(&rule)
    }

    /// Whether it was written from the specifications, for any device.
    pub fn is_generic(&self) -> bool {
        self.author == Author::Specification
    }

    pub fn author_of(&self, ask: &Ask) -> Author {
        if ask.opt_in && self.may_opt_in { Author::OptingIn } else { self.author }
    }

    /// The rule that a step's own expectation stands for. `suspected` is the one that the oracle would name.
    pub fn rule_of(&self, ask: &Ask, suspected: Option<Rule>) -> Rule {
        let binding = || ask.rule.iter().chain(&self.rules).copied().filter(|rule| rule.level() != Level::Open);
        let agreed = binding().find(|rule| ask.rule.is_none() && Some(*rule) == suspected);
        agreed.or(binding().next()).unwrap_or(Rule::CASE_EXPECT)
    }
}
