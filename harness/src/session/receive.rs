//! Sending a stimulus piece by piece, and listening until its outcome is clear.

use std::time::Duration;

use mbspec_link::{Arrival, Channel};
use mbspec_oracle::{Completion, Lead, Sender, completion};
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::frame::{MAX_FRAME, MBAP_LEN, mbap_frame_len};
use mbspec_wire::{Framing, MAX_PDU, Request, function};

use super::{Halt, MAX_REPLY_BYTES, Observation, Session, Settings, Wait};

/// After this many long waits that brought nothing, the device has failed anyway, and the run stops paying for them.
const MAX_VAIN_WAITS: u32 = 3;

/// What has arrived so far.
struct Inbox<'a> {
    observation: Observation,
    /// Only on a serial link.
    lead: Option<Lead<'a>>,
}

impl Session {
    pub(super) fn converse(
        &mut self,
        channel: Channel,
        stimulus: &Stimulus,
        asked: &[u8],
        wait: Wait,
        observation: Observation,
    ) -> Result<Observation, Halt> {
        let mut inbox =
            Inbox { observation, lead: self.settings.framing.is_serial().then(|| self.adapter.lead(stimulus)) };
        let mut quiet_since = None;
        for piece in stimulus.pieces() {
            if let Some(quiet_since) = quiet_since {
                self.link.sleep_until(quiet_since + stimulus.pause);
                let made = self.now() - quiet_since;
                inbox.observation.longest_pause = inbox.observation.longest_pause.max(made);
            }
            let began = self.now();
            if self.is_pacing {
                for (index, byte) in piece.iter().enumerate() {
                    self.link.send(channel, &[*byte])?;
                    self.link.sleep_until(began + self.settings.line.chars(index + 1));
                }
            } else {
                self.link.send(channel, piece)?;
            }
            self.record(Sender::Client, piece, began);
            // A link that has not taken the line's time has passed the bytes on at once, however long its write took.
            let on_a_wire = began + self.settings.line.chars(piece.len());
            quiet_since =
                Some(if self.settings.framing.is_serial() && self.now() >= on_a_wire { on_a_wire } else { began });
        }
        let (sent, timeout, stalled) = (self.now(), self.settings.timeout, self.stalled());
        let (is_serial, earlier_stray) = (self.settings.framing.is_serial(), inbox.observation.stray.len());
        let first_byte_within = match wait {
            Wait::Owed if self.vain_waits < MAX_VAIN_WAITS => 2 * timeout,
            Wait::Long => 3 * timeout,
            Wait::Silence(least) if !is_serial || self.gate.is_in_step() || self.gate.is_open_to_probe() => {
                self.silence().max(least)
            }
            _ => timeout,
        };
        // An adapter may keep a reply until it is whole.
        let may_batch = self.has_wire() && !self.hold_time().is_zero();
        let reply_time = || self.settings.line.chars(self.settings.framing.frame_len(reply_length(asked)));
        let first_byte_by = sent + first_byte_within + if may_batch { reply_time() } else { Duration::ZERO };
        self.collect(channel, stimulus, asked, sent, first_byte_by, &mut inbox)?;
        inbox
            .lead
            .iter()
            .for_each(|lead| self.adapter.take_off_rest(self.settings.framing, asked, lead, &mut inbox.observation));

        let is_silent = |inbox: &Inbox<'_>| inbox.observation.bytes.is_empty() && !inbox.observation.closed;
        if is_silent(&inbox) && !is_serial {
            // A server that reads on to the end of the stream has shown that no reply is coming.
            self.link.finish(channel);
            self.collect(channel, stimulus, asked, sent, sent + timeout, &mut inbox)?;
            inbox.observation.closed = false;
            self.drop_channel();
        }
        if wait == Wait::Owed && is_silent(&inbox) {
            // What passed for a repeat was all that came, so it was the reply, under the last request's id.
            inbox.observation.bytes = inbox.observation.stray.split_off(earlier_stray);
        }
        self.vain_waits += u32::from(wait == Wait::Owed && is_silent(&inbox));

        let mut observation = Observation { sent, ..inbox.observation };
        observation.latency = observation.latency.map(|latency| latency.saturating_sub(self.stalled() - stalled));
        // Data that we have stored in the device may look like an RTU request, so its intact reply is not searched.
        let is_its_reply =
            self.settings.framing != Framing::Ascii && observation.bytes.first() == stimulus.bytes.first();
        if !is_its_reply || completion(self.settings.framing, asked, &observation.bytes) != Completion::Complete {
            self.check_sole_master(&observation.bytes)?;
        }
        observation.waited_fully = self.now() >= sent + timeout;
        if observation.closed || observation.endless {
            self.drop_channel();
        } else if !is_serial && observation.bytes.get(..2) == stimulus.bytes.get(..2) {
            self.last_reply.clone_from(&observation.bytes);
        }
        Ok(observation)
    }

    /// A reply to a valid request shows how long the device takes.
    pub fn learn_latency(&mut self, observation: &Observation) {
        self.slowest_reply = self.slowest_reply.max(observation.latency.unwrap_or_default());
        self.fastest_reply = self.fastest_reply.into_iter().chain(observation.latency).min();
    }

    fn collect(
        &mut self,
        channel: Channel,
        stimulus: &Stimulus,
        asked: &[u8],
        sent: Duration,
        first_byte_by: Duration,
        inbox: &mut Inbox<'_>,
    ) -> Result<(), Halt> {
        let cut_off = first_byte_by + 2 * self.settings.timeout + self.settings.line.chars(2 * MAX_FRAME);
        let stalled = self.stalled();
        let (mut deadline, mut is_long_wait) = (first_byte_by, false);
        let Inbox { observation, lead } = inbox;
        let Settings { framing, line, .. } = self.settings;
        // On a wire, bytes that come together have taken their time one after another. That time is no gap.
        let has_wire = self.has_wire();
        let line_time = |count: usize| line.chars(if has_wire { count } else { 1 });
        loop {
            match self.link.receive(channel, deadline)? {
                Arrival::Bytes(bytes) => {
                    if observation.latency.is_some() {
                        let gap = self.now().saturating_sub(self.last_activity + line_time(bytes.len()));
                        observation.longest_gap = observation.longest_gap.max(gap);
                    }
                    self.adapter.batch = self.adapter.batch.max(if has_wire { bytes.len() } else { 1 });
                    self.record(Sender::Server, &bytes, self.now());
                    observation.bytes.extend(bytes);
                }
                Arrival::Closed => {
                    observation.closed = true;
                    return Ok(());
                }
                Arrival::Nothing => {
                    self.vain_waits += u32::from(is_long_wait);
                    return Ok(());
                }
            }
            let has_begun =
                lead.as_mut().is_none_or(|lead| self.adapter.take_off_lead(framing, lead, &mut observation.bytes));
            self.take_off_greeting(stimulus, observation);
            let may_be_stale = take_off_repeat(&self.last_reply, stimulus, observation);
            if observation.bytes.is_empty() || !has_begun {
                (deadline, is_long_wait) = (first_byte_by.max(self.now() + self.silence()), false);
                if observation.stray.len() <= MAX_REPLY_BYTES {
                    continue;
                }
            }
            observation.began.get_or_insert(self.now());
            observation.ended = self.now();
            let first_byte_at = (self.now() + line_time(1)).saturating_sub(line_time(observation.bytes.len().max(1)));
            observation.latency.get_or_insert(first_byte_at.saturating_sub(sent));
            if framing.is_serial() {
                self.adapter.take_off_trail(framing, asked, &mut observation.bytes);
            }
            if observation.bytes.len() + observation.stray.len() > MAX_REPLY_BYTES
                || self.now() > cut_off + (self.stalled() - stalled)
            {
                observation.endless = true;
                return Ok(());
            }
            let progress = completion(self.settings.framing, asked, &observation.bytes);
            is_long_wait = progress == Completion::Partial && self.vain_waits < MAX_VAIN_WAITS;
            deadline = match progress {
                Completion::Complete if !may_be_stale => return Ok(()),
                // A reply that pauses beyond the ASCII limit is one fault. Cut off, its rest would spoil the next exchange.
                _ if is_long_wait && self.settings.framing == Framing::Ascii => self.now() + 2 * self.settings.timeout,
                _ if is_long_wait => self.now() + self.settings.timeout + self.batch_time(),
                _ => self.now() + self.silence(),
            };
        }
    }

    /// Bytes before a TCP reply that are no frame, such as a greeting. On later connections they get time to come first.
    fn take_off_greeting(&mut self, stimulus: &Stimulus, observation: &mut Observation) {
        let (bytes, request) = (&mut observation.bytes, &stimulus.bytes);
        let is_one_request = request.len() > MBAP_LEN && mbap_frame_len(request) == Some(request.len());
        if self.settings.framing.is_serial() || !is_one_request || bytes.starts_with(&request[..4]) {
            return;
        }
        let is_our_header = |head: &[u8]| {
            head[..5] == [request[0], request[1], 0, 0, 0]
                && head[6] == request[6]
                && head[7] | 0x80 == request[7] | 0x80
        };
        let is_a_frame =
            |start: &usize| mbap_frame_len(bytes).is_some_and(|length| length <= *start) && bytes[2..5] == [0; 3];
        if let Some(start @ 1..) =
            bytes.windows(MBAP_LEN + 1).position(is_our_header).filter(|start| !is_a_frame(start))
        {
            observation.stray.extend(bytes.drain(..start));
            if observation.is_first() {
                self.settings.after_connect = self.settings.after_connect.max(self.silence());
            }
        }
    }

    /// Takes what arrives until `until`, and then until the link has been quiet for `quiet`.
    pub(super) fn drain(&mut self, until: Duration, quiet: Duration) -> Result<Vec<u8>, Halt> {
        let cut_off =
            until.max(self.now() + quiet) + 2 * self.settings.timeout + self.settings.line.chars(2 * MAX_FRAME);
        let (mut heard, stalled) = (Vec::new(), self.stalled());
        while let Some(channel) = self.channel {
            // Where there is one stray byte there may be more.
            let quiet = match heard.len() {
                0 => quiet,
                1 if self.adapter.stray_bytes > 0 => {
                    quiet.max(self.settings.frame_gap).max(self.hold_time() + self.batch_time())
                }
                _ => quiet.max(self.silence()),
            };
            match self.link.receive(channel, until.max(self.last_activity + quiet))? {
                Arrival::Bytes(bytes) => {
                    self.record(Sender::Server, &bytes, self.now());
                    heard.extend(bytes);
                }
                Arrival::Closed => self.drop_channel(),
                Arrival::Nothing => break,
            }
            if heard.len() > MAX_REPLY_BYTES || self.now() > cut_off + (self.stalled() - stalled) {
                if self.settings.framing.is_serial() {
                    return self.check_sole_master(&heard).and(Err(Halt::Babbling));
                }
                self.drop_channel();
            }
        }
        self.check_sole_master(&heard)?;
        if self.settings.framing.is_serial() && heard.len() == 1 {
            self.adapter.stray_bytes += 1;
            heard.clear();
        }
        Ok(heard)
    }
}

/// A second copy of the last TCP reply is no answer to this request.
///
/// Nor is another frame under that id, if more follows it. Returns whether such a frame still stands alone.
fn take_off_repeat(last_reply: &[u8], stimulus: &Stimulus, observation: &mut Observation) -> bool {
    let is_other_transaction = last_reply.get(..2).is_some_and(|id| !stimulus.bytes.starts_with(id));
    while is_other_transaction && observation.bytes.starts_with(last_reply) {
        observation.stray.extend(observation.bytes.drain(..last_reply.len()));
    }
    let has_last_id = is_other_transaction && observation.bytes.get(..2) == last_reply.get(..2);
    match mbap_frame_len(&observation.bytes).filter(|_| has_last_id) {
        Some(length) if observation.bytes.get(length..length + 2) == stimulus.bytes.get(..2) => {
            observation.stray.extend(observation.bytes.drain(..length));
            false
        }
        other => other.is_some(),
    }
}

/// How long the PDU of a normal reply is likely to be.
fn reply_length(asked: &[u8]) -> usize {
    match Request::parse(asked).map(|request| request.reads()) {
        Ok(Some((table, span))) => (2 + table.byte_count(span.quantity)).min(MAX_PDU),
        Ok(None) if !asked.first().is_some_and(|code| function::is_write(*code)) => MAX_PDU,
        _ => 5,
    }
}
