//! Finding out why the target has stopped serving, by sending the suspected stimuli again where that is allowed.

use std::time::Duration;

use mbspec_oracle::Violation;
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;

use super::restart::Restarts;
use crate::master::case::PresentCase;
use crate::master::health::{Loss, Sign};
use crate::master::suspects::Suspect;
use crate::master::{Master, Stop};

/// A stimulus is the cause if the target is lost after this many repeats in a row.
const REPEATS: usize = 2;

/// How long a repeated stimulus gets to do its harm.
const LINGER: Duration = Duration::from_millis(500);

/// The run ends when the target has been lost so often with no proven cause, with and without permission to disrupt it.
const MOST_UNEXPLAINED: [u32; 2] = [10, 3];

const MANY_CONNECTIONS: u32 = 100;

/// What is known of why the target was lost.
enum Cause {
    Proven(Suspect),
    Suspected(Suspect),
    /// Repeats have cleared every suspect. This one was the likeliest.
    Chance(Suspect),
}

#[derive(Debug, Default)]
pub(super) struct Outages {
    pub restarts: Restarts,
    /// How often the target has been lost with no proven cause.
    unexplained_losses: u32,
}

impl Outages {
    /// Accounts for a loss outside the cases, or in one that is not run again.
    pub fn get_over(&mut self, master: &mut Master, end: Result<(), Stop>) -> Result<(), Stop> {
        match (master.unit.health.loss.take(), end) {
            (Some(loss), Err(Stop::Lost(why))) => self.account_for(master, &loss, &why, false).1,
            (_, end) => end,
        }
    }

    /// No later request would show that the last one has brought the target down.
    pub fn confirm_survival(&mut self, master: &mut Master) -> Result<(), Stop> {
        if master.unit.health.is_confirmed || master.unit.health.usual.is_none() || master.unit.oracle.is_listening_only
        {
            return Ok(());
        }
        master.case = PresentCase::default();
        master.session.transcript.clear();
        // The user's last step may have told the device to go.
        if master.unit.suspects.has_just_commanded(master.session.now()) {
            master.unit.suspects.take();
        }
        let end = master.confirm_alive().or_else(Stop::unless_skip);
        self.get_over(master, end)
    }

    /// Brings the target back if there is a way, and charges the loss to its cause. `why` tells how it was lost, and
    /// `is_repeat` that the present case has lost it before. Returns whether that case is cleared.
    pub fn account_for(
        &mut self,
        master: &mut Master,
        loss: &Loss,
        why: &str,
        is_repeat: bool,
    ) -> (bool, Result<(), Stop>) {
        let (case, suspects) = (master.case.clone(), master.unit.suspects.take());
        let connects = master.session.connects - case.connects;
        let others: Vec<_> =
            suspects.iter().skip(1).filter(|other| !other.is_plain()).map(|other| other.kind.clone()).collect();
        let mut end = self.bring_back(master, loss, why);
        let is_accused = end.is_ok() || loss.is_a_fault();
        let Some(cause) = self.find_cause(master, suspects, loss, why, &mut end).filter(|_| is_accused) else {
            master.session.notes.extend(end.is_ok().then(|| "The target was away for a while.".to_owned()));
            return (true, end);
        };
        // A server that dies of fewer connections in a row has not run out of them.
        let applies = |rule: &Rule| *rule == Rule::TCP_RECONNECT || !case.is_of_steps || connects > MANY_CONNECTIONS;
        let of_connections: Vec<_> = [Rule::TCP_RECONNECT, Rule::TCP_CONN_LIMIT]
            .into_iter()
            .filter(|rule| case.cites(*rule) && applies(rule))
            .collect();
        let (is_erratic, may_disrupt) = (self.unexplained_losses > 0, master.may_disrupt());
        let (suspect, violation) = match cause {
            Cause::Chance(suspect) if !is_repeat || is_erratic || case.is_of_steps && of_connections.is_empty() => {
                let hint =
                    "It did not happen again when the last stimuli were repeated, so none of them alone is the cause.";
                let violation = loss.by_chance().advise(hint);
                master.late_findings.add_chance_loss(violation, Some(suspect.exchange));
                master.unit.health.is_lost_by_chance = true;
                // A case gets a second try before its own traffic is taken for the cause.
                return (true, end.and_then(|()| self.count_unexplained(master, is_repeat, why)));
            }
            Cause::Chance(suspect) | Cause::Suspected(suspect)
                if suspect.is_plain() && !of_connections.is_empty() && !is_erratic =>
            {
                let after = format!("new connection number {connects} of this case");
                let violation = loss.violation(&after, "many connections".to_owned());
                // A server that is short of connections for a while has not died.
                let is_short = loss.lasted.is_some() && loss.sign == Sign::TurnedAway && loss.exit_report.is_none();
                let rule = if is_short { Rule::TCP_RECONNECT } else { violation.rule };
                (Suspect { case: case.id.clone(), ..suspect }, Violation { rule, also: of_connections, ..violation })
            }
            Cause::Chance(suspect) => (
                Suspect { case: case.id.clone(), ..suspect },
                loss.violation("the traffic of this case", case.id.clone()),
            ),
            Cause::Suspected(suspect) => {
                let mut violation = loss.violation("this stimulus", suspect.kind.in_words());
                if end.is_ok() && !may_disrupt {
                    violation = violation.advise("This is only the suspect: a crash can follow its cause by a second. --allow disruptive repeats the last stimuli to find the cause.");
                }
                // The first suspect was not the only cause, so every recent one is held back.
                master.unit.suspects.guilty.extend(others.into_iter().filter(|_| is_erratic && !may_disrupt));
                violation.also.extend(suspect.rules.iter().filter(|_| !suspect.is_plain() && loss.lasted.is_none()));
                master
                    .unit
                    .suspects
                    .guilty
                    .extend((!may_disrupt || !suspect.is_repeatable).then(|| suspect.kind.clone()));
                end = end.and_then(|()| self.count_unexplained(master, master.options.guest.is_none(), why));
                (suspect, violation)
            }
            Cause::Proven(suspect) => {
                let violation = Violation {
                    also: suspect.rules.clone(),
                    ..loss.violation("this stimulus", suspect.kind.in_words())
                };
                master.unit.suspects.guilty.insert(suspect.kind.clone());
                (suspect, violation)
            }
        };
        let is_cleared = suspect.case != case.id;
        if is_repeat && !is_cleared && !is_erratic {
            master.late_findings.withdraw_chance_loss();
            master.unit.health.is_lost_by_chance = false;
        }
        master.late_findings.against_case(suspect.case, violation, suspect.exchange);
        (is_cleared, end)
    }

    fn count_unexplained(&mut self, master: &mut Master, counts: bool, why: &str) -> Result<(), Stop> {
        self.unexplained_losses += u32::from(counts);
        if self.unexplained_losses < MOST_UNEXPLAINED[usize::from(!master.may_disrupt())] {
            return Ok(());
        }
        self.restarts.is_given_up = true;
        Err(Stop::Lost(format!("{why} It has been lost too often, and is spared the rest.")))
    }

    fn bring_back(&mut self, master: &mut Master, loss: &Loss, why: &str) -> Result<(), Stop> {
        master.unit.oracle.begin_case();
        if loss.lasted.is_some() { Ok(()) } else { self.restarts.restart(master, why) }
    }

    /// `end` tells whether the target is there, before and after.
    fn find_cause(
        &mut self,
        master: &mut Master,
        mut suspects: Vec<Suspect>,
        loss: &Loss,
        why: &str,
        end: &mut Result<(), Stop>,
    ) -> Option<Cause> {
        let likeliest = suspects.first()?.clone();
        if end.is_err() || !master.may_disrupt() {
            return Some(Cause::Suspected(likeliest));
        }
        suspects.retain(|suspect| suspect.is_repeatable);
        Some(match self.find_fatal(master, suspects, loss, why) {
            Ok(Some(suspect)) => Cause::Proven(suspect),
            Ok(None) if likeliest.is_repeatable || self.unexplained_losses > 0 => Cause::Chance(likeliest),
            other => {
                *end = other.map(drop);
                Cause::Suspected(likeliest)
            }
        })
    }

    /// Tries the likeliest alone. A crash may come long after its cause, so the others are halved until one is left.
    fn find_fatal(
        &mut self,
        master: &mut Master,
        mut suspects: Vec<Suspect>,
        loss: &Loss,
        why: &str,
    ) -> Result<Option<Suspect>, Stop> {
        let others = suspects.split_off(suspects.len().min(1));
        let is_guilty = |suspect: &Suspect| master.unit.suspects.guilty.contains(&suspect.kind);
        let (known, new): (Vec<_>, Vec<_>) = others.into_iter().partition(is_guilty);
        // A target that is lost by chance would be lost in a long replay too.
        let new = if self.unexplained_losses > 0 { Vec::new() } else { new };
        for mut group in [suspects, known, new] {
            group.sort_by_key(|suspect| suspect.sent);
            if group.is_empty() || !self.is_fatal(master, &mut group, loss, why)? {
                continue;
            }
            // One repeat is enough for a kind that has done it before.
            let mut repeats = if master.unit.suspects.guilty.contains(&group[0].kind) { 0 } else { 1 };
            while group.len() > 1 {
                let newer = group.split_off(group.len() / 2);
                if !self.is_fatal(master, &mut group, loss, why)? {
                    group = newer;
                }
                repeats = REPEATS;
            }
            if (0..repeats).try_fold(true, |is_fatal, _| {
                Ok::<_, Stop>(is_fatal && self.is_fatal(master, &mut group, loss, why)?)
            })? {
                return Ok(group.pop());
            }
        }
        Ok(None)
    }

    /// Sends the stimuli again. If the target is lost in the same way, it is brought back.
    fn is_fatal(
        &mut self,
        master: &mut Master,
        suspects: &mut [Suspect],
        first: &Loss,
        why: &str,
    ) -> Result<bool, Stop> {
        let guilty = std::mem::take(&mut master.unit.suspects.guilty);
        let is_alone = suspects.len() == 1;
        let end = suspects.iter_mut().try_for_each(|suspect| {
            let trial = master.trial(&suspect.ask, Purpose::Setup, None)?;
            if is_alone && !trial.heard.outcome.is_missing() {
                suspect.rules.clear();
            }
            master.confirm_alive()
        });
        let end = end.and_then(|()| {
            master.session.sleep(LINGER);
            master.confirm_alive()
        });
        master.unit.suspects.take();
        master.unit.suspects.guilty = guilty;
        match (master.unit.health.loss.take(), end) {
            (Some(loss), _) => {
                // These restarts are our own doing.
                self.restarts.count = self.restarts.count.saturating_sub(usize::from(master.options.guest.is_some()));
                self.bring_back(master, &loss, why).map(|()| loss.lasted.is_some() == first.lasted.is_some())
            }
            (None, Ok(()) | Err(Stop::Skip(_))) => Ok(false),
            (None, Err(stop)) => Err(stop),
        }
    }
}
