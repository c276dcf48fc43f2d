//! Keeping to the number of writes that the profile allows, for a memory that wears.

use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::{Table, function};

use super::case::skip;
use super::tester::{Stop, Tester};
use crate::gate::requests;

impl Tester<'_> {
    pub(super) fn writes_in(&self, stimulus: &Stimulus) -> usize {
        requests(self.framing(), stimulus).iter().any(|request| function::is_write(request.pdu[0])).into()
    }

    /// Whether `count` more writes leave enough of the profile's allowance to put everything back.
    pub(super) fn afford(&self, count: usize) -> Result<(), Stop> {
        let Some(most) = self.profile.limits.writes.filter(|_| count > 0) else { return Ok(()) };
        let restoring = |table| {
            let saved = self.originals.iter().filter(|((own, _), _)| *own == table);
            self.write_pdus(
                table,
                &saved.filter_map(|((_, address), value)| Some((*address, (*value)?))).collect::<Vec<_>>(),
            )
            .len()
        };
        let reserve = if self.is_tidying {
            0
        } else {
            restoring(Table::Coils) + restoring(Table::Holding) + self.file_originals.len()
        };
        if self.writes_sent + count + reserve <= most as usize {
            return Ok(());
        }
        Err(skip(
            format!("the profile allows {most} writes a run"),
            Some("raise `writes` under [limits], or select fewer cases"),
        ))
    }
}
