//! One conversation with the target: connections, pauses, waits and the transcript. It judges nothing.

mod connections;
mod overhang;
mod receive;
mod stalls;
mod transcript;

use std::collections::BTreeSet;
use std::time::Duration;

use mbspec_gate::{Author, Gate, Refusal, is_harmless_id};
use mbspec_link::{Arrival, Channel, Link, LinkError, Resolution, SimLink};
use mbspec_oracle::{Adapter, Sender, is_other_master};
pub(crate) use mbspec_oracle::{MAX_REPLY_BYTES, Observation};

use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::Framing;
use mbspec_wire::line::Line;

pub(crate) use self::connections::Parked;
use self::overhang::Overhang;
use self::stalls::WatchedLink;

pub(crate) use self::transcript::{Caption, Exchange, Transcript};

/// The shortest wait that counts as silence. It covers USB adapters and a busy host.
const SILENCE_FLOOR: Duration = Duration::from_millis(50);

/// Silence lasts this many times as long as the slowest reply so far.
const SILENCE_FACTOR: u32 = 3;

/// The least time that a connection gets to come about.
const CONNECT_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub framing: Framing,
    pub line: Line,
    pub timeout: Duration,
    pub after_connect: Duration,
    pub between_requests: Duration,
    /// The quiet after which a serial receiver has dropped an unfinished frame.
    pub after_bad_frame: Duration,
    /// The silence before a serial request.
    pub frame_gap: Duration,
}

impl Settings {
    /// The quiet after which a serial receiver is back in step, and no reply is still to come.
    pub fn quiet(&self) -> Duration {
        self.timeout.max(self.after_bad_frame)
    }
}

/// How long to listen for the first byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wait {
    /// A reply is owed. It gets the timeout, and as much again in case it is only late.
    Owed,
    /// The timeout.
    Full,
    /// Several timeouts, for a device that may have turned slow.
    Long,
    /// None is expected. The wait scales with the latency measured so far, and is at least this long.
    Silence(Duration),
}

/// Why a stimulus was not sent, or not seen to its end.
#[derive(Debug)]
pub(crate) enum Halt {
    Refused(Refusal),
    Link(LinkError),
    /// The line never falls quiet.
    Babbling,
    OtherMaster,
    /// A reply may have met our own transceiver, which let go too late. With the figures, in words.
    Collision(String),
}

impl From<LinkError> for Halt {
    fn from(error: LinkError) -> Self {
        Self::Link(error)
    }
}

pub(crate) struct Session {
    link: WatchedLink,
    pub gate: Gate,
    pub settings: Settings,
    channel: Option<Channel>,
    is_probing_early: bool,
    /// The time that the server needs to free one connection before it takes the next.
    pub before_connect: Duration,
    /// The least time from one new connection to the next.
    pub between_connects: Duration,
    /// How long a server that has been reached before may refuse a connection.
    pub connect_patience: Duration,
    /// The server answers only so many requests on a connection.
    pub most_requests: Option<u32>,
    /// The stimuli that the present connection has carried.
    carried: u32,
    /// Connections that were refused, and taken at a later try.
    pub refusals: u32,
    /// How many connections have been opened, and when the last one was.
    pub connects: u32,
    last_connect: Duration,

    transaction: u16,
    /// The bits of a transaction id that the server can cope with.
    pub transaction_mask: u16,
    /// When the last byte went either way, or the connection was made.
    last_activity: Duration,
    slowest_reply: Duration,
    pub fastest_reply: Option<Duration>,
    /// How exactly a serial link keeps gaps, once the device has answered.
    pub resolution: Option<Resolution>,
    last_sent: Vec<u8>,
    pub overhang: Overhang,

    pub adapter: Adapter,
    /// On a link without a wire, bytes go out one by one at the speed of the line.
    pub is_pacing: bool,
    /// The last reply on this connection, if it carried the right transaction id.
    last_reply: Vec<u8>,
    /// Waits beyond the usual that have brought nothing.
    vain_waits: u32,
    /// Busy connections that the server has closed of its own accord.
    pub hang_ups: u32,
    pub transcript: Transcript,
    /// What has been learnt about the bench.
    pub notes: BTreeSet<String>,
}

impl Session {
    pub fn new(link: Box<dyn Link>, gate: Gate, settings: Settings) -> Self {
        Self {
            link: WatchedLink::new(link),
            gate,
            settings,
            channel: None,
            is_probing_early: false,
            before_connect: Duration::ZERO,
            between_connects: Duration::ZERO,
            connect_patience: settings.timeout.max(CONNECT_PATIENCE),
            most_requests: None,
            carried: 0,
            refusals: 0,
            connects: 0,
            last_connect: Duration::ZERO,

            transaction: 0,
            transaction_mask: u16::MAX,
            last_activity: Duration::ZERO,
            slowest_reply: Duration::ZERO,
            fastest_reply: None,
            resolution: None,
            last_sent: Vec::new(),
            overhang: Overhang::default(),

            adapter: Adapter::default(),
            is_pacing: false,
            last_reply: Vec::new(),
            vain_waits: 0,
            hang_ups: 0,
            transcript: Transcript::default(),
            notes: BTreeSet::new(),
        }
    }

    pub fn now(&self) -> Duration {
        self.link.now()
    }

    /// For how long mbspec itself has been stopped.
    pub fn stalled(&self) -> Duration {
        self.link.stalled
    }

    pub fn last_activity(&self) -> Duration {
        self.last_activity
    }

    pub fn sleep(&mut self, time: Duration) {
        self.link.sleep_until(self.now() + time);
    }

    pub fn measure_resolution(&mut self) -> &Resolution {
        self.resolution.insert(self.link.resolution())
    }

    /// Whether serial bytes take their time.
    pub fn has_wire(&self) -> bool {
        self.resolution.as_ref().is_some_and(|resolution| resolution.has_wire)
    }

    pub fn simulator(&mut self) -> Option<&mut SimLink> {
        self.link.simulator()
    }

    /// The id for the next request. It cannot be taken for a write code.
    pub fn next_transaction(&mut self) -> u16 {
        loop {
            self.transaction = self.transaction.wrapping_add(1) & self.transaction_mask;
            if is_harmless_id(self.transaction) {
                return self.transaction;
            }
        }
    }

    /// How long a pause must last before it counts as silence.
    pub fn silence(&self) -> Duration {
        let Settings { framing, line, timeout, .. } = self.settings;
        let line_time = if framing.is_serial() { 2 * line.t35() + self.batch_time() } else { Duration::ZERO };
        (SILENCE_FACTOR * self.slowest_reply).max(SILENCE_FLOOR).max(self.hold_time()).min(timeout) + line_time
    }

    /// For how long the link may keep the last byte of a frame. A UART that batches first waits for a quiet line.
    pub fn hold_time(&self) -> Duration {
        const IDLE_CHARACTERS: usize = 4;
        let blur = self.resolution.as_ref().and_then(|resolution| resolution.blur).unwrap_or_default();
        blur + self.settings.line.chars(if self.adapter.batch > 1 && !blur.is_zero() { IDLE_CHARACTERS } else { 0 })
    }

    /// The quiet before a request. A stray byte that the adapter still holds must not join those of the next exchange.
    pub fn rest(&self) -> Duration {
        let Settings { frame_gap, between_requests, line, .. } = self.settings;
        let held = if self.adapter.stray_bytes > 0 { self.hold_time() + line.chars(2) } else { Duration::ZERO };
        frame_gap.max(between_requests).max(held)
    }

    /// For how long an adapter may keep the first byte of a batch.
    fn batch_time(&self) -> Duration {
        self.settings.line.chars(self.adapter.batch.saturating_sub(1))
    }

    /// What has been learnt about the bench, for the user.
    pub fn all_notes(&self) -> BTreeSet<String> {
        let stall = "mbspec itself was held up for a while. What failed meanwhile was tried again.";
        let echo = "The adapter hears its own transmission. The echo was taken off every reply.";
        let wiring = "The line adds stray bytes between frames. Check its bias resistors.";
        let derived =
            [(!self.stalled().is_zero(), stall), (self.hears_itself(), echo), (self.adapter.stray_bytes > 0, wiring)];
        let derived = derived.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.to_owned());
        self.notes.iter().cloned().chain(derived).chain(self.overhang.in_words(self.settings.line)).collect()
    }

    pub fn hears_itself(&self) -> bool {
        self.adapter.echoes == Some(true)
    }

    /// How soon a reply that the device already has in hand would begin.
    pub fn turnaround(&self) -> Duration {
        (self.slowest_reply + 2 * self.settings.line.t35()).min(self.silence())
    }

    /// Sends a stimulus and collects the outcome. `asked` is the PDU that a reply would answer.
    pub fn exchange(
        &mut self,
        stimulus: &Stimulus,
        author: Author,
        asked: &[u8],
        wait: Wait,
    ) -> Result<Observation, Halt> {
        let (channel, observation) = self.open_exchange(stimulus, author)?;
        self.converse(channel, stimulus, asked, wait, observation)
    }

    /// Everything up to the moment of sending. This is the only way to a connection, and it leads through the gate.
    fn open_exchange(&mut self, stimulus: &Stimulus, author: Author) -> Result<(Channel, Observation), Halt> {
        self.gate.review(stimulus, author).map_err(Halt::Refused)?;
        if !(std::mem::take(&mut self.is_probing_early) && self.gate.takes_as_probe(stimulus)) {
            self.resynchronise()?;
        }
        if self.most_requests.is_some_and(|most| self.carried >= most) {
            self.disconnect();
        }
        let (channel, observation) = self.prepare()?;
        self.gate.admit(stimulus, author).map_err(Halt::Refused)?;
        self.transcript.begin_exchange(channel.0);
        self.last_sent.clone_from(&stimulus.bytes);
        self.carried += 1;
        Ok((channel, Observation { exchange: self.transcript.len() - 1, earlier: self.carried - 1, ..observation }))
    }

    /// Opens the link, and listens for another master.
    pub fn listen_first(&mut self, time: Duration) -> Result<(), Halt> {
        self.prepare()?;
        self.listen(time).map(drop)
    }

    /// Listens without sending, and returns whatever arrives.
    pub fn listen(&mut self, time: Duration) -> Result<Vec<u8>, Halt> {
        let until = self.now() + time;
        let heard = self.drain(until, Duration::ZERO)?;
        self.link.sleep_until(until);
        Ok(heard)
    }

    /// Brings a receiver that may have lost step back: by a new connection, or by a long quiet on the line.
    pub fn resynchronise(&mut self) -> Result<(), Halt> {
        if !self.gate.is_in_step() {
            if self.settings.framing.is_serial() {
                let quiet = self.settings.quiet();
                self.drain(Duration::ZERO, quiet)?;
                self.link.sleep_until(self.last_activity + quiet);
            } else {
                self.disconnect();
            }
            self.gate.on_resynchronised();
        }
        Ok(())
    }

    /// Waits for silence, and lets the next exchange do without the full timeout if it is the gate's probe.
    pub fn prepare_early_probe(&mut self) -> Result<(), Halt> {
        self.drain(Duration::ZERO, self.silence())?;
        self.is_probing_early = true;
        Ok(())
    }

    /// Ends the connection, and gives the server a moment to do the same: it may have only one.
    pub fn disconnect(&mut self) {
        let Some(channel) = self.channel else { return };
        if !self.settings.framing.is_serial() {
            self.link.finish(channel);
            _ = self.drain(self.now() + self.silence(), Duration::ZERO);
        }
        self.drop_channel();
    }

    fn drop_channel(&mut self) {
        if let Some(channel) = self.channel.take() {
            self.link.close(channel);
            self.last_reply.clear();
        }
    }

    /// An open connection that has been quiet for long enough, and the bytes that it still held.
    fn prepare(&mut self) -> Result<(Channel, Observation), Halt> {
        const BUSY_WITHIN: Duration = Duration::from_millis(100);
        let between_requests = self.settings.between_requests;
        let was_busy = self.channel.is_some() && self.now() < self.last_activity + between_requests + BUSY_WITHIN;
        let mut stray = self.drain(Duration::ZERO, self.rest())?;
        if let Some(channel) = self.channel {
            return Ok((channel, Observation { stray, was_busy, ..Observation::default() }));
        }
        self.hang_ups += u32::from(was_busy);
        self.link.sleep_until(self.last_activity + between_requests.max(self.before_connect));
        let channel = self.connect()?;
        (self.channel, self.carried) = (Some(channel), 0);
        self.last_activity = self.now();
        let ready = self.now() + self.settings.after_connect;
        while self.now() < ready
            && stray.len() <= MAX_REPLY_BYTES
            && let Arrival::Bytes(greeting) = self.link.receive(channel, ready)?
        {
            stray.extend(greeting);
        }
        self.link.sleep_until(ready);
        Ok((channel, Observation { stray, ..Observation::default() }))
    }

    fn connect(&mut self) -> Result<Channel, LinkError> {
        if self.has_connected() {
            self.link.sleep_until(self.last_connect + self.between_connects);
        }
        let (began, mut pause) = (self.now(), Duration::from_millis(5));
        let channel = loop {
            match self.link.connect(self.settings.timeout.max(CONNECT_PATIENCE)) {
                Err(_) if self.has_connected() && self.now() < began + self.connect_patience => self.sleep(pause),
                result => break result?,
            }
            pause = (2 * pause).min(Duration::from_millis(100));
        };
        self.refusals += u32::from(pause > Duration::from_millis(5));
        (self.connects, self.last_connect) = (self.connects + 1, self.now());
        Ok(channel)
    }

    fn check_sole_master(&self, heard: &[u8]) -> Result<(), Halt> {
        if is_other_master(self.settings.framing, heard, &self.last_sent) { Err(Halt::OtherMaster) } else { Ok(()) }
    }

    fn record(&mut self, sender: Sender, bytes: &[u8], at: Duration) {
        let follows = self.settings.framing.is_serial() && at <= self.last_activity + self.settings.line.chars(2);
        self.last_activity = self.now();
        self.transcript.add(sender, bytes, at, follows);
    }
}
