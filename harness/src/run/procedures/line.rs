//! Times on the link, and traffic that takes two frames.

use std::time::Duration;

use mbspec_oracle::{Doubt, Gaps, Outcome, Violation};
use mbspec_reports::{Direction, Purpose};
use mbspec_scenarios::profile::Block;
use mbspec_scenarios::scenario::{Ask, Payload, Tamper};
use mbspec_scenarios::stimulus::frame;
use mbspec_scenarios::{Pause, Rule};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{BROADCAST, Framing, Header, Span};

use crate::run::survey::largest_block;
use crate::run::tester::{Stop, Tester, Trial};
use crate::run::timing::spell_time;
use crate::session::Wait;

/// How often a time is measured. A finding needs it to be wrong more than once.
const SAMPLES: usize = 5;

/// On a coarse link the silence before a reply is sampled so many times as often, as far as this time allows.
const COARSE_BATCHES: usize = 20;
const SAMPLING: Duration = Duration::from_secs(2);

impl Tester<'_> {
    fn samples(&mut self, pdu: &[u8]) -> Result<Vec<Trial>, Stop> {
        let mut trials = Vec::new();
        while trials.len() < SAMPLES && !self.record.has_failed() {
            trials.push(self.ask_for_trial(&Ask::pdu(pdu), Purpose::Step)?);
        }
        trials.retain(|trial| trial.observation.latency.is_some());
        Ok(trials)
    }

    pub(super) fn measure_response_time(&mut self) -> Result<(), Stop> {
        let trials = self.samples(&self.probe.clone())?;
        let Some(slowest) = trials.iter().filter_map(|trial| trial.observation.latency).max() else { return Ok(()) };
        let rules = match self.framing() {
            Framing::Tcp => &[Rule::TCP_RESPONSE_TIME][..],
            Framing::Rtu => &[Rule::SER_RESPONSE_TIME],
            Framing::Ascii => &[Rule::SER_RESPONSE_TIME, Rule::ASCII_REPLY_DELAY],
        };
        rules
            .iter()
            .for_each(|rule| self.record.choose(*rule, format!("at most {} in {SAMPLES} reads", spell_time(slowest))));
        if self.framing() == Framing::Tcp {
            let is_split = self.session.transcript.iter().any(|exchange| exchange.traffic.len() > 2);
            self.record
                .choose(Rule::TCP_REPLY_SPLIT, if is_split { "in several pieces" } else { "in one piece" }.to_owned());
        } else if self.oracle.setting.gaps == Gaps::Lost && self.framing() == Framing::Rtu {
            self.record.choose(Rule::RTU_OVER_TCP, "RTU frames are served through a TCP stream".to_owned());
        }
        Ok(())
    }

    /// A link can delay a reply and never hasten it, so even a coarse one can show that a reply came too soon.
    pub(super) fn check_silence_before_reply(&mut self) -> Result<(), Stop> {
        let (line, gaps) = (self.session.settings.line, self.oracle.setting.gaps);
        if gaps == Gaps::Lost {
            self.record.doubt = Some(Doubt::too_coarse());
            return Ok(());
        }
        let (mut trials, until) = (self.samples(&self.probe.clone())?, self.session.now() + SAMPLING);
        // A busy host delays most replies, and only the quickest count.
        for _ in 1..if gaps == Gaps::Coarse { COARSE_BATCHES } else { 1 } {
            if self.session.now() < until {
                trials.extend(self.samples(&self.probe.clone())?);
            }
        }
        let longest_possible = |trial: &Trial| {
            let traffic = &self.session.transcript[trial.observation.exchange].traffic;
            let since_write = traffic.iter().find(|transfer| transfer.direction == Direction::Received)?.at_ns
                - traffic.first()?.at_ns;
            match gaps {
                Gaps::Exact => Some(trial.observation.latency?.saturating_sub(line.chars(1))),
                // Behind an echo the first bytes are our own.
                _ => Some(Duration::from_nanos(since_write)).filter(|_| !self.session.hears_itself()),
            }
        };
        let sample = |trial: &Trial| Some((longest_possible(trial)?, trial.observation.exchange));
        let mut silences: Vec<_> = trials.iter().filter_map(sample).collect();
        silences.sort_unstable();
        // Rounding to whole nanoseconds must not decide.
        let is_short = |silence: Duration, least| silence + Duration::from_micros(1) < least;
        let second = silences.get(1).copied();
        let limits = [(Rule::RTU_T35_REPLY, line.chars(7) / 2), (Rule::RTU_T35_FAST, line.t35())];
        match limits
            .into_iter()
            .find(|(_, least)| second.is_some_and(|(silence, _)| is_short(silence, *least)))
            .zip(second)
        {
            Some(((rule, least), (silence, exchange))) => {
                let accepted = format!("at least {} of silence", spell_time(least));
                self.report(Violation::new(rule, accepted, format!("at most {}", spell_time(silence))), Some(exchange));
            }
            None if gaps != Gaps::Exact => self.record.doubt = Some(Doubt::too_coarse()),
            None => {}
        }
        Ok(())
    }

    pub(super) fn check_gaps_in_reply(&mut self) -> Result<(), Stop> {
        let (line, gaps) = (self.session.settings.line, self.oracle.setting.gaps);
        let (rule, limit) = match self.framing() {
            Framing::Ascii => (Rule::ASCII_TX_GAP, self.oracle.ascii_timeout()),
            _ => (Rule::RTU_T15_TX, line.t15()),
        };
        if gaps == Gaps::Lost {
            self.record.doubt = Some(Doubt::too_coarse());
            return Ok(());
        }
        // A sender may stall only when it refills its buffer, so the reply is a long one.
        let longest_read = |block: &Block| {
            let most = u32::from(self.profile.limit(block.table.read_function())?).min(block.count) as u16;
            let quantity = most / block.width() * block.width();
            (quantity > 0).then(|| read_pdu(block.table, Span::new(block.start, quantity)).to_vec())
        };
        let pdu = largest_block(&self.profile, self.probe_table).and_then(longest_read).unwrap_or(self.probe.clone());
        let margin = self.oracle.setting.blur;
        // The rest of a reply must be waited for beyond the limit, or the gap would pass for its end.
        let usual = self.session.settings.timeout;
        self.session.settings.timeout = usual.max(3 * limit);
        let trials = self.samples(&pdu);
        self.session.settings.timeout = usual;
        let sample =
            |trial: &Trial| (trial.observation.longest_gap.saturating_sub(line.chars(1)), trial.observation.exchange);
        let mut longest: Vec<_> = trials?.iter().map(sample).collect();
        longest.sort_unstable_by(|a, b| b.cmp(a));
        match longest.get(1) {
            Some(&(gap, exchange)) if gap > limit + margin => {
                let accepted = format!("no gap above {}", spell_time(limit));
                self.report(Violation::new(rule, accepted, format!("a gap of {}", spell_time(gap))), Some(exchange));
            }
            _ if limit < margin => self.record.doubt = Some(Doubt::too_coarse()),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn check_ready_after_reply(&mut self) -> Result<(), Stop> {
        if self.oracle.setting.gaps != Gaps::Exact {
            self.record.doubt = Some(Doubt::too_coarse());
            return Ok(());
        }
        self.answer(&self.probe.clone())?;
        let (usual, hasty) = (self.session.settings.frame_gap, self.session.settings.line.t35().mul_f64(1.05));
        self.session.settings.frame_gap = hasty;
        let trial = self.attempt(&Ask::pdu(self.probe.clone()), Purpose::Step, Some(Wait::Full));
        self.session.settings.frame_gap = usual;
        let trial = trial?;
        if let outcome @ Outcome::Silence = trial.heard.outcome {
            let violation = Violation::new(
                Rule::RTU_T35_READY,
                format!("a request {} after a reply is served", spell_time(hasty)),
                outcome.to_string(),
            );
            self.find(Violation { outcome: Some(outcome), ..violation }, &trial);
        }
        Ok(())
    }

    /// Two frames in one stimulus, with `pause` between them or none.
    fn two_frames(&self, unit: u8, pdus: [&[u8]; 2], pause: Option<Pause>) -> Ask {
        let [first, second] = pdus.map(|pdu| frame(self.framing(), Header { unit, transaction: 0 }, pdu));
        let tamper = Tamper { splits: pause.map(|_| first.len()).into_iter().collect(), pause, ..Tamper::default() };
        Ask { payload: Payload::Raw([first, second].concat()), tamper, ..Ask::pdu([]) }
    }

    /// Another unit's request and reply go by. The runner's follow-up shows whether the device is still listening.
    pub(super) fn play_foreign_exchange(&mut self) -> Result<(), Stop> {
        let unit = self.session.settings.unit % 247 + 1;
        let pdus: [&[u8]; 2] = [&[0x03, 0x00, 0x00, 0x00, 0x02], &[0x03, 0x04, 0xA5, 0x5A, 0xC3, 0x3C]];
        let pause = Pause::Time(self.session.silence());
        self.ask(&self.two_frames(unit, pdus, Some(pause)), Purpose::Step)?;
        if self.record.has_failed() { Ok(()) } else { self.measure_recovery(unit) }
    }

    /// How long the device misses requests after one for another unit that nobody answers.
    fn measure_recovery(&mut self, unit: u8) -> Result<(), Stop> {
        let probe = Ask::pdu(self.probe.clone());
        let foreign = Ask { tamper: Tamper { unit: Some(unit), ..Tamper::default() }, ..probe.clone() };
        // An early request must not collide with a neighbour's reply.
        if self.ask(&foreign, Purpose::Step)?.outcome != Outcome::Silence || self.record.has_failed() {
            return Ok(());
        }
        let (mut pause, mut missed) = (self.session.silence(), None);
        while pause < 2 * self.session.settings.quiet() {
            let cause = self.attempt(&foreign, Purpose::Step, Some(Wait::Silence(pause)))?.observation.exchange;
            if !self.attempt(&probe, Purpose::FollowUp, Some(Wait::Full))?.heard.outcome.is_missing() {
                break;
            }
            self.confirm_alive()?;
            // One lost request may be chance, so the first pause is tried twice.
            let is_confirmed = missed.is_some();
            (missed, pause) = (Some((pause, cause, is_confirmed)), if is_confirmed { 2 * pause } else { pause });
        }
        if let Some((last, cause, true)) = missed {
            let observed = format!("it is deaf for between {} and {}", spell_time(last), spell_time(pause));
            let violation = Violation::new(Rule::RTU_T35_READY, "the next request is served", observed)
                .hint("The device may be waiting for the other unit's reply. A master must leave it that time.");
            self.report(violation, Some(cause));
        }
        Ok(())
    }

    pub(super) fn send_two_requests(&mut self, with_gap: bool) -> Result<(), Stop> {
        let ask = self.two_frames(
            self.session.settings.unit,
            [&self.probe, &self.probe],
            with_gap.then_some(Pause::T35(1.2)),
        );
        self.ask(&ask, Purpose::Step).map(drop)
    }

    pub(super) fn ask_soon_after_broadcast(&mut self) -> Result<(), Stop> {
        let probe = Ask::pdu(self.probe.clone());
        let broadcast =
            self.stimulus(&Ask { tamper: Tamper { unit: Some(BROADCAST), ..Tamper::default() }, ..probe.clone() });
        self.session.send(&broadcast, self.brief.author, "broadcast: a read")?;
        let outcome = self.attempt(&probe, Purpose::Step, Some(Wait::Full))?.heard.outcome;
        self.record.choose(Rule::SER_TURNAROUND, format!("a request right after a broadcast: {outcome}"));
        // Whatever came of that, it must not reach into the next case.
        self.session.listen(self.session.silence())?;
        self.request_probe().map(drop)
    }
}
