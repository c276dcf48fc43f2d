//! Several connections at once, and ending one at an awkward moment.

use std::time::Duration;

use mbspec_gate::{Author, Permissions};
use mbspec_link::{Arrival, Channel, Link};
use mbspec_oracle::Sender;
use mbspec_scenarios::stimulus::Stimulus;

use super::{Caption, Halt, Session};

/// A connection that stays open while another is in use.
#[derive(Debug)]
#[must_use = "a parked connection stays open until it is resumed"]
pub(crate) struct Parked {
    channel: Option<Channel>,
    is_in_step: bool,
    carried: u32,
}

impl Session {
    pub fn is_connected(&self) -> bool {
        self.channel.is_some()
    }

    pub fn has_connected(&self) -> bool {
        self.connects > 0
    }

    /// Sets the connection aside, so that the next exchange opens a further one.
    pub fn park(&mut self) -> Result<Parked, Halt> {
        self.gate.require(Permissions::DISRUPTIVE, "it opens several connections").map_err(Halt::Refused)?;
        let parked = Parked { channel: self.channel.take(), is_in_step: self.gate.is_in_step(), carried: self.carried };
        self.last_reply.clear();
        self.gate.on_resynchronised();
        Ok(parked)
    }

    /// Closes the present connection, and goes on with a parked one.
    pub fn resume(&mut self, parked: Parked) {
        self.drop_channel();
        (self.channel, self.carried) = (parked.channel, parked.carried);
        if parked.is_in_step { self.gate.on_resynchronised() } else { self.gate.on_doubt() }
    }

    /// Goes on with a parked connection, and parks the present one in its place.
    pub fn swap(&mut self, parked: &mut Parked) -> Result<(), Halt> {
        let present = self.park()?;
        self.resume(std::mem::replace(parked, present));
        Ok(())
    }

    /// Sends without waiting for an outcome.
    pub fn send(&mut self, stimulus: &Stimulus, author: Author, description: &str) -> Result<(), Halt> {
        let (channel, _) = self.open_exchange(stimulus, author)?;
        let began = self.now();
        self.link.send(channel, &stimulus.bytes)?;
        self.record(Sender::Client, &stimulus.bytes, began);
        if let Some(exchange) = self.transcript.last_mut() {
            exchange.caption = Caption::words(description, "not waited for");
        }
        // Behind an adapter's latency timer, the echo would arrive after the next request and pass for another master.
        let (mut owed, give_up) =
            (if self.hears_itself() { stimulus.bytes.len() } else { 0 }, self.now() + self.silence());
        while owed > 0
            && let Arrival::Bytes(bytes) = self.link.receive(channel, give_up)?
        {
            self.record(Sender::Server, &bytes, self.now());
            owed = owed.saturating_sub(bytes.len());
        }
        Ok(())
    }

    /// Ends our side of the connection, and returns what still arrives.
    pub fn half_close(&mut self) -> Result<Vec<u8>, Halt> {
        self.channel.into_iter().for_each(|channel| self.link.finish(channel));
        let heard = self.drain(self.now() + self.settings.timeout, Duration::ZERO);
        self.drop_channel();
        heard
    }

    /// Leaves the target to another session, until the next exchange.
    pub fn release(&mut self) {
        self.drop_channel();
        self.link.release();
    }

    /// Lends the link to a load, whose frames the gate has cleared.
    pub fn link(&mut self) -> &mut dyn Link {
        &mut *self.link
    }

    /// Someone else has had the link until now, so its pauses count from here.
    pub fn note_foreign_traffic(&mut self) {
        self.last_activity = self.now();
    }

    /// Ends the connection with a reset, as a client that has crashed does.
    pub fn abort(&mut self) {
        self.channel.into_iter().for_each(|channel| self.link.reset_on_close(channel));
        self.drop_channel();
    }
}
