//! Finding the settings under which a device answers: baud rate, format, framing and unit, the likely ones first.

use std::num::NonZeroU32;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use mbspec_gate::is_harmless_id;
use mbspec_link::target::{Medium, Target};
use mbspec_oracle::Outcome;
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_wire::frame::MBAP_LEN;
use mbspec_wire::line::Line;
use mbspec_wire::{Exception, Framing};

use super::Survey;
use super::eavesdrop::{self, Talker};
use crate::config::Options;
use crate::error::Error;
use crate::events::{Event, Events};
use crate::master::{Master, Stop, after_bad_frame};
use crate::run::start;
use crate::session::Wait;

/// A reply that breaks these is still a frame.
const ECHOES: [Rule; 4] = [Rule::TCP_TID_ECHO, Rule::TCP_UNIT_ECHO, Rule::SER_ADDR_ECHO, Rule::PDU_FC_ECHO];

const BAUD_RATES: [u32; 8] = [19_200, 9600, 38_400, 115_200, 57_600, 4800, 2400, 1200];
const RTU_FORMATS: [&str; 4] = ["8E1", "8N1", "8N2", "8O1"];
const ASCII_FORMATS: [&str; 5] = ["7E1", "8N1", "7N2", "7O1", "8E1"];

/// The wait for each try. A slower device's reply turns up in a later try, and names its unit.
const BRIEF: Duration = Duration::from_millis(100);

/// libmodbus takes whatever comes within 500 ms of another unit's request for that unit's reply, and loses step over it.
/// So the likelier lines get each unit a second time, after a rest.
const REST: Duration = Duration::from_millis(500);
const RESTED_ODDS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Setting {
    pub framing: Framing,
    pub line: Line,
    pub unit: u8,
    /// The quiet before the try.
    pub rest: Duration,
}

/// The framings and lines to try, each with how unlikely it is. What the user has stated stays as it is.
fn lines(options: &Options) -> Vec<(Framing, Line, usize)> {
    let Options { target, profile, .. } = options;
    let given = (target.framing, target.line(profile));
    let framings = match target.framing {
        Framing::Tcp => return vec![(given.0, given.1, 1)],
        Framing::Rtu => [Framing::Rtu, Framing::Ascii],
        Framing::Ascii => [Framing::Ascii, Framing::Rtu],
    };
    let (stated_baud, stated_format) = (target.baud.or(profile.serial.baud), target.format.or(profile.serial.format));
    // A tunnel has its own settings, and a pty keeps only its speed.
    let is_pty = matches!(&target.medium, Medium::Serial { path } if mbspec_link::os::is_pty(path));
    let bauds: Vec<_> = match stated_baud {
        None if target.is_serial_port() => BAUD_RATES.into_iter().filter_map(NonZeroU32::new).collect(),
        _ => vec![given.1.baud],
    };
    let mut lines = Vec::new();
    for (framing, framing_odds) in framings.into_iter().zip([1, 6]) {
        let usual: &[&str] = if framing == Framing::Rtu { &RTU_FORMATS } else { &ASCII_FORMATS };
        let usual = usual.iter().filter_map(|format| format.parse().ok()).take(if target.is_serial_port() && !is_pty {
            usize::MAX
        } else {
            1
        });
        let formats: Vec<_> = stated_format.map_or(usual.collect(), |format| vec![format]);
        for (format, format_odds) in formats
            .into_iter()
            .zip([1, 1, 4, 4, 6])
            .filter(|(format, _)| framing == Framing::Ascii || format.data_bits == 8)
        {
            let with_baud = |(baud, odds): (&NonZeroU32, usize)| {
                (framing, Line { baud: *baud, format }, framing_odds * format_odds * odds)
            };
            lines.extend(bauds.iter().zip([1, 1, 4, 4, 10, 10, 20, 20]).map(with_baud));
        }
    }
    lines
}

/// Every setting, the likeliest first.
pub(super) fn settings(options: &Options, survey: Survey) -> Vec<Setting> {
    let favourites: &[u8] = if options.target.framing.is_serial() { &[1, 247] } else { &[1, 255, 0] };
    let others = (2..=247).filter(|unit| !favourites.contains(unit));
    let units: Vec<u8> =
        if survey.knows_unit { vec![options.unit] } else { favourites.iter().copied().chain(others).collect() };
    let mut settings = Vec::new();
    for (framing, line, odds) in lines(options) {
        for (&unit, rank) in units.iter().zip(1..) {
            let setting = Setting { framing, line, unit, rest: Duration::ZERO };
            // A device that an earlier try has put out of step could take such a unit for a function.
            if framing.is_serial() && !is_harmless_id(unit.into()) {
                settings.push((odds * rank, Setting { rest: after_bad_frame(&options.profile), ..setting }));
                continue;
            }
            settings.push((odds * rank, setting));
            if framing == Framing::Rtu && odds <= RESTED_ODDS {
                settings.push((RESTED_ODDS * odds * rank, Setting { rest: REST, ..setting }));
            }
        }
    }
    settings.sort_by_key(|(odds, _)| *odds);
    let settings = settings.into_iter().map(|(_, setting)| setting);
    // A tunnel and Modbus TCP are easily taken for each other. A serial frame is no sound request to a TCP server, so it
    // is the last resort.
    let unit = if (1..=247).contains(&options.unit) { options.unit } else { 1 };
    let once =
        |framing| Setting { framing, line: Line::default_for(framing), unit, rest: after_bad_frame(&options.profile) };
    match (&options.target.medium, options.target.framing) {
        (Medium::Socket { .. }, Framing::Tcp) => settings.chain([Framing::Rtu, Framing::Ascii].map(once)).collect(),
        (Medium::Socket { .. }, _) => [once(Framing::Tcp)].into_iter().chain(settings).collect(),
        _ => settings.collect(),
    }
}

pub(super) fn lines_to_listen_on() -> impl Iterator<Item = Line> {
    let formats = eavesdrop::FORMATS.into_iter().filter_map(|format| format.parse().ok());
    let bauds = BAUD_RATES.into_iter().filter_map(NonZeroU32::new);
    bauds.flat_map(move |baud| formats.clone().map(move |format| Line { baud, format }))
}

/// Who else is talking on a serial port, if anyone is.
fn other_talker(options: &Options, interrupted: &AtomicBool, events: Events<'_>) -> Result<Option<Talker>, Stop> {
    let (Options { target, profile, unit, .. }, mut listens) = (options, 0);
    let listen = |line| {
        listens += 1;
        if listens == 2 {
            events(Event::Remark("Bytes come unasked. Listening to them under other settings takes up to 30 s."));
        }
        let options = with(options, Setting { framing: target.framing, line, unit: *unit, rest: Duration::ZERO });
        eavesdrop::listen(&mut Master::new(&options, interrupted).map_err(|error| Stop::Lost(error.to_string()))?)
    };
    if target.is_serial_port() {
        eavesdrop::identify(target.line(profile), lines_to_listen_on(), listen)
    } else {
        Ok(None)
    }
}

fn with(options: &Options, Setting { framing, line, unit, .. }: Setting) -> Options {
    let target = Target { framing, baud: Some(line.baud), format: Some(line.format), ..options.target.clone() };
    Options { target, unit, ..options.clone() }
}

fn meet<'a>(options: &Options, interrupted: &'a AtomicBool) -> Result<Result<Master<'a>, Stop>, Error> {
    let mut master = Master::new(options, interrupted)?;
    Ok(start::meet(&mut master, options, None).map(|()| master))
}

/// The unit that has answered one read, if any has. An error is the link's, and ends the search.
fn knock(master: &mut Master, rest: Duration, wait: Wait) -> Result<Option<u8>, Stop> {
    master.session.sleep(rest);
    let heard = master.probe(Purpose::Setup, wait)?.heard;
    let is_intact = heard.defects.iter().all(|defect| defect.is_wiring || ECHOES.contains(&defect.rule));
    let is_there = !matches!(heard.outcome, Outcome::Refused(Exception::NO_PATH | Exception::TARGET_SILENT));
    Ok((matches!(heard.outcome, Outcome::Normal | Outcome::Refused(_)) && is_intact && is_there)
        .then_some(heard.header.unit))
}

/// Whether a Modbus TCP server could take the master's serial read for a change, by the byte where its function lies.
fn may_mislead_tcp(master: &mut Master) -> bool {
    let read = master.stimulus(&master.unit.ask_probe());
    master.framing().is_serial() && read.bytes.get(MBAP_LEN).is_some_and(|code| !is_harmless_id((*code).into()))
}

/// A master that has made contact.
pub(super) fn find<'a>(
    options: &Options,
    survey: Survey,
    interrupted: &'a AtomicBool,
    events: Events<'_>,
) -> Result<Result<Master<'a>, Stop>, Error> {
    let settings = settings(options, survey);
    let mut first = Master::new(options, interrupted)?;
    let failure = match start::meet(&mut first, options, None) {
        Err(stop) if stop.loss().is_some() && !options.target.is_virtual() && first.session.has_connected() => stop,
        met => return Ok(met.map(|()| first)),
    };
    let has_replied = first.session.fastest_reply.is_some();
    drop(first);
    let why = match (other_talker(options, interrupted, events), failure) {
        (Err(stop), _) => return Ok(Err(stop)),
        (Ok(Some(master @ Talker::Master(..))), _) => return Ok(Err(Stop::Lost(master.in_words()))),
        (Ok(talker), Stop::Lost(why)) => talker.iter().fold(why, |why, talker| format!("{why} {}", talker.in_words())),
        (_, stop) => return Ok(Err(stop)),
    };
    // The search can take an hour, and the cause may be one that no setting mends.
    events(Event::Remark(&why));
    events(Event::Phase { name: "No answer yet, so other settings", steps: settings.len() as u64 });
    for setting in settings {
        events(Event::Step);
        // A TCP server gets its short wait too, and a new connection for each try. The other kind of link has only one try.
        let is_other_link = setting.framing.is_serial() != options.target.framing.is_serial();
        let (timeout, wait) = match is_other_link {
            true => (options.timeout, Wait::Full),
            false => (options.timeout.min(3 * BRIEF), Wait::Silence(BRIEF + setting.line.chars(20))),
        };
        let brief = Options { timeout, ..with(options, setting) };
        let mut master = Master::new(&brief, interrupted)?;
        if is_other_link && (has_replied || may_mislead_tcp(&mut master)) {
            continue;
        }
        let knocked = knock(&mut master, setting.rest, wait);
        drop(master);
        let unit = match knocked {
            Ok(Some(unit)) => unit,
            Ok(None) | Err(Stop::Skip(_)) => continue,
            // Bytes at a wrong speed can come without end.
            Err(Stop::Lost(_))
                if options.target.is_serial_port()
                    && Master::new(&brief, interrupted)?.session.link().connect(BRIEF).is_ok() =>
            {
                continue;
            }
            Err(stop) => return Ok(Err(stop)),
        };
        let found = with(options, Setting { unit, ..setting });
        match meet(&found, interrupted)? {
            Err(Stop::Lost(_)) => {}
            met => {
                events(Event::Remark(&format!("Unit {unit} answers: {}.", found.target.describe(&found.profile))));
                if is_other_link {
                    let tunnel =
                        if setting.framing.is_serial() { format!("{}+", setting.framing) } else { String::new() };
                    events(Event::Remark(&format!("So other commands need a target that begins with {tunnel}tcp://")));
                }
                return Ok(met);
            }
        }
    }
    Ok(Err(Stop::Lost(format!("no device answers under any of the usual settings. At first: {why}"))))
}
