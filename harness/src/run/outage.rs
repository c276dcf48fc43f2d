//! Finding the cause of a loss, by sending its suspects again where that is allowed.

use std::time::Duration;

use mbspec_oracle::{Delivery, Outcome, Prediction, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::function::DIAGNOSTICS;

use super::absence::{Loss, Sign};
use super::case::skip;
use super::suspects::{Kind, Suspect};
use super::tester::{Stop, Tester, Trial};
use super::timing::spell_time;
use crate::gate::Author;

/// A stimulus is the cause if the target is lost after this many repeats in a row.
const REPEATS: usize = 2;

/// How long a repeated stimulus gets to do its harm.
const LINGER: Duration = Duration::from_millis(500);

/// The run ends when the target has been lost so often with no proven cause, with and without leave to disrupt it.
const MOST_UNEXPLAINED: [u32; 2] = [10, 3];

pub(super) const SPARED: &str = "such a stimulus may have brought the target down";
const MANY_CONNECTIONS: u32 = 100;

const NO_STIMULUS: &str = "no single stimulus";

/// What is known of why the target was lost.
enum Cause {
    Proven(Suspect),
    Suspected(Suspect),
    /// Repeats have cleared every suspect. This one was the likeliest.
    Chance(Suspect),
}

impl Loss {
    fn violation(&self, after: &str, cause: String) -> Violation {
        let observed = match self.lasted {
            Some(lasted) => format!("after {after} it serves nothing for about {}", spell_time(lasted)),
            None => format!("after {after} it serves nothing any more"),
        };
        let (hint, crash) = self.exit_report.clone().unzip();
        let cause = Some(crash.into_iter().fold(cause, |cause, crash| format!("{cause}; {crash}")));
        Violation { hint, cause, ..Violation::new(Rule::TARGET_ALIVE, "the device goes on serving", observed) }
    }
}

impl Tester<'_> {
    /// Notes an exchange, in case the target is lost after it.
    pub(super) fn note_suspect(&mut self, ask: &Ask, stimulus: &Stimulus, purpose: Purpose, trial: &Trial) {
        let Trial { prediction, observation, heard, .. } = trial;
        if heard.outcome == Outcome::Normal && prediction.is_valid {
            self.suspects.on_served(observation.sent);
        }
        if purpose == Purpose::FollowUp || self.session.tape.is_some() {
            return;
        }
        let is_generated = self.brief.author == Author::Specification;
        if !is_generated && self.session.gate.needs(stimulus, Author::Specification).disruptive {
            self.suspects.on_command(observation.sent);
        }
        let changes_mode =
            prediction.sent.as_ref().is_some_and(|sent| matches!(sent.pdu[..], [DIAGNOSTICS, 0, 1 | 3 | 4, ..]));
        let is_bad_frame =
            self.framing().is_serial() && !matches!(prediction.delivery, Delivery::Served | Delivery::Broadcast);
        let is_owed = heard.outcome.is_missing() && !prediction.accepted.contains(heard.outcome) && prediction.is_whole;
        let unmet = prediction.shape.or((!prediction.is_valid).then_some(prediction.rule)).filter(|_| is_owed);
        self.suspects.add(Suspect {
            kind: Kind::of(prediction),
            ask: ask.clone(),
            is_repeatable: is_generated && !changes_mode,
            case: self.brief.case.clone(),
            exchange: self.session.transcript[observation.exchange].clone(),
            sent: observation.sent,
            rules: is_bad_frame.then(|| self.recovery_rule(prediction)).into_iter().chain(unmet).collect(),
        });
    }

    /// What has brought the target down is not sent again, except by a case that is about it and may disrupt it.
    pub(super) fn spare_target(&self, prediction: &Prediction) -> Result<(), Stop> {
        let is_probe = || prediction.sent.as_ref().is_some_and(|sent| sent.pdu == self.probe) && prediction.is_valid;
        let is_about_it = || {
            self.brief.author != Author::Specification || self.brief.cites(prediction.shape.unwrap_or(prediction.rule))
        };
        let may_go = self.suspects.guilty.is_empty() || is_probe() || self.may_disrupt() && is_about_it();
        if !may_go && self.suspects.guilty.contains(&Kind::of(prediction)) {
            let unlock = Some("mend that fault first");
            return Err(skip(SPARED, unlock));
        }
        Ok(())
    }

    fn may_disrupt(&self) -> bool {
        self.session.gate.allowed().disruptive || self.options.guest.is_some()
    }

    /// The probe after this stimulus has been missed each time that it was sent.
    pub(super) fn report_short_outage(&mut self, cause: &Trial) {
        let kind = Kind::of(&cause.prediction);
        let observed = "after this stimulus it serves nothing for a second or two";
        let violation = Violation::new(Rule::TARGET_ALIVE, "the device goes on serving", observed);
        self.find(Violation { cause: Some(kind.in_words()), ..violation }, cause);
        self.suspects.guilty.insert(kind);
    }

    /// Reports a loss at the last step, where nothing is repeated.
    pub(super) fn charge_death(&mut self) {
        let step = self.session.transcript.iter().rposition(|exchange| exchange.purpose == Purpose::Step);
        if let Some(loss) = self.health.loss.take().filter(|loss| step.is_some() && loss.is_a_fault()) {
            self.report(loss.violation("this stimulus", "a random step".to_owned()), step);
        }
    }

    /// Nothing is repeated while the data is put back. A target that stays away then is lost, and not accused.
    pub(super) fn charge_at_the_end(&mut self, loss: &Loss) {
        if loss.lasted.is_some() {
            let evidence = self.suspects.take().into_iter().next().map(|suspect| suspect.exchange);
            self.late_findings.against_the_run(loss.violation("some requests", NO_STIMULUS.to_owned()), evidence);
        }
    }

    /// Brings the target back if there is a way, and charges the loss to its cause. `why` tells how it was lost, and
    /// `is_repeat` that the present case has lost it before. Returns whether that case is cleared.
    pub(super) fn account_for(&mut self, loss: &Loss, why: &str, is_repeat: bool) -> (bool, Result<(), Stop>) {
        let (brief, suspects) = (self.brief.clone(), self.suspects.take());
        let connects = self.session.connects - brief.connects;
        let others: Vec<_> =
            suspects.iter().skip(1).filter(|other| !other.is_plain()).map(|other| other.kind.clone()).collect();
        let mut end = self.bring_back(loss, why);
        let is_accused = end.is_ok() || loss.is_a_fault();
        let Some(cause) = self.find_cause(suspects, loss, why, &mut end).filter(|_| is_accused) else {
            self.session.notes.extend(end.is_ok().then(|| "The target was away for a while.".to_owned()));
            return (true, end);
        };
        // A server that dies of fewer connections in a row has not run out of them.
        let applies = |rule: &Rule| *rule == Rule::TCP_RECONNECT || !brief.is_of_steps || connects > MANY_CONNECTIONS;
        let of_connections: Vec<_> = [Rule::TCP_RECONNECT, Rule::TCP_CONN_LIMIT]
            .into_iter()
            .filter(|rule| brief.cites(*rule) && applies(rule))
            .collect();
        let (is_erratic, may_disrupt) = (self.unexplained_losses > 0, self.may_disrupt());
        let (suspect, violation) = match cause {
            Cause::Chance(suspect) if !is_repeat || is_erratic || brief.is_of_steps && of_connections.is_empty() => {
                let hint =
                    "It did not happen again when the last stimuli were repeated, so none of them alone is the cause.";
                let violation = loss.violation("some requests", NO_STIMULUS.to_owned()).advise(hint);
                self.late_findings.against_the_run(violation, Some(suspect.exchange));
                self.is_lost_by_chance = true;
                // A case gets a second try before its own traffic is taken for the cause.
                return (true, end.and_then(|()| self.count_unexplained(is_repeat, why)));
            }
            Cause::Chance(suspect) | Cause::Suspected(suspect)
                if suspect.is_plain() && !of_connections.is_empty() && !is_erratic =>
            {
                let after = format!("new connection number {connects} of this case");
                let violation = loss.violation(&after, "many connections".to_owned());
                // A server that is short of connections for a while has not died.
                let is_short = loss.lasted.is_some() && loss.sign == Sign::TurnedAway && loss.exit_report.is_none();
                let rule = if is_short { Rule::TCP_RECONNECT } else { violation.rule };
                (Suspect { case: brief.case.clone(), ..suspect }, Violation { rule, also: of_connections, ..violation })
            }
            Cause::Chance(suspect) => (
                Suspect { case: brief.case.clone(), ..suspect },
                loss.violation("the traffic of this case", brief.case.clone()),
            ),
            Cause::Suspected(suspect) => {
                let mut violation = loss.violation("this stimulus", suspect.kind.in_words());
                if end.is_ok() && !self.may_disrupt() {
                    violation = violation
                        .advise("This is only the suspect: a crash can follow its cause by a second. --allow disruptive repeats the last stimuli to find the cause.");
                }
                // The first suspect was not the only cause, so every recent one is held back.
                self.suspects.guilty.extend(others.into_iter().filter(|_| is_erratic && !may_disrupt));
                violation.also.extend(suspect.rules.iter().filter(|_| !suspect.is_plain() && loss.lasted.is_none()));
                self.suspects
                    .guilty
                    .extend((!self.may_disrupt() || !suspect.is_repeatable).then(|| suspect.kind.clone()));
                end = end.and_then(|()| self.count_unexplained(self.options.guest.is_none(), why));
                (suspect, violation)
            }
            Cause::Proven(suspect) => {
                let violation = Violation {
                    also: suspect.rules.clone(),
                    ..loss.violation("this stimulus", suspect.kind.in_words())
                };
                self.suspects.guilty.insert(suspect.kind.clone());
                (suspect, violation)
            }
        };
        let is_cleared = suspect.case != brief.case;
        if is_repeat && !is_cleared && !is_erratic {
            self.late_findings.withdraw_last(NO_STIMULUS);
            self.is_lost_by_chance = false;
        }
        self.late_findings.against_case(suspect.case, violation, suspect.exchange);
        (is_cleared, end)
    }

    fn count_unexplained(&mut self, counts: bool, why: &str) -> Result<(), Stop> {
        self.unexplained_losses += u32::from(counts);
        if self.unexplained_losses < MOST_UNEXPLAINED[usize::from(!self.may_disrupt())] {
            return Ok(());
        }
        self.is_given_up = true;
        Err(Stop::Lost(format!("{why} It has been lost too often, and is spared the rest.")))
    }

    fn bring_back(&mut self, loss: &Loss, why: &str) -> Result<(), Stop> {
        self.oracle.begin_case();
        if loss.lasted.is_some() { Ok(()) } else { self.restart(why) }
    }

    /// `end` tells whether the target is there, before and after.
    fn find_cause(
        &mut self,
        mut suspects: Vec<Suspect>,
        loss: &Loss,
        why: &str,
        end: &mut Result<(), Stop>,
    ) -> Option<Cause> {
        let likeliest = suspects.first()?.clone();
        if end.is_err() || !self.may_disrupt() {
            return Some(Cause::Suspected(likeliest));
        }
        suspects.retain(|suspect| suspect.is_repeatable);
        Some(match self.find_fatal(suspects, loss, why) {
            Ok(Some(suspect)) => Cause::Proven(suspect),
            Ok(None) if likeliest.is_repeatable || self.unexplained_losses > 0 => Cause::Chance(likeliest),
            other => {
                *end = other.map(drop);
                Cause::Suspected(likeliest)
            }
        })
    }

    /// Tries the likeliest alone. A crash may come long after its cause, so the others are halved until one is left.
    fn find_fatal(&mut self, mut suspects: Vec<Suspect>, loss: &Loss, why: &str) -> Result<Option<Suspect>, Stop> {
        let others = suspects.split_off(suspects.len().min(1));
        let is_guilty = |suspect: &Suspect| self.suspects.guilty.contains(&suspect.kind);
        let (known, new): (Vec<_>, Vec<_>) = others.into_iter().partition(is_guilty);
        // A target that is lost by chance would be lost in a long replay too.
        let new = if self.unexplained_losses > 0 { Vec::new() } else { new };
        for mut group in [suspects, known, new] {
            group.sort_by_key(|suspect| suspect.sent);
            if group.is_empty() || !self.is_fatal(&mut group, loss, why)? {
                continue;
            }
            // One repeat is enough for a kind that has done it before.
            let mut repeats = if self.suspects.guilty.contains(&group[0].kind) { 0 } else { 1 };
            while group.len() > 1 {
                let newer = group.split_off(group.len() / 2);
                if !self.is_fatal(&mut group, loss, why)? {
                    group = newer;
                }
                repeats = REPEATS;
            }
            if (0..repeats)
                .try_fold(true, |is_fatal, _| Ok::<_, Stop>(is_fatal && self.is_fatal(&mut group, loss, why)?))?
            {
                return Ok(group.pop());
            }
        }
        Ok(None)
    }

    /// Sends the stimuli again. If the target is lost in the same way, it is brought back.
    fn is_fatal(&mut self, suspects: &mut [Suspect], first: &Loss, why: &str) -> Result<bool, Stop> {
        let guilty = std::mem::take(&mut self.suspects.guilty);
        let is_alone = suspects.len() == 1;
        let end = suspects.iter_mut().try_for_each(|suspect| {
            let trial = self.trial(&suspect.ask, Purpose::Setup, None)?;
            if is_alone && !trial.heard.outcome.is_missing() {
                suspect.rules.clear();
            }
            self.confirm_alive()
        });
        let end = end.and_then(|()| {
            self.session.sleep(LINGER);
            self.confirm_alive()
        });
        self.suspects.take();
        self.suspects.guilty = guilty;
        match (self.health.loss.take(), end) {
            (Some(loss), _) => {
                // These restarts are our own doing.
                self.restarts = self.restarts.saturating_sub(usize::from(self.options.guest.is_some()));
                self.bring_back(&loss, why).map(|()| loss.lasted.is_some() == first.lasted.is_some())
            }
            (None, Ok(()) | Err(Stop::Skip(_))) => Ok(false),
            (None, Err(stop)) => Err(stop),
        }
    }
}

impl Loss {
    /// A refusal is a legal reply, so a target that ends in one is lost, and is not accused.
    fn is_a_fault(&self) -> bool {
        self.lasted.is_some() || !matches!(self.sign, Sign::Refusal(_))
    }
}
