//! Finding out what an unknown device is, by reading alone.

mod discovery;
mod eavesdrop;
mod identification;
mod malformed;
mod map;
mod precautions;
mod profile_text;
mod reader;
mod samples;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mbspec_gate::Permissions;
use mbspec_reports::load::many;
use mbspec_scenarios::Profile;
use mbspec_wire::line::Line;
use mbspec_wire::{Framing, Span, Table};

use self::identification::Identification;
use self::malformed::Malformed;
use self::map::{Map, Run};
use self::reader::Reader;
use crate::config::Options;
use crate::error::Error;
use crate::events::{Event, Events};
use crate::master::{Master, Stop, contact, is_lost};
use crate::run::ending;

/// Unless told otherwise, every address is tried only if that takes no longer.
const AFFORDABLE: Duration = Duration::from_secs(240);

/// Values are read twice, this far apart, to see which change.
const WATCHED_FOR: Duration = Duration::from_millis(1500);
const MOST_WATCHING_READS: usize = 40;

/// The spaces before a comment at the end of a line.
const GAP: usize = 4;

const TABLES: [Table; 4] = [Table::Holding, Table::Input, Table::Coils, Table::Discrete];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// The addresses at which blocks usually lie.
    Quick,
    Full,
    /// Full, if the link is fast enough.
    Affordable,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Survey {
    pub depth: Depth,
    /// The user or a profile has named the unit, so no other is tried.
    pub knows_unit: bool,
}

#[derive(Debug)]
pub(crate) struct Probed {
    /// `None` if no device was found.
    pub profile: Option<String>,
    /// Why the probe did not come to its end.
    pub stop: Option<String>,
}

#[derive(Debug, Default)]
struct Findings {
    unit: u8,
    /// Only a serial port's.
    line: Option<(Framing, Line)>,
    functions: BTreeSet<u8>,
    identification: Identification,
    tables: BTreeMap<Table, TableFindings>,
    malformed: Malformed,
    is_exhaustive: bool,
    is_cut_short: bool,
}

#[derive(Debug, Default)]
struct TableFindings {
    map: Map,
    /// The most items that one read gets, where that is less than the protocol and the largest block allow.
    limit: Option<u16>,
    changing: BTreeSet<u16>,
    /// Some blocks were too long to be watched whole.
    is_partly_watched: bool,
}

pub(crate) fn probe(
    options: &Options,
    survey: Survey,
    interrupted: &AtomicBool,
    events: Events<'_>,
) -> Result<Probed, Error> {
    let options = Options { allowed: Permissions::NONE, ..options.clone() };
    Ok(match discovery::find(&options, survey, interrupted, events)? {
        Ok(master) => examine(master.telling(events), &options.profile, survey.depth),
        Err(stop) => Probed { profile: None, stop: Some(words_for(&stop)) },
    })
}

fn words_for(stop: &Stop) -> String {
    stop.loss().unwrap_or("the probe was interrupted.").to_owned()
}

fn examine(mut master: Master, given: &Profile, depth: Depth) -> Probed {
    let (settings, events) = (master.session.settings, master.events);
    let line = (settings.framing.is_serial() && master.options.target.is_serial_port())
        .then_some((settings.framing, settings.line));
    let mut findings = Findings { unit: master.unit.address(), line, ..Findings::default() };
    let mut reader = Reader::new(&mut master);
    let end = findings.gather(&mut reader, depth);
    findings.malformed = reader.malformed;
    if findings.malformed.passing > 0 {
        events(Event::Remark(&format!(
            "{} drew a malformed reply, and none when sent again. `mbspec load` shows how often that happens.",
            many(findings.malformed.passing, "request")
        )));
    }
    findings.is_cut_short = end.is_err();
    ending::leave(&mut master, is_lost(&end));
    master.session.all_notes().iter().for_each(|note| events(Event::Remark(note)));
    Probed { profile: Some(profile_text::of(&findings, given)), stop: end.err().as_ref().map(words_for) }
}

impl Findings {
    fn gather(&mut self, reader: &mut Reader<'_, '_>, depth: Depth) -> Result<(), Stop> {
        (reader.master.events)(Event::Phase { name: "Functions", steps: 12 });
        contact::find_rest(reader.master)?;
        for table in reader.tables_with_a_function(&TABLES)? {
            self.tables.insert(table, TableFindings { map: Map::new(table), ..TableFindings::default() });
        }
        self.identification = Identification::read(reader, &mut self.functions)?;

        (reader.master.events)(Event::Phase {
            name: "The usual addresses",
            steps: (self.tables.len() * samples::usual().len()) as u64,
        });
        for (table, found) in &mut self.tables {
            reader.search(*table, depth, |read| found.map.sample(read))?;
        }
        let remaining: u64 = self.tables.values().map(|found| found.map.reads_for_the_rest()).sum();
        let estimate = reader.pace().mul_f64(remaining as f64);
        if depth == Depth::Full || depth == Depth::Affordable && estimate <= AFFORDABLE {
            (reader.master.events)(Event::Phase { name: "Every other address", steps: remaining });
            for (table, found) in &mut self.tables {
                reader.search(*table, depth, |read| found.map.scan(read))?;
            }
            self.is_exhaustive = reader.malformed.given_up.is_empty();
        } else {
            let minutes = estimate.as_secs().div_ceil(60);
            (reader.master.events)(Event::Remark(&format!(
                "Only the usual addresses were tried. --full tries them all, in about {minutes} min."
            )));
        }

        (reader.master.events)(Event::Phase {
            name: "Limits, and values that change",
            steps: 2 * MOST_WATCHING_READS as u64,
        });
        for (table, found) in &mut self.tables {
            found.find_limit(reader, *table)?;
            found.map.confirm(found.limit, &mut |span| reader.is_readable(*table, span))?;
        }
        self.watch(reader)?;
        let has_function = |(table, found): (&Table, &TableFindings)| {
            (reader.is_served(*table) || !found.map.runs().is_empty()).then(|| table.read_function())
        };
        self.functions.extend(self.tables.iter().filter_map(has_function));
        Ok(())
    }

    fn watch(&mut self, reader: &mut Reader<'_, '_>) -> Result<(), Stop> {
        let mut first = Vec::new();
        for (table, found) in &mut self.tables {
            let spans = found.pieces(*table);
            found.is_partly_watched = spans.len() > MOST_WATCHING_READS;
            for span in spans.into_iter().take(MOST_WATCHING_READS) {
                first.push((*table, span, reader.items(*table, span)?));
            }
        }
        reader.master.listen_for(WATCHED_FOR, |_, _| {})?;
        for (table, span, before) in first {
            let now = reader.items(table, span)?;
            let changed =
                before.iter().zip(&now).filter(|(before, now)| before != now).map(|((address, _), _)| *address);
            self.tables.entry(table).or_default().changing.extend(changed);
        }
        Ok(())
    }
}

impl TableFindings {
    fn find_limit(&mut self, reader: &mut Reader<'_, '_>, table: Table) -> Result<(), Stop> {
        self.limit = self.map.join_if_read_singly();
        let Some(run) = self.map.runs().iter().max_by_key(|run| run.count).filter(|_| self.limit.is_none()) else {
            return Ok(());
        };
        let most = (u32::from(map::most_items(table)).min(run.count) as u16) / run.width;
        let (mut works, mut fails, mut next) = (1, most + 1, most);
        while next > works {
            *(if reader.is_readable(table, Span::new(run.start, next * run.width))? {
                &mut works
            } else {
                &mut fails
            }) = next;
            next = works.midpoint(fails);
        }
        self.limit = (works < most).then_some(works * run.width);
        Ok(())
    }

    /// The reads that cover the blocks: the first of each block, then the second of each, and so on.
    fn pieces(&self, table: Table) -> Vec<Span> {
        let most = self.limit.unwrap_or(map::most_items(table));
        let of_run = |run: &Run| {
            let (run, size) = (*run, u32::from((most / run.width).max(1) * run.width));
            (0..run.count.div_ceil(size)).map(move |index| {
                (index, Span::new(run.start + (index * size) as u16, size.min(run.count - index * size) as u16))
            })
        };
        let mut pieces: Vec<_> = self.map.runs().iter().flat_map(of_run).collect();
        pieces.sort_by_key(|(index, _)| *index);
        pieces.into_iter().map(|(_, span)| span).collect()
    }
}
