//! Times on the link, and traffic that takes two frames.

use std::time::Duration;

use mbspec_oracle::{Doubt, Gaps, Observation, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::profile::Block;
use mbspec_scenarios::scenario::{Ask, Payload, Tamper};
use mbspec_scenarios::stimulus::frame;
use mbspec_scenarios::{Pause, Rule, foreign};
use mbspec_wire::line::{CharFormat, Line};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{BROADCAST, Framing, Header, Span};

use super::tester::LinkTester;
use crate::events::spell_time;
use crate::master::reads::largest_block;
use crate::master::unit::Unit;
use crate::master::{Stop, Trial, skip};
use crate::session::Wait;

/// Halving the range this often finds the threshold to within a thirtieth of t3.5.
const SWEEP_STEPS: usize = 6;

/// How often a time is measured. A finding needs it to be wrong more than once.
const SAMPLES: usize = 5;

/// On a coarse link the silence before a reply is sampled so many times as often, as far as this time allows.
const COARSE_BATCHES: usize = 20;

const SAMPLING: Duration = Duration::from_secs(2);

fn samples(tester: &mut LinkTester, pdu: &[u8]) -> Result<Vec<Trial>, Stop> {
    let mut trials = Vec::new();
    while trials.len() < SAMPLES && !tester.has_failed() {
        trials.push(tester.ask_for_trial(&Ask::pdu(pdu))?);
    }
    trials.retain(|trial| trial.observation.latency.is_some());
    Ok(trials)
}

pub(super) fn measure_response_time(tester: &mut LinkTester) -> Result<(), Stop> {
    let trials = samples(tester, &tester.unit().probe.clone())?;
    let Some(slowest) = trials.iter().filter_map(|trial| trial.observation.latency).max() else { return Ok(()) };
    let rules = match tester.framing() {
        Framing::Tcp => &[Rule::TCP_RESPONSE_TIME][..],
        Framing::Rtu => &[Rule::SER_RESPONSE_TIME],
        Framing::Ascii => &[Rule::SER_RESPONSE_TIME, Rule::ASCII_REPLY_DELAY],
    };
    rules.iter().for_each(|rule| tester.choose(*rule, format!("at most {} in {SAMPLES} reads", spell_time(slowest))));
    if tester.framing() == Framing::Tcp {
        let is_split = tester.transcript().iter().any(|exchange| exchange.entries.len() > 2);
        tester.choose(Rule::TCP_REPLY_SPLIT, if is_split { "in several pieces" } else { "in one piece" }.to_owned());
    } else if tester.unit().oracle.setting.gaps == Gaps::Lost && tester.framing() == Framing::Rtu {
        tester.choose(Rule::RTU_OVER_TCP, "RTU frames are served through a TCP stream".to_owned());
    }
    Ok(())
}

/// A link can delay a reply and never hasten it, so even a coarse one can show that a reply came too soon.
pub(super) fn check_silence_before_reply(tester: &mut LinkTester) -> Result<(), Stop> {
    let (line, gaps) = (tester.link().settings.line, tester.unit().oracle.setting.gaps);
    if gaps == Gaps::Lost {
        tester.record().doubt = Some(Doubt::too_coarse());
        return Ok(());
    }
    let (mut trials, until) = (samples(tester, &tester.unit().probe.clone())?, tester.link().now() + SAMPLING);
    // A busy host delays most replies, and only the quickest count.
    for _ in 1..if gaps == Gaps::Coarse { COARSE_BATCHES } else { 1 } {
        if tester.link().now() < until {
            trials.extend(samples(tester, &tester.unit().probe.clone())?);
        }
    }
    // A virtual port takes no line time, whatever its baud rate. A long reply shows that.
    let is_paced = gaps == Gaps::Coarse && tester.link().has_wire() && takes_line_time(tester)?;
    let longest_possible = |trial: &Trial| match gaps {
        Gaps::Exact => Some(trial.observation.latency?.saturating_sub(line.chars(1))),
        _ => longest_silence(tester, trial, is_paced),
    };
    let sample = |trial: &Trial| Some((longest_possible(trial)?, trial.observation.exchange));
    let mut silences: Vec<_> = trials.iter().filter_map(sample).collect();
    silences.sort_unstable();
    // Rounding to whole nanoseconds must not decide.
    let is_short = |silence: Duration, least| silence + Duration::from_micros(1) < least;
    // Both the request and the reply may have been held up.
    let slack = tester.unit().oracle.setting.blur + tester.link().hold_time() + line.chars(1);
    let is_late_enough = |trial: &Trial| trial.observation.latency >= Some(line.t35() + slack);
    let second = silences.get(1).copied();
    let limits = [(Rule::RTU_T35_REPLY, line.chars(7) / 2), (Rule::RTU_T35_FAST, line.t35())];
    match limits.into_iter().find(|(_, least)| second.is_some_and(|(silence, _)| is_short(silence, *least))).zip(second)
    {
        Some(((rule, least), (silence, exchange))) => {
            let accepted = format!("at least {} of silence", spell_time(least));
            tester.report(Violation::new(rule, accepted, format!("at most {}", spell_time(silence))), Some(exchange));
        }
        None if gaps != Gaps::Exact && !trials.iter().all(is_late_enough) => {
            tester.record().doubt = Some(Doubt::too_coarse())
        }
        None => {}
    }
    Ok(())
}

/// The least time that so many characters can take. A UART has one by the middle of its stop bit, may send with one stop
/// bit where two are set, and its clock may be 3 % fast.
fn least_time(line: Line, characters: usize) -> Duration {
    let line = Line { format: CharFormat { stop_bits: 1, ..line.format }, ..line };
    line.chars(characters).mul_f64(0.97).saturating_sub(line.chars(1) / 10)
}

/// The reply cannot have begun later than its end allows, nor the request have ended sooner than its line time.
fn longest_silence(tester: &LinkTester, trial: &Trial, is_paced: bool) -> Option<Duration> {
    let Observation { exchange, bytes, ended, .. } = &trial.observation;
    let (line, request) = (tester.link().settings.line, tester.transcript()[*exchange].entries.first()?);
    if !is_paced {
        return Some((trial.observation.began?).saturating_sub(request.at));
    }

    Some(ended.saturating_sub(request.at + least_time(line, request.bytes.len() + bytes.len())))
}

fn takes_line_time(tester: &mut LinkTester) -> Result<bool, Stop> {
    let Observation { exchange, bytes, ended, .. } = tester.ask_for_trial(&Ask::pdu(longest_read(tester)))?.observation;
    let (line, request) = (tester.link().settings.line, &tester.transcript()[exchange].entries[0]);
    // With a short reply, a slow device could pass for the line.
    Ok(bytes.len() >= 32 && ended >= request.at + least_time(line, request.bytes.len() + bytes.len()))
}

fn longest_read(tester: &LinkTester) -> Vec<u8> {
    let Unit { profile, probe_table, probe, .. } = tester.unit();
    let read = |block: &Block| {
        let most = u32::from(profile.limit(block.table.read_function())?).min(block.count) as u16;
        let quantity = most / block.width() * block.width();
        (quantity > 0).then(|| read_pdu(block.table, Span::new(block.start, quantity)).to_vec())
    };
    largest_block(profile, *probe_table).and_then(read).unwrap_or(probe.clone())
}

pub(super) fn check_gaps_in_reply(tester: &mut LinkTester) -> Result<(), Stop> {
    let (line, gaps) = (tester.link().settings.line, tester.unit().oracle.setting.gaps);
    let (rule, limit) = match tester.framing() {
        Framing::Ascii => (Rule::ASCII_TX_GAP, tester.unit().oracle.ascii_timeout()),
        _ => (Rule::RTU_T15_TX, line.t15()),
    };
    if gaps == Gaps::Lost {
        tester.record().doubt = Some(Doubt::too_coarse());
        return Ok(());
    }
    // A sender may stall only when it refills its buffer, so the reply is a long one.
    let pdu = longest_read(tester);
    // The rest of a reply must be waited for beyond the limit, or the gap would pass for its end.
    let usual = tester.link().settings.timeout;
    tester.session().settings.timeout = usual.max(3 * limit);
    let trials = samples(tester, &pdu);
    tester.session().settings.timeout = usual;
    let sample = |trial: &Trial| (trial.observation.longest_gap, trial.observation.exchange);
    let mut longest: Vec<_> = trials?.iter().map(sample).collect();
    longest.sort_unstable_by(|a, b| b.cmp(a));
    let margin = tester.link().hold_time();
    match longest.get(1) {
        Some(&(gap, exchange)) if gap > limit + margin => {
            let accepted = format!("no gap above {}", spell_time(limit));
            tester.report(Violation::new(rule, accepted, format!("a gap of {}", spell_time(gap))), Some(exchange));
        }
        _ if limit < margin => tester.record().doubt = Some(Doubt::too_coarse()),
        _ => {}
    }
    Ok(())
}

pub(super) fn check_ready_after_reply(tester: &mut LinkTester) -> Result<(), Stop> {
    // A link can only delay our request, so a miss counts even on a coarse one. Being served then proves nothing.
    if tester.unit().oracle.setting.gaps != Gaps::Exact {
        tester.record().doubt = Some(Doubt::too_coarse());
    }
    if !tester.link().has_wire() {
        return Ok(());
    }
    tester.answer(&tester.unit().probe.clone())?;
    let (usual, hasty) = (tester.link().settings.frame_gap, tester.link().settings.line.t35().mul_f64(1.05));
    tester.session().settings.frame_gap = hasty;
    let trial = tester.attempt(&tester.unit().ask_probe(), Purpose::Step, Some(Wait::Full));
    tester.session().settings.frame_gap = usual;
    let trial = trial?;
    if let outcome @ Outcome::Silence = trial.heard.outcome {
        let violation = Violation::new(
            Rule::RTU_T35_READY,
            format!("a request {} after a reply is served", spell_time(hasty)),
            outcome.to_string(),
        );
        tester.find(Violation { outcome: Some(outcome), ..violation }, &trial);
    }
    Ok(())
}

/// Two frames in one stimulus, with `pause` between them or none.
fn two_frames(tester: &LinkTester, unit: u8, pdus: [&[u8]; 2], pause: Option<Pause>) -> Ask {
    let [first, second] = pdus.map(|pdu| frame(tester.framing(), Header { unit, transaction: 0 }, pdu));
    let tamper = Tamper { splits: pause.map(|_| first.len()).into_iter().collect(), pause, ..Tamper::default() };
    Ask { payload: Payload::Raw([first, second].concat()), tamper, ..Ask::pdu([]) }
}

/// Another unit's request and reply go by. The runner's follow-up shows whether the device is still listening.
pub(super) fn play_foreign_exchange(tester: &mut LinkTester) -> Result<(), Stop> {
    let unit = tester.unit().address() % 247 + 1;
    let pdus: [&[u8]; 2] = [&[0x03, 0x00, 0x00, 0x00, 0x02], &[0x03, 0x04, 0xA5, 0x5A, 0xC3, 0x3C]];
    let pause = Pause::Time(tester.link().silence());
    tester.ask(&two_frames(tester, unit, pdus, Some(pause)))?;
    if tester.has_failed() { Ok(()) } else { measure_recovery(tester, unit) }
}

/// Exchanges of every function go by, as far as the gate lets them: a real neighbour would obey such frames.
pub(super) fn play_foreign_traffic(tester: &mut LinkTester) -> Result<(), Stop> {
    if tester.unit().oracle.setting.gaps == Gaps::Lost && tester.framing() == Framing::Rtu {
        // Without gaps, a receiver cannot know where another unit's frame ends.
        tester.record().doubt = Some(Doubt::too_coarse());
        return Ok(());
    }
    if [Rule::SER_FOREIGN_TRAFFIC, Rule::RTU_RESYNC].iter().any(|rule| tester.unit().broken_rules.contains(rule)) {
        tester.record().doubt =
            Some(Doubt::new("simpler traffic already puts the device out of step", Some("mend that fault first")));
        return Ok(());
    }
    let unit = unused_unit(tester)?;
    let pause = Some(Pause::Time(tester.link().silence()));
    let exchanges = foreign::exchanges(tester.framing(), tester.unit().address(), &tester.unit().probe);
    let (all, mut sent) = (exchanges.len(), 0);
    for [request, reply] in exchanges {
        let ask = two_frames(tester, unit, [&request, &reply], pause);
        match tester.save_before(&ask).and_then(|()| tester.at_line_speed(|tester| tester.ask(&ask))) {
            Ok(_) if tester.has_failed() => return Ok(()),
            Ok(_) => sent += 1,
            Err(stop) => stop.unless_skip()?,
        }
    }
    let reason = format!("{sent} of {all} exchanges went by; the others could change a device");
    let unlock = Some("run with --allow writes,disruptive and scratch blocks at address 0");
    if sent == 0 {
        return Err(skip(reason, unlock));
    }
    tester.record().remark = (sent < all).then(|| Doubt::new(reason, unlock));
    Ok(())
}

/// An address at which no neighbour answers, so that no reply collides with the one that we play.
fn unused_unit(tester: &mut LinkTester) -> Result<u8, Stop> {
    // No receiver can take these for a function that changes anything.
    let own = tester.unit().address();
    for unit in [2, 3, 4, 7, 11, 12].into_iter().filter(|unit| *unit != own) {
        let ask = Ask { tamper: Tamper { unit: Some(unit), ..Tamper::default() }, ..tester.unit().ask_probe() };
        let outcome = tester.attempt(&ask, Purpose::Setup, None)?.heard.outcome;
        tester.confirm_alive()?;
        if outcome == Outcome::Silence {
            return Ok(unit);
        }
    }
    Err(skip("every address that the case could use is answered", None))
}

/// How long the device misses requests after one for another unit that nobody answers.
fn measure_recovery(tester: &mut LinkTester, unit: u8) -> Result<(), Stop> {
    let probe = tester.unit().ask_probe();
    let foreign = Ask { tamper: Tamper { unit: Some(unit), ..Tamper::default() }, ..probe.clone() };
    // An early request must not collide with a neighbour's reply.
    if tester.ask(&foreign)?.outcome != Outcome::Silence || tester.has_failed() {
        return Ok(());
    }
    let (mut pause, mut missed) = (tester.link().silence(), None);
    while pause < 2 * tester.link().settings.quiet() {
        let cause = tester.attempt(&foreign, Purpose::Step, Some(Wait::Silence(pause)))?.observation.exchange;
        if !tester.attempt(&probe, Purpose::FollowUp, Some(Wait::Full))?.heard.outcome.is_missing() {
            break;
        }
        tester.confirm_alive()?;
        // One lost request may be chance, so the first pause is tried twice.
        let is_confirmed = missed.is_some();
        (missed, pause) = (Some((pause, cause, is_confirmed)), if is_confirmed { 2 * pause } else { pause });
    }
    if let Some((last, cause, true)) = missed {
        let observed = format!("it is deaf for between {} and {}", spell_time(last), spell_time(pause));
        let violation = Violation::new(Rule::RTU_T35_READY, "the next request is served", observed)
            .hint("The device may be waiting for the other unit's reply. A master must leave it that time.");
        tester.report(violation, Some(cause));
    }
    Ok(())
}

pub(super) fn send_two_requests(tester: &mut LinkTester, with_gap: bool) -> Result<(), Stop> {
    let ask = two_frames(
        tester,
        tester.unit().address(),
        [&tester.unit().probe, &tester.unit().probe],
        with_gap.then_some(Pause::T35(1.2)),
    );
    tester.ask(&ask).map(drop)
}

pub(super) fn ask_soon_after_broadcast(tester: &mut LinkTester) -> Result<(), Stop> {
    let probe = tester.unit().ask_probe();
    let broadcast =
        tester.stimulus(&Ask { tamper: Tamper { unit: Some(BROADCAST), ..Tamper::default() }, ..probe.clone() });
    tester.send(&broadcast, "broadcast: a read")?;
    let outcome = tester.attempt(&probe, Purpose::Step, Some(Wait::Full))?.heard.outcome;
    tester.choose(Rule::SER_TURNAROUND, format!("a request right after a broadcast: {outcome}"));
    // Whatever came of that, it must not reach into the next case.
    tester.listen(tester.link().silence())?;
    tester.request_probe().map(drop)
}

/// Finds the longest gap inside a request that the device lets pass.
pub(super) fn sweep_gap_threshold(tester: &mut LinkTester) -> Result<(), Stop> {
    let (line, blur) = (tester.link().settings.line, tester.unit().oracle.setting.blur);
    if tester.unit().oracle.setting.gaps == Gaps::Lost || blur > line.t15() / 2 {
        tester.record().doubt = Some(Doubt::too_coarse());
        return Ok(());
    }
    let (mut served, mut dropped) = (Duration::ZERO, 2 * line.t35());
    for _ in 0..SWEEP_STEPS {
        let gap = (served + dropped) / 2;
        let tamper = Tamper { splits: vec![4], pause: Some(Pause::Time(gap)), ..Tamper::default() };
        let ask = Ask { tamper, ..tester.unit().ask_probe() };
        let trial = tester.attempt(&ask, Purpose::Step, Some(Wait::Silence(Duration::ZERO)))?;
        tester.probe_early(&ask, &trial)?;
        let made = trial.observation.longest_pause.clamp(served, dropped);
        *(if trial.heard.outcome == Outcome::Silence { &mut dropped } else { &mut served }) = made;
    }
    let threshold = match dropped == 2 * line.t35() {
        true => format!("above {}", spell_time(served.saturating_sub(blur))),
        false => format!("between {} and {}", spell_time(served.saturating_sub(blur)), spell_time(dropped + blur)),
    };
    let limits = format!("t1.5 is {} and t3.5 is {}", spell_time(line.t15()), spell_time(line.t35()));
    tester.session().notes.insert(format!("The gap at which the device drops a request lies {threshold}; {limits}."));
    tester.confirm_alive()
}
