//! The checks that need logic, and so cannot be written as steps.

mod fnio_layout;
mod identity;

use mbspec_scenarios::scenario::Procedure;

use super::tester::{Stop, Tester};

impl Tester<'_> {
    pub(super) fn run_procedure(&mut self, procedure: Procedure) -> Result<(), Stop> {
        match procedure {
            Procedure::Identity => self.check_identity(),
            Procedure::FnioLayout => self.check_fnio_layout(),
        }
    }
}
