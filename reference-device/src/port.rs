use core::ops::ControlFlow;
use core::time::Duration;

use mbspec_wire::Framing;
use mbspec_wire::frame::Frame;
use mbspec_wire::line::Line;

use crate::receiver::{AsciiReceiver, Received, Receiver, RtuReceiver, TcpReceiver};

/// What the owner of a [`Port`] must do now.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "there is no heap to box the frame on")]
pub enum Action {
    /// Send these bytes, which are one whole frame.
    Send(Frame),
    /// End the TCP connection.
    Close,
}

/// What a [`Port`] hands its frames to: a [`Server`](crate::Server), or something that stands in front of one.
pub trait Responder {
    /// Serves one whole frame, whose checksum has not been checked yet. `None` is silence.
    fn on_frame(&mut self, framing: Framing, bytes: &[u8], now: Duration) -> Option<Frame>;

    /// A serial frame was too long, broken by a gap, or wrongly ended.
    fn on_damaged_frame(&mut self);

    /// The character that follows CR at the end of an ASCII request.
    fn delimiter(&self) -> u8;
}

/// One serial line or TCP connection of a [`Server`](crate::Server).
#[derive(Debug)]
pub struct Port {
    pub(crate) receiver: Receiver,
}

impl Port {
    /// One TCP connection, whose frames are delimited by their MBAP length.
    pub fn tcp() -> Self {
        Self { receiver: Receiver::Tcp(TcpReceiver::default()) }
    }

    /// A line whose bytes are timed as they arrive. RTU enforces t1.5 and t3.5.
    pub fn serial(framing: Framing, line: Line) -> Self {
        Self::new(framing, line, false)
    }

    /// A line behind a USB adapter or a tunnel, whose gaps mean nothing. An unfinished RTU frame may pause for 25 ms.
    pub fn batched(framing: Framing, line: Line) -> Self {
        Self::new(framing, line, true)
    }

    fn new(framing: Framing, line: Line, batched: bool) -> Self {
        match framing {
            Framing::Tcp => Self::tcp(),
            Framing::Rtu => Self { receiver: Receiver::Rtu(RtuReceiver::new(line, batched)) },
            Framing::Ascii => Self { receiver: Receiver::Ascii(AsciiReceiver::default()) },
        }
    }

    /// A byte has arrived. `now` is the end of its stop bit.
    pub fn on_byte<R: Responder + ?Sized>(&mut self, server: &mut R, byte: u8, now: Duration) -> Option<Action> {
        let received = self.receiver.on_byte(byte, now, server.delimiter())?;
        self.deliver(server, received, now)
    }

    /// Bytes have arrived together. It does what [`on_byte`](Self::on_byte) does for each, but faster, and hands each
    /// reply to `send`. `Break` stands for [`Action::Close`], and the bytes after that point are dropped.
    pub fn on_bytes<R: Responder + ?Sized>(
        &mut self,
        server: &mut R,
        mut bytes: &[u8],
        now: Duration,
        mut send: impl FnMut(&[u8]),
    ) -> ControlFlow<()> {
        loop {
            while let Receiver::Tcp(receiver) = &self.receiver
                && let Some(frame) = receiver.whole_frame(&mut bytes)
            {
                if let Some(reply) = &server.on_frame(Framing::Tcp, frame, now) {
                    send(reply);
                }
            }
            let Some(byte) = bytes.split_off_first() else { return ControlFlow::Continue(()) };
            match &self.on_byte(server, *byte, now) {
                Some(Action::Send(reply)) => send(reply),
                Some(Action::Close) => return ControlFlow::Break(()),
                None => {}
            }
        }
    }

    /// Time has passed without a byte. Call it at [`next_deadline`](Self::next_deadline) or later.
    pub fn on_time<R: Responder + ?Sized>(&mut self, server: &mut R, now: Duration) -> Option<Action> {
        let received = self.receiver.on_time(now)?;
        self.deliver(server, received, now)
    }

    /// When the port next has something to do, unless a byte comes first.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.receiver.next_deadline()
    }

    fn deliver<R: Responder + ?Sized>(&self, server: &mut R, received: Received, now: Duration) -> Option<Action> {
        match received {
            Received::Frame(frame) => server.on_frame(self.receiver.framing(), &frame, now).map(Action::Send),
            Received::Damaged => {
                server.on_damaged_frame();
                None
            }
            Received::OutOfStep => Some(Action::Close),
        }
    }
}
