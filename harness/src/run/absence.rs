//! Whether the target still serves, and if not, for how long it is away.

use std::time::Duration;

use mbspec_oracle::{Heard, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Tamper};
use mbspec_wire::Exception;

use super::tester::{Stop, Tester, Trial};
use super::timing::spell_time;
use crate::gate::Author;
use crate::session::Wait;

/// A server may need a moment to free a connection, or to get over a bad one.
pub(super) const MOMENT: Duration = Duration::from_millis(400);

const LEAST_PATIENCE: Duration = Duration::from_secs(3);
const MOST_PATIENCE: Duration = Duration::from_secs(30);
const LEAST_TRIES: u32 = 3;

/// What the run knows of the target's state.
#[derive(Debug, Default)]
pub(super) struct Health {
    /// What the probe drew at first contact. `None` until then.
    pub usual: Option<Outcome>,
    /// The most requests that the target has answered on one connection.
    pub most_answered: u32,
    /// The server has closed a connection in place of a reply, and has answered nothing since.
    pub hang_up: Option<HangUp>,
    /// Nothing has been sent since a probe showed that the target serves.
    pub is_confirmed: bool,
    /// How often the run has had to adapt to the target, which casts doubt on what it saw just before.
    pub upsets: u32,
    /// A loss that has ended a case, and has not been accounted for yet.
    pub loss: Option<Loss>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum HangUp {
    /// At a plain request on a busy connection.
    Causeless,
    Provoked,
}

/// How a probe fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sign {
    TurnedAway,
    Silence,
    Refusal(Exception),
}

/// A time in which the target served nothing.
#[derive(Debug, Clone)]
pub(super) struct Loss {
    pub sign: Sign,
    /// `None` if it has not come back.
    pub lasted: Option<Duration>,
    /// What has become of the child process, and a short form that tells one crash from another.
    pub exit_report: Option<(String, String)>,
}

/// The probe that was served, and how many went unanswered before it.
pub(super) struct Service {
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

impl Tester<'_> {
    /// An exception is a sign of life only from a device that has always given it, or whose state the user has changed.
    pub(super) fn serves(&self, heard: &Heard) -> bool {
        let is_changed = self.brief.author != Author::Specification || self.suspects.has_commanded();
        match heard.outcome {
            Outcome::Normal => true,
            Outcome::Refused(Exception(1..=3)) if is_changed => true,
            Outcome::Refused(_) => Some(heard.outcome) == self.health.usual,
            Outcome::Garbled => heard.resembles_a_reply,
            Outcome::Silence | Outcome::Closed => false,
        }
    }

    pub(super) fn confirm_alive(&mut self) -> Result<(), Stop> {
        self.expect_service().map(drop)
    }

    /// Probes until the target serves. If it has been away meanwhile, or stays away, that is a loss.
    pub(super) fn expect_service(&mut self) -> Result<Service, Stop> {
        let (began, hang_up) = (self.absent_since(), self.health.hang_up);
        let (served, misses) = self.await_service(began)?;
        let lasted = self.session.now() - began;
        let (trial, (sign, missed_at)) = match (served, misses.last) {
            (Some(trial), None) => return Ok(Service { trial, silences: 0 }),
            (Some(trial), Some(last)) => (trial, last),
            (None, _) if self.takes_only_small_ids()? => return self.expect_service(),
            (None, last) => {
                return Err(self.lose(last.map_or(Sign::Silence, |(sign, _)| sign), None, misses.link_error));
            }
        };
        let quiet = self.session.settings.quiet();
        // A server that has hung up for no reason has no reason to take its time either.
        let moment = if hang_up == Some(HangUp::Causeless) { MOMENT / 4 } else { MOMENT };
        let is_outage = match sign {
            Sign::TurnedAway => {
                missed_at >= moment + 2 * self.session.before_connect && !self.is_slow_to_free(lasted)?
            }
            _ if trial.observation.latency > Some(self.options.timeout) => false,
            Sign::Silence if hang_up.is_some() && !self.framing().is_serial() => !self.is_slow_to_free(lasted)?,
            // One lost request is no outage, and nor is the quiet that a serial receiver may need.
            Sign::Silence | Sign::Refusal(Exception::NO_PATH | Exception::TARGET_SILENT) => {
                misses.count > 1 && missed_at > quiet * 5 / 4
            }
            Sign::Refusal(_) => false,
        };
        if is_outage && self.suspects.has_just_commanded(began) {
            let note = "The target was away for a while after a step of the scenario that may have restarted it.";
            self.session.notes.insert(note.to_owned());
            self.oracle.begin_case();
        } else if is_outage {
            return Err(self.lose(sign, Some(lasted), None));
        } else if sign == Sign::TurnedAway {
            // It may have restarted, and lost its data.
            self.session.refusals += 1;
            self.oracle.forget_data();
        } else if let (Sign::Refusal(code), 2..) = (sign, misses.count) {
            self.session.notes.insert(format!("For a while the target answered valid reads with {code}."));
        }
        Ok(Service { trial, silences: if is_outage { 0 } else { misses.silences } })
    }

    /// When the target was last heard from or spoken to, but not before it can have been missed.
    fn absent_since(&self) -> Duration {
        let Self { session, .. } = self;
        session.last_activity().max(session.now().saturating_sub(2 * session.settings.timeout))
    }

    fn await_service(&mut self, began: Duration) -> Result<(Option<Trial>, Misses), Stop> {
        let patience = (10 * self.options.timeout).clamp(LEAST_PATIENCE, MOST_PATIENCE).max(self.options.wait_ready);
        let (mut misses, mut pause) = (Misses::default(), Duration::from_millis(10));
        loop {
            let wait = if misses.silences < 2 { Wait::Full } else { Wait::Long };
            let (sign, at) = match self.attempt(&Ask::pdu(self.probe.clone()), Purpose::FollowUp, Some(wait)) {
                Ok(trial) if self.serves(&trial.heard) => {
                    self.health.is_confirmed = true;
                    return Ok((Some(trial), misses));
                }
                Ok(Trial { heard, observation, .. }) => match heard.outcome {
                    Outcome::Refused(code) => (Sign::Refusal(code), observation.sent),
                    Outcome::Closed => (Sign::TurnedAway, observation.sent),
                    _ => (Sign::Silence, observation.sent),
                },
                Err(Stop::Lost(why)) if !self.session.is_connected() => {
                    misses.link_error = Some(why);
                    (Sign::TurnedAway, self.session.now())
                }
                Err(stop) => return Err(stop),
            };
            // The device may have acknowledged a new delimiter and kept the old, or have restarted since.
            if self.oracle.delimiter != b'\n' && misses.silences > 0 {
                (self.oracle.delimiter, misses) = (b'\n', Misses::default());
                continue;
            }
            misses.count += 1;
            misses.silences += u32::from(sign == Sign::Silence);
            misses.last = Some((sign, at.saturating_sub(began)));
            // A child that hangs is started anew sooner than it could be waited for.
            let is_hopeless =
                self.session.now() > began + patience || self.options.guest.is_some() && sign == Sign::Silence;
            if self.has_guest_ended() || misses.count >= LEAST_TRIES && is_hopeless {
                return Ok((None, misses));
            }
            if sign != Sign::Silence {
                self.session.sleep(pause);
                pause = (2 * pause).min(MOMENT / 2);
            }
        }
    }

    fn lose(&mut self, sign: Sign, lasted: Option<Duration>, link_error: Option<String>) -> Stop {
        let is_the_bench = sign == Sign::TurnedAway && !self.is_loss_the_targets();
        let why = match (sign, lasted, link_error) {
            (_, Some(lasted), _) => format!("it served nothing for about {}.", spell_time(lasted)),
            (Sign::TurnedAway, _, Some(error)) => error,
            (Sign::Refusal(code), ..) => {
                format!("it answers every valid read with {code}. Restart it, or check the device behind it.")
            }
            _ => "the device has stopped answering. Restart it.".to_owned(),
        };
        self.health.loss = (!is_the_bench).then(|| Loss { sign, lasted, exit_report: self.exit_report() });
        Stop::Lost(format!("the target was lost, so the remaining cases did not run: {why}"))
    }

    /// A serial port that fails is the bench's fault. A server that takes no connection any more has died, and so has a child.
    pub(super) fn is_loss_the_targets(&self) -> bool {
        !self.framing().is_serial() || self.options.guest.is_some()
    }

    /// The control for a refusal of connections: whether a plain read and a reconnect bring it about too.
    fn is_slow_to_free(&mut self, lasted: Duration) -> Result<bool, Stop> {
        for _ in 0..LEAST_TRIES {
            self.session.disconnect();
            let began = self.session.now();
            let (served, misses) = self.await_service(began)?;
            let took = self.session.now() - began;
            if served.is_some() && misses.count > 0 && 2 * took > lasted {
                self.session.before_connect += took;
                self.session.notes.insert(format!(
                    "The server needs about {} to free a connection, so the run waits that long before the next.",
                    spell_time(self.session.before_connect)
                ));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A server that keeps the id in one byte only seems to have died. If so, the run goes on with small ids.
    fn takes_only_small_ids(&mut self) -> Result<bool, Stop> {
        if self.framing().is_serial() || self.session.next_header().transaction <= 0xFF || self.has_guest_ended() {
            return Ok(false);
        }
        for (id, is_served) in [(0x0001, true), (0x0101, false), (0x0002, true)] {
            let tamper = Tamper { transaction: Some(id), ..Tamper::default() };
            match self.attempt(&Ask { tamper, ..Ask::pdu(self.probe.clone()) }, Purpose::FollowUp, Some(Wait::Full)) {
                Ok(trial) if self.serves(&trial.heard) == is_served => {}
                Ok(_) | Err(Stop::Lost(_)) => return Ok(false),
                Err(stop) => return Err(stop),
            }
        }
        let observed = "no reply under a transaction id above 00FF, though smaller ids are served";
        let evidence = self.session.transcript.iter().nth_back(1).cloned();
        self.late_findings.against_the_run(
            Violation::new(Rule::TCP_TID_ECHO, "a reply under any transaction id", observed),
            evidence,
        );
        self.session.transaction_mask = 0xFF;
        self.health.upsets += 1;
        Ok(true)
    }

    /// The control for a silence after more requests on one connection than ever before: whether any connection falls
    /// silent after `count`. If so, the run renews its connections in time.
    pub(super) fn is_used_up(&mut self, count: u32) -> Result<bool, Stop> {
        for _ in 0..2 {
            // This request more tells a count for each connection from one that runs on.
            self.confirm_alive()?;
            self.session.disconnect();
            self.confirm_alive()?;
            for earlier in 1..=count {
                let trial = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::FollowUp, Some(Wait::Full))?;
                if trial.observation.earlier != earlier
                    || (trial.heard.outcome == Outcome::Silence) != (earlier == count)
                {
                    return Ok(false);
                }
            }
        }
        let observed = match count {
            1 => "only the first request of each connection is answered".to_owned(),
            _ => format!("only the first {count} requests of each connection are answered"),
        };
        let violation = Violation::new(Rule::PDU_REPLY_ONE, "a reply to each request on a connection", &observed)
            .hint("From here on, the run has opened a new connection in time.");
        let violation = Violation { also: vec![Rule::TCP_KEEP_OPEN], cause: Some(observed), ..violation };
        self.late_findings.against_the_run(violation, self.session.transcript.last().cloned());
        self.session.most_requests = Some(count);
        Ok(true)
    }

    /// A device that has turned slow gets longer, or its late replies would spoil the exchanges that follow.
    pub(super) fn allow_for(&mut self, latency: Duration) {
        let longer = (latency * 3 / 2).min(4 * self.options.timeout);
        if self.health.usual.is_some()
            && latency > self.session.settings.timeout
            && longer > self.session.settings.timeout
        {
            self.session.settings.timeout = longer;
            self.health.upsets += 1;
            self.session.notes.insert("A reply came after the timeout, so the run has waited longer since.".to_owned());
        }
    }
}
