//! What a procedure gets to work with. It cannot change what the run knows, or reach the data that is saved.

use std::marker::PhantomData;
use std::time::Duration;

use mbspec_oracle::{Heard, Outcome, Violation};
use mbspec_reports::{Fact, Purpose};
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::Ask;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::{Framing, Header, reply};

use crate::judge::{self, follow_up};
use crate::master::case::PresentCase;
use crate::master::record::Record;
use crate::master::unit::Unit;
use crate::master::{Master, Stop, Trial, skip};
use crate::restore;
use crate::session::{Halt, Session, Transcript, Wait};

/// Sends requests that are all judged, and records findings of its own.
pub(super) struct Tester<'t, 'a, Access = ()> {
    master: &'t mut Master<'a>,
    access: PhantomData<Access>,
}

/// It also controls connections and times, and sends bytes that it judges by itself.
pub(super) type LinkTester<'t, 'a> = Tester<'t, 'a, Link>;

pub(super) struct Link;

impl<'t, 'a, Access> Tester<'t, 'a, Access> {
    pub fn new(master: &'t mut Master<'a>) -> Self {
        Self { master, access: PhantomData }
    }

    pub fn unit(&self) -> &Unit {
        &self.master.unit
    }

    pub fn case(&self) -> &PresentCase {
        &self.master.case
    }

    pub fn framing(&self) -> Framing {
        self.master.framing()
    }

    pub fn transcript(&self) -> &Transcript {
        &self.master.session.transcript
    }

    pub fn ask_for_trial(&mut self, ask: &Ask) -> Result<Trial, Stop> {
        judge::ask_for_trial(self.master, ask, Purpose::Step)
    }

    pub fn ask(&mut self, ask: &Ask) -> Result<Heard, Stop> {
        judge::ask(self.master, ask, Purpose::Step)
    }

    pub fn request(&mut self, pdu: &[u8]) -> Result<Heard, Stop> {
        self.ask(&Ask::pdu(pdu))
    }

    pub fn request_probe(&mut self) -> Result<Heard, Stop> {
        self.ask(&self.unit().ask_probe())
    }

    /// The PDU of a flawless normal reply. Anything else has been judged, and ends the procedure.
    pub fn answer(&mut self, pdu: &[u8]) -> Result<Vec<u8>, Stop> {
        let heard = self.request(pdu)?;
        match heard.outcome {
            Outcome::Normal if reply::check_form(pdu, &heard.pdu).is_ok() => Ok(heard.pdu),
            _ => Err(skip("the device does not serve the request that the case builds on", None)),
        }
    }

    /// Saves what the step could overwrite.
    pub fn save_before(&mut self, ask: &Ask) -> Result<(), Stop> {
        restore::review_and_save(self.master, ask)
    }

    /// From here on the case is not skipped if the device refuses a part of the function that it is about.
    pub fn stop_requiring_function(&mut self) {
        self.master.case.function = None;
    }

    /// What the report says about who the device is.
    pub fn identity(&mut self) -> &mut Vec<Fact> {
        &mut self.master.unit.identity
    }

    /// Records a finding, with the last step as its evidence.
    pub fn violates(&mut self, rule: Rule, accepted: impl Into<String>, observed: impl Into<String>) {
        self.report(Violation::new(rule, accepted, observed), self.transcript().last_step());
    }

    pub fn report(&mut self, violation: Violation, exchange: Option<usize>) {
        self.master.report(violation, exchange);
    }

    /// Records what the device does where the specifications leave it free.
    pub fn choose(&mut self, rule: Rule, outcome: String) {
        self.master.record.choose(rule, outcome);
    }

    pub fn has_failed(&self) -> bool {
        self.master.record.has_failed()
    }

    pub fn record(&mut self) -> &mut Record {
        &mut self.master.record
    }
}

impl LinkTester<'_, '_> {
    pub fn session(&mut self) -> &mut Session {
        &mut self.master.session
    }

    pub fn link(&self) -> &Session {
        &self.master.session
    }

    pub fn next_header(&mut self) -> Header {
        self.master.next_header()
    }

    pub fn stimulus(&mut self, ask: &Ask) -> Stimulus {
        self.master.stimulus(ask)
    }

    /// Meanwhile, a link without a wire gets the bytes one by one, as a device on a real line does.
    pub fn at_line_speed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.master.session.is_pacing = !self.master.session.has_wire();
        let done = work(self);
        self.master.session.is_pacing = false;
        done
    }

    /// Sends without waiting for an outcome.
    pub fn send(&mut self, stimulus: &Stimulus, description: &str) -> Result<(), Halt> {
        self.master.session.send(stimulus, self.master.case.author, description)
    }

    /// Returns what arrives in that time, unjudged.
    pub fn listen(&mut self, time: Duration) -> Result<Vec<u8>, Halt> {
        self.master.session.listen(time)
    }

    /// Waits, and holds the device to silence meanwhile.
    pub fn idle(&mut self, time: Duration) -> Result<(), Stop> {
        self.master.idle(time)
    }

    /// Sends the step once, unjudged.
    pub fn attempt(&mut self, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
        self.master.attempt(ask, purpose, wait)
    }

    /// Sends the step until it gets through, unjudged.
    pub fn trial(&mut self, ask: &Ask, purpose: Purpose, wait: Option<Wait>) -> Result<Trial, Stop> {
        self.master.trial(ask, purpose, wait)
    }

    pub fn probe_early(&mut self, ask: &Ask, cause: &Trial) -> Result<(), Stop> {
        follow_up::probe_early(self.master, ask, cause).map(drop)
    }

    pub fn confirm_alive(&mut self) -> Result<(), Stop> {
        self.master.confirm_alive()
    }

    pub fn find(&mut self, violation: Violation, trial: &Trial) {
        self.master.find(violation, trial);
    }
}
