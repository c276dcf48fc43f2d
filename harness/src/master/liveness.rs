//! Whether the target still serves, and if not, for how long it is away.

use std::time::Duration;

use mbspec_oracle::{Heard, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_wire::{Exception, Framing, MAX_PDU};

use super::health::{HangUp, Loss, Sign};
use super::{Master, Stop, Trial};
use crate::events::spell_time;
use crate::session::Wait;

/// A server may need a moment to free a connection, or to get over a bad one.
pub(crate) const MOMENT: Duration = Duration::from_millis(400);

const LEAST_PATIENCE: Duration = Duration::from_secs(3);

const MOST_PATIENCE: Duration = Duration::from_secs(30);

const LEAST_TRIES: u32 = 3;

/// How often a silent device is tried with its other delimiter.
const MOST_SWITCHES: u32 = 3;

/// The probe that was served, and how many went unanswered before it.
pub(crate) struct Service {
    pub trial: Trial,
    pub silences: u32,
}

/// The probes that failed in a row.
#[derive(Default)]
struct Misses {
    count: u32,
    silences: u32,
    /// The last one: how it failed, and how long after the stimulus it was sent.
    last: Option<(Sign, Duration)>,
    link_error: Option<String>,
}

impl Master<'_> {
    /// An exception is a sign of life only from a device that has always given it, or whose state the user has changed.
    pub fn serves(&self, heard: &Heard) -> bool {
        let is_changed = !self.case.is_generic() || self.unit.suspects.has_commanded();
        match heard.outcome {
            Outcome::Normal => true,
            Outcome::Refused(Exception(1..=3)) if is_changed => true,
            Outcome::Refused(_) => Some(heard.outcome) == self.unit.health.usual,
            Outcome::Garbled => heard.resembles_a_reply,
            Outcome::Silence | Outcome::Closed => false,
        }
    }

    pub fn confirm_alive(&mut self) -> Result<(), Stop> {
        self.expect_service().map(drop)
    }

    /// Probes until the target serves. If it has been away meanwhile, or stays away, that is a loss.
    pub fn expect_service(&mut self) -> Result<Service, Stop> {
        let (began, hang_up) = (absent_since(self), self.unit.health.hang_up);
        let (served, misses) = await_service(self, began)?;
        let lasted = self.session.now() - began;
        let (trial, (sign, missed_at)) = match (served, misses.last) {
            (Some(trial), None) => return Ok(Service { trial, silences: 0 }),
            (Some(trial), Some(last)) => (trial, last),
            (None, _) if takes_only_small_ids(self)? => return self.expect_service(),
            (None, last) => {
                return Err(lose(self, last.map_or(Sign::Silence, |(sign, _)| sign), None, misses.link_error));
            }
        };
        let quiet = self.session.settings.quiet();
        // A server that has hung up for no reason has no reason to take its time either.
        let moment = if hang_up == Some(HangUp::Causeless) { MOMENT / 4 } else { MOMENT };
        let is_outage = match sign {
            Sign::TurnedAway => {
                missed_at >= moment + 2 * self.session.before_connect && !is_slow_to_free(self, lasted)?
            }
            _ if trial.observation.latency > Some(self.options.timeout) => false,
            Sign::Silence if hang_up.is_some() && !self.framing().is_serial() => !is_slow_to_free(self, lasted)?,
            // One lost request is no outage, and nor is the quiet that a serial receiver may need.
            Sign::Silence | Sign::Refusal(Exception::NO_PATH | Exception::TARGET_SILENT) => {
                misses.count as usize >= self.noise.tries(self.framing().frame_len(self.unit.probe.len()))
                    && missed_at > quiet * 5 / 4
            }
            Sign::Refusal(_) => false,
        };
        if is_outage && self.unit.suspects.has_just_commanded(began) {
            let note = "The target was away for a while after a step of the scenario that may have restarted it.";
            self.session.notes.insert(note.to_owned());
            self.unit.oracle.begin_case();
        } else if is_outage {
            return Err(lose(self, sign, Some(lasted), None));
        } else if sign == Sign::TurnedAway {
            // It may have restarted, and lost its data.
            self.session.refusals += 1;
            self.unit.oracle.forget_data();
        } else if let (Sign::Refusal(code), 2..) = (sign, misses.count) {
            self.session.notes.insert(format!("For a while the target answered valid reads with {code}."));
        }
        Ok(Service { trial, silences: if is_outage { 0 } else { misses.silences } })
    }

    /// A serial port that fails is the bench's fault. A server that takes no connection any more has died, and so has a child.
    pub fn is_loss_the_targets(&self) -> bool {
        !self.framing().is_serial() || self.options.guest.is_some()
    }
}

/// When the target was last heard from or spoken to, but not before it can have been missed.
fn absent_since(master: &Master) -> Duration {
    let session = &master.session;
    session.last_activity().max(session.now().saturating_sub(2 * session.settings.timeout))
}

fn await_service(master: &mut Master, began: Duration) -> Result<(Option<Trial>, Misses), Stop> {
    let patience = (10 * master.options.timeout).clamp(LEAST_PATIENCE, MOST_PATIENCE).max(master.options.wait_ready);
    let (mut misses, mut pause, mut switches) = (Misses::default(), Duration::from_millis(10), 0);
    loop {
        let is_overdue = master.session.now() > began + patience;
        let wait = if misses.silences < 2 || is_overdue { Wait::Full } else { Wait::Long };
        let (sign, at) = match master.probe(Purpose::FollowUp, wait) {
            Ok(trial) if master.serves(&trial.heard) => {
                master.unit.health.is_confirmed = true;
                return Ok((Some(trial), misses));
            }
            Ok(Trial { heard, observation, .. }) => match heard.outcome {
                Outcome::Refused(code) => (Sign::Refusal(code), observation.sent),
                Outcome::Closed => (Sign::TurnedAway, observation.sent),
                _ => (Sign::Silence, observation.sent),
            },
            Err(Stop::Lost(why)) if !master.session.is_connected() => {
                misses.link_error = Some(why);
                (Sign::TurnedAway, master.session.now())
            }
            Err(stop) => return Err(stop),
        };
        // A change of the delimiter, or its reply, may have been lost, or the device may have restarted since.
        if let Some(other) =
            master.unit.health.other_delimiter.filter(|_| misses.silences > 0 && switches < MOST_SWITCHES)
        {
            let delimiter = &mut master.unit.oracle.delimiter;
            (*delimiter, misses, switches) =
                (if *delimiter == b'\n' { other } else { b'\n' }, Misses::default(), switches + 1);
            continue;
        }
        misses.count += 1;
        misses.silences += u32::from(sign == Sign::Silence);
        misses.last = Some((sign, at.saturating_sub(began)));
        // A child that hangs is started anew sooner than it could be waited for.
        let is_hopeless = master.session.now() > began + patience && !may_be_starved(master, misses.silences)
            || master.options.guest.is_some() && sign == Sign::Silence;
        if master.has_guest_ended() || misses.count >= LEAST_TRIES && is_hopeless {
            return Ok((None, misses));
        }
        if sign != Sign::Silence {
            master.session.sleep(pause);
            pause = (2 * pause).min(MOMENT / 2);
        }
    }
}

/// An RTU receiver that has misread a length may wait for a whole frame's worth of bytes, however long they take.
fn may_be_starved(master: &Master, silences: u32) -> bool {
    let fed = silences as usize * Framing::Rtu.frame_len(master.unit.probe.len());
    let follows_an_odd_frame = master.unit.suspects.last().is_some_and(|last| !last.is_plain());
    master.framing() == Framing::Rtu && follows_an_odd_frame && (1..=Framing::Rtu.frame_len(MAX_PDU) + 8).contains(&fed)
}

fn lose(master: &mut Master, sign: Sign, lasted: Option<Duration>, link_error: Option<String>) -> Stop {
    let is_the_bench = sign == Sign::TurnedAway && !master.is_loss_the_targets();
    let why = match (sign, lasted, link_error) {
        (_, Some(lasted), _) => format!("it served nothing for about {}.", spell_time(lasted)),
        (Sign::TurnedAway, _, Some(error)) => error,
        (Sign::Refusal(code), ..) => {
            format!("it answers every valid read with {code}. Restart it, or check the device behind it.")
        }
        _ => "the device has stopped answering. Restart it.".to_owned(),
    };
    master.unit.health.loss = (!is_the_bench).then(|| Loss { sign, lasted, exit_report: exit_report(master) });
    Stop::Lost(format!("the target was lost, so the remaining cases did not run: {why}"))
}

/// The control for a refusal of connections: whether a plain read and a reconnect bring it about too.
fn is_slow_to_free(master: &mut Master, lasted: Duration) -> Result<bool, Stop> {
    for _ in 0..LEAST_TRIES {
        master.session.disconnect();
        let began = master.session.now();
        let (served, misses) = await_service(master, began)?;
        let took = master.session.now() - began;
        if served.is_some() && misses.count > 0 && 2 * took > lasted {
            master.session.before_connect += took;
            master.session.notes.insert(format!(
                "The server needs about {} to free a connection, so the run waits that long before the next.",
                spell_time(master.session.before_connect)
            ));
            return Ok(true);
        }
    }
    Ok(false)
}

/// A server that keeps the id in one byte only seems to have died. If so, the run goes on with small ids.
fn takes_only_small_ids(master: &mut Master) -> Result<bool, Stop> {
    if master.framing().is_serial() || master.next_header().transaction <= 0xFF || master.has_guest_ended() {
        return Ok(false);
    }
    for (id, is_served) in [(0x0001, true), (0x0101, false), (0x0002, true)] {
        let tamper = Tamper { transaction: Some(id), ..Tamper::default() };
        match master.attempt(&Ask { tamper, ..master.unit.ask_probe() }, Purpose::FollowUp, Some(Wait::Full)) {
            Ok(trial) if master.serves(&trial.heard) == is_served => {}
            Ok(_) | Err(Stop::Lost(_)) => return Ok(false),
            Err(stop) => return Err(stop),
        }
    }
    let observed = "no reply under a transaction id above 00FF, though smaller ids are served";
    let evidence = master.session.transcript.iter().nth_back(1).cloned();
    master
        .late_findings
        .against_the_run(Violation::new(Rule::TCP_TID_ECHO, "a reply under any transaction id", observed), evidence);
    master.session.transaction_mask = 0xFF;
    master.unit.health.upsets += 1;
    Ok(true)
}

/// What has become of the child, for the finding about its death, and what of that tells one crash from another.
fn exit_report(master: &Master) -> Option<(String, String)> {
    let guest = master.options.guest.as_ref()?;
    let state = match guest.exit() {
        Some(status) if status.success() && guest.address().is_some() => {
            "The firmware reset or shut down its machine.".to_owned()
        }
        Some(status) => format!("The process ended ({status})."),
        None => "The process still runs, so it hangs.".to_owned(),
    };
    let output = guest.last_words();
    // Addresses, times and counts differ from one crash to the next.
    let last_line = output.rsplit_once("\n").map_or("", |(_, line)| line).split_whitespace();
    let steady: Vec<_> = last_line.filter(|word| !word.contains(|c: char| c.is_ascii_digit())).collect();
    Some((
        format!("{state}{}", output.replace("\n  ", " | ")),
        format!("{state} {}", steady.join(" ")).trim_end().to_owned(),
    ))
}
