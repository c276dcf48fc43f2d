//! A step of an exploration, and a sequence of them as a scenario file.

use std::fmt;

use mbspec_scenarios::TomlText;
use mbspec_scenarios::scenario::{Ask, Checksum, Tamper};
use mbspec_wire::{Framing, Hex};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Step {
    /// Never empty.
    pub pdu: Vec<u8>,
    pub transaction: Option<u16>,
    pub checksum: Option<Checksum>,
}

impl Step {
    pub fn ask(&self) -> Ask {
        let tamper = Tamper { transaction: self.transaction, checksum: self.checksum, ..Tamper::default() };
        Ask { tamper, ..Ask::pdu(self.pdu.clone()) }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = TomlText::default();
        out.item("case.step").text("send.pdu", Hex(&self.pdu));
        if let Some(transaction) = self.transaction {
            out.hex("tamper.transaction", transaction);
        }
        if let Some(checksum) = self.checksum {
            let word = match checksum {
                Checksum::Wrong => "wrong",
                Checksum::Swapped => "swapped",
                Checksum::Zero => "zero",
            };
            out.text("tamper.checksum", word);
        }
        f.write_str(&out.finish())
    }
}

pub(super) fn case_id(rule: &str) -> String {
    format!("explore/{rule}")
}

/// The steps expect nothing, so the oracle judges them as it did in the exploration.
pub(super) fn scenario(steps: &[Step], rule: &str, framing: Framing, seed: u64) -> String {
    let mut out = TomlText::default();
    out.value("format", 1).item("case").text("id", case_id(rule));
    out.text("title", format_args!("A random sequence keeps to {rule}"));
    out.text("source", format_args!("mbspec explore --seed {seed}")).value("links", [framing.name()]);
    steps.iter().fold(out.finish(), |text, step| text + &step.to_string())
}
