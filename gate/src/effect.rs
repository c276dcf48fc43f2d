//! What one request could do to a device, and so what it needs.

use mbspec_oracle::{spans, written_spans};
use mbspec_scenarios::Pattern;
use mbspec_scenarios::profile::{Access, Extent, Hazard, Mapping};
use mbspec_wire::function::*;
use mbspec_wire::{BROADCAST, Request, Span, Table, word_at};

use super::readings::Reading;
use super::{Author, Gate, Need, Permissions, Refusal};

/// Unassigned today, but they programmed and reset older controllers.
const LEGACY_PROGRAMMING: [u8; 2] = [18, 19];

const CHANGING_DIAGNOSTICS: [u16; 5] = [
    diagnostic::RESTART,
    diagnostic::SET_DELIMITER,
    diagnostic::LISTEN_ONLY,
    diagnostic::CLEAR_COUNTERS,
    diagnostic::CLEAR_OVERRUNS,
];

/// The data of a restart that resets some devices to their factory settings.
const FACTORY_RESET: u16 = 0x55AA;

/// Whether bytes found at a wrong offset could change the device. A write needs at least an address.
pub(super) fn is_harmful(pdu: &[u8]) -> bool {
    word_at(pdu, 1)
        .is_some_and(|word| is_write(pdu[0]) || pdu[0] == DIAGNOSTICS && CHANGING_DIAGNOSTICS.contains(&word))
}

fn is_vendors(pdu: &[u8]) -> bool {
    let code = pdu[0] & !EXCEPTION_FLAG;
    match code {
        _ if is_user_defined(code) || is_reserved(code) || LEGACY_PROGRAMMING.contains(&code) => true,
        // A device that drops the high bit would run these, and nobody knows with what effect.
        _ if code != pdu[0] => is_write(code) || matches!(code, DIAGNOSTICS | ENCAPSULATED),
        DIAGNOSTICS => word_at(pdu, 1).is_some_and(|sub| {
            !diagnostic::is_defined(sub) || sub == diagnostic::RESTART && word_at(pdu, 3) == Some(FACTORY_RESET)
        }),
        ENCAPSULATED => pdu.get(1).is_some_and(|interface| *interface != MEI_DEVICE_ID),
        _ => false,
    }
}

fn is_hit(hazard: &Hazard, pdu: &[u8]) -> bool {
    let opens_with = |pattern: &Pattern| Pattern { open_ended: true, ..pattern.clone() }.matches(pdu);
    let is_written = written_spans(pdu).is_some_and(|(table, spans)| {
        let range = if table.holds_bits() { hazard.coils } else { hazard.holding };
        range.is_some_and(|[first, last]| spans.iter().any(|span| span.start <= last && span.end() > first.into()))
    });
    is_written || hazard.pdu.as_ref().is_some_and(opens_with)
}

impl Gate {
    pub(super) fn need_of(&self, request: &Reading, author: Author) -> Result<Need, Refusal> {
        let pdu = &request.pdu[..];
        let hazard = self.profile.hazards.iter().find(|hazard| is_hit(hazard, pdu));
        let need = if hazard.is_some() || is_vendors(pdu) {
            self.need_of_risk(pdu, hazard, author)?
        } else if is_write(pdu[0]) {
            self.need_of_write(pdu, author)?.and(self.need_of_read(pdu, author)?)
        } else if pdu[0] == DIAGNOSTICS {
            need_of_diagnostic(pdu)
        } else {
            self.need_of_read(pdu, author)?
        };
        Ok(match request.unit {
            _ if need.permissions == Permissions::NONE || request.unit == self.unit => need,
            BROADCAST => Need::new(Permissions::BOTH, "it reaches every device on the line"),
            _ => Need::new(Permissions::BOTH, "it could change another unit"),
        })
    }

    fn need_of_risk(&self, pdu: &[u8], hazard: Option<&Hazard>, author: Author) -> Result<Need, Refusal> {
        let opt_in = self.profile.opt_ins.iter().find(|opt_in| opt_in.pdu.matches(pdu));
        let because = if hazard.is_some() {
            "the profile names it as a hazard"
        } else {
            "it is a vendor's or a reserved request"
        };
        match (opt_in, hazard) {
            (_, Some(hazard)) if author == Author::Specification => Err(Refusal::always(hazard.reason.clone())),
            (Some(opt_in), None) if opt_in.reads_only => Ok(Need::new(Permissions::DISRUPTIVE, because)),
            _ if self.is_virtual || opt_in.is_some() || author == Author::OptingIn => {
                Ok(Need::new(Permissions::BOTH, because))
            }
            _ => Err(Refusal {
                reason: hazard.map_or(because.to_owned(), |hazard| format!("a hazard: {}", hazard.reason)),
                unlock: Some("run it on a sim: target, or opt in to that very request".to_owned()),
            }),
        }
    }

    fn need_of_read(&self, pdu: &[u8], author: Author) -> Result<Need, Refusal> {
        const BECAUSE: &str = "it reads a block that a read changes";
        let code = pdu[0] & !EXCEPTION_FLAG;
        let table = match code {
            READ_COILS..=READ_INPUT | READ_WRITE => Table::of(code),
            READ_FIFO => Some(Table::Holding),
            _ => None,
        };
        let Some(table) = table else { return Ok(Need::default()) };
        let count = if code == READ_FIFO { Some(1 + MAX_FIFO as u16) } else { word_at(pdu, 3) };
        // A device fills in missing fields from whatever its buffer holds.
        let reached = spans(word_at(pdu, 1).unwrap_or(0), count.map_or(usize::MAX, usize::from));
        match reached.iter().flat_map(|span| self.profile.blocks_in(table, *span)).any(|block| block.changed_by_read) {
            false => Ok(Need::default()),
            true if author == Author::Specification => Err(Refusal::always(BECAUSE)),
            true => Ok(Need::new(Permissions::BOTH, BECAUSE)),
        }
    }

    fn need_of_write(&self, pdu: &[u8], author: Author) -> Result<Need, Refusal> {
        let reach = match (pdu[0], written_spans(pdu)) {
            (WRITE_FILE, _) => self.reach_in_files(pdu),
            (code, Some((table, spans))) => {
                // A common fault writes the spare bits of the last byte too.
                let padded = spans.last().filter(|_| code == WRITE_COILS && author == Author::Specification);
                let beyond =
                    padded.map(|span| Span::new(span.end() as u16, word_at(pdu, 3).unwrap_or(0).wrapping_neg() % 8));
                let spills = beyond.is_some_and(|span| span.quantity > 0 && self.reach(table, span) == Reach::Live);
                spans
                    .iter()
                    .map(|span| self.reach(table, *span))
                    .chain(spills.then_some(Reach::Live))
                    .max()
                    .unwrap_or(Reach::Live)
            }
            (_, None) => Reach::Anywhere,
        };
        let has_live_data = self
            .profile
            .blocks()
            .iter()
            .map(|block| block.access)
            .chain(self.profile.files.iter().map(|file| file.access))
            .any(|access| access == Access::Write);
        let is_all_plain = self.profile.map == Extent::Complete && !has_live_data;
        match reach {
            Reach::Scratch => Ok(Need::new(Permissions::WRITES, "it writes to the device")),
            Reach::Unmapped if is_all_plain => Ok(Need::new(Permissions::WRITES, "it writes to the device")),
            Reach::Unmapped => {
                Ok(Need::new(Permissions::BOTH, "it writes to unmapped addresses of a device with live data"))
            }
            Reach::Anywhere if is_all_plain => {
                Ok(Need::new(Permissions::BOTH, "it is a write without a whole address"))
            }
            _ if author == Author::Specification => Err(Refusal::always("it could write outside the scratch blocks")),
            Reach::Live | Reach::Anywhere => Ok(Need::new(Permissions::BOTH, "it writes outside the scratch blocks")),
        }
    }

    fn reach(&self, table: Table, span: Span) -> Reach {
        let is_scratch = self.profile.blocks_in(table, span).iter().all(|block| block.access == Access::Scratch);
        match self.profile.mapping(table, span) {
            Mapping::Mapped if is_scratch => Reach::Scratch,
            Mapping::Unmapped if is_scratch => Reach::Unmapped,
            _ => Reach::Live,
        }
    }

    fn reach_in_files(&self, pdu: &[u8]) -> Reach {
        let Ok(Request::WriteFile(groups)) = Request::parse(pdu) else { return Reach::Anywhere };
        let reach = |group: mbspec_wire::request::FileGroup<'_>| match self.profile.file(group.file) {
            Some(file) if file.access != Access::Scratch => Reach::Live,
            Some(file) if group.records.end() <= file.records.get().into() => Reach::Scratch,
            _ if self.profile.map == Extent::Complete => Reach::Unmapped,
            _ => Reach::Live,
        };
        groups.map(reach).max().unwrap_or(Reach::Anywhere)
    }
}

/// What a write can touch, from the mildest to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    Scratch,
    Unmapped,
    /// Data that is not scratch, or that the profile does not describe.
    Live,
    /// Its fields are incomplete.
    Anywhere,
}

fn need_of_diagnostic(pdu: &[u8]) -> Need {
    match (word_at(pdu, 1), word_at(pdu, 3)) {
        (Some(diagnostic::LOOPBACK), _) => Need::default(),
        (Some(sub), Some(0)) if !CHANGING_DIAGNOSTICS.contains(&sub) => Need::default(),
        (Some(_), Some(_)) => Need::new(Permissions::DISRUPTIVE, "it restarts, silences or resets the device"),
        _ => Need::new(Permissions::BOTH, "it is a diagnostic request without its fields"),
    }
}
