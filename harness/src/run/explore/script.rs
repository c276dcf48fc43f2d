//! A step of an exploration, and a sequence of them as a scenario file.

use std::fmt;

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
        writeln!(f, "\n[[case.step]]\nsend.pdu = \"{}\"", Hex(&self.pdu))?;
        if let Some(transaction) = self.transaction {
            writeln!(f, "tamper.transaction = {transaction:#06X}")?;
        }
        let word = |checksum| match checksum {
            Checksum::Wrong => "wrong",
            Checksum::Swapped => "swapped",
            Checksum::Zero => "zero",
        };
        self.checksum.map_or(Ok(()), |checksum| writeln!(f, "tamper.checksum = \"{}\"", word(checksum)))
    }
}

pub(super) fn case_id(rule: &str) -> String {
    format!("explore/{rule}")
}

/// The steps expect nothing, so the oracle judges them as it did in the exploration.
pub(super) fn scenario(steps: &[Step], rule: &str, framing: Framing, seed: u64) -> String {
    let head = format!(
        "format = 1\n\n[[case]]\nid = \"{}\"\ntitle = \"A random sequence keeps to {rule}\"\n\
         source = \"mbspec explore --seed {seed}\"\nlinks = [\"{}\"]\n",
        case_id(rule),
        framing.name()
    );
    steps.iter().fold(head, |text, step| text + &step.to_string())
}
