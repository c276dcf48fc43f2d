//! Devices whose timers are a tenth too short or too long.

use std::collections::VecDeque;
use std::time::Duration;

use mbspec_device::Model;
use mbspec_scenarios::Rule;
use mbspec_wire::Framing;
use mbspec_wire::line::Line;

use super::{Draft, Quirk, fault, oddity};
use crate::{Device, Output, PortId, PortKind};

const ASCII_TIMEOUT: Duration = Duration::from_secs(1);

/// Which time is off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Timer {
    /// The longest pause that it takes inside a request: t1.5, or the ASCII timeout.
    Pause,
    /// The silence before its reply: t3.5.
    Reply,
    /// A gap that it leaves inside its reply: t1.5.
    ReplyGap,
    /// How long it is deaf after its reply: t3.5.
    Ready,
}

pub(super) fn quirks() -> Vec<Quirk> {
    let rtu = |draft: Draft, timer, factor| skewed(draft.on(&[Framing::Rtu]), timer, factor);
    let ascii = |draft: Draft, factor| skewed(draft.on(&[Framing::Ascii]), Timer::Pause, factor);
    vec![
        rtu(fault("timer-t15-90", Rule::RTU_T15_NEAR, "Drops a request at a gap of 0.9 t1.5"), Timer::Pause, 0.9),
        rtu(fault("timer-t15-110", Rule::RTU_T15, "Takes gaps of up to 1.1 t1.5"), Timer::Pause, 1.1),
        rtu(fault("timer-reply-90", Rule::RTU_T35_REPLY, "Replies after 0.9 t3.5"), Timer::Reply, 0.9),
        rtu(oddity("timer-reply-110", Rule::RTU_T35_REPLY, "Replies after 1.1 t3.5"), Timer::Reply, 1.1),
        rtu(
            oddity("timer-reply-gap-90", Rule::RTU_T15_TX, "Leaves a gap of 0.9 t1.5 in each reply"),
            Timer::ReplyGap,
            0.9,
        ),
        rtu(
            fault("timer-reply-gap-110", Rule::RTU_T15_TX, "Leaves a gap of 1.1 t1.5 in each reply"),
            Timer::ReplyGap,
            1.1,
        ),
        rtu(oddity("timer-ready-90", Rule::RTU_T35_READY, "Listens again 0.9 t3.5 after its reply"), Timer::Ready, 0.9),
        rtu(fault("timer-ready-110", Rule::RTU_T35_READY, "Listens again 1.1 t3.5 after its reply"), Timer::Ready, 1.1),
        ascii(fault("timer-ascii-90", Rule::ASCII_GAP_OK, "Drops a request at a pause of 0.9 s"), 0.9),
        ascii(fault("timer-ascii-110", Rule::ASCII_TIMEOUT, "Takes pauses of up to 1.1 s"), 1.1),
    ]
}

fn skewed(draft: Draft, timer: Timer, factor: f64) -> Quirk {
    draft.stream(move |inner, _| {
        let (line, framing, zero) = (Line::default_for(Framing::Rtu), Framing::Rtu, Duration::ZERO);
        let outbox = VecDeque::new();
        Box::new(Skewed {
            inner,
            timer,
            factor,
            line,
            framing,
            last_byte: zero,
            ahead: zero,
            behind: zero,
            deaf_until: zero,
            outbox,
        })
    })
}

/// The correct device inside, on a clock that this one pushes ahead or holds back at the right moments. It has one line.
struct Skewed {
    inner: Box<dyn Device>,
    timer: Timer,
    factor: f64,
    line: Line,
    framing: Framing,
    last_byte: Duration,
    /// The inner clock is ours, plus `ahead`, less `behind`.
    ahead: Duration,
    behind: Duration,
    deaf_until: Duration,
    outbox: VecDeque<(Duration, Vec<u8>)>,
}

impl Skewed {
    fn inner_time(&self, now: Duration) -> Duration {
        (now + self.ahead).saturating_sub(self.behind)
    }

    /// How much sooner than the correct device this one replies.
    fn haste(&self) -> Duration {
        if self.timer == Timer::Reply { self.line.t35().mul_f64((1.0 - self.factor).max(0.0)) } else { Duration::ZERO }
    }

    /// Moves a pause that lies between the right limit and this device's own to the other side of the right one.
    fn misjudge(&mut self, now: Duration) {
        let (limit, own_time) = match self.framing {
            Framing::Ascii => (ASCII_TIMEOUT, Duration::ZERO),
            _ => (self.line.t15(), self.line.chars(1)),
        };
        let (pause, own_limit) = (now.saturating_sub(self.last_byte + own_time), limit.mul_f64(self.factor));
        if own_limit < pause && pause <= limit {
            self.ahead += limit - own_limit;
        } else if limit < pause && pause <= own_limit {
            self.behind += pause - limit;
        }
    }

    fn send(&mut self, mut reply: Vec<u8>, now: Duration) {
        let (t15, t35) = (self.line.t15(), self.line.t35());
        match self.timer {
            Timer::Reply => self.outbox.push_back((now + t35.mul_f64((self.factor - 1.0).max(0.0)), reply)),
            Timer::ReplyGap => {
                let rest = reply.split_off(reply.len().min(2));
                self.outbox.extend([(now, reply), (now + self.line.chars(2) + t15.mul_f64(self.factor), rest)]);
            }
            Timer::Ready => {
                self.deaf_until = now + self.line.chars(reply.len()) + t35.mul_f64(self.factor);
                self.outbox.push_back((now, reply));
            }
            Timer::Pause => self.outbox.push_back((now, reply)),
        }
    }
}

impl Device for Skewed {
    fn open(&mut self, kind: PortKind, now: Duration) -> Option<PortId> {
        (self.line, self.framing) = (kind.line, kind.framing);
        self.inner.open(kind, self.inner_time(now))
    }

    fn close(&mut self, port: PortId) {
        self.outbox.clear();
        self.inner.close(port);
    }

    fn on_bytes(&mut self, port: PortId, bytes: &[u8], now: Duration) {
        if bytes.is_empty() || now.saturating_sub(self.line.chars(1)) < self.deaf_until {
            return;
        }
        if self.timer == Timer::Pause {
            self.misjudge(now);
        }
        self.last_byte = now;
        self.inner.on_bytes(port, bytes, self.inner_time(now));
    }

    fn poll(&mut self, port: PortId, now: Duration) -> Option<Output> {
        while let Some(Output::Bytes(reply)) = self.inner.poll(port, self.inner_time(now) + self.haste()) {
            self.send(reply, now);
        }
        self.outbox.pop_front_if(|(due, _)| *due <= now).map(|(_, bytes)| Output::Bytes(bytes))
    }

    fn next_deadline(&self, port: PortId) -> Option<Duration> {
        let inner =
            self.inner.next_deadline(port).map(|due| (due + self.behind).saturating_sub(self.ahead + self.haste()));
        inner.into_iter().chain(self.next_output(port)).min()
    }

    fn next_output(&self, _port: PortId) -> Option<Duration> {
        self.outbox.front().map(|(due, _)| *due)
    }

    fn model(&mut self, now: Duration) -> &mut dyn Model {
        self.inner.model(self.inner_time(now))
    }
}
