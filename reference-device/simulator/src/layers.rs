//! The server inside its hooks. Each hook decides whether, and with what, to call the ones below it.

use std::time::Duration;

use mbspec_device::{Model, Responder, Server};
use mbspec_scenarios::stimulus::frame;
use mbspec_wire::Framing;
use mbspec_wire::frame::{Frame, MAX_FRAME};

use crate::AnyServer;

pub(super) type PduHook = Box<dyn FnMut(&mut PduCall<'_>) -> Option<Vec<u8>> + Send>;
pub(super) type FrameHook = Box<dyn FnMut(&mut FrameCall<'_>) -> Option<Vec<u8>> + Send>;

pub(super) struct Layers {
    pub server: AnyServer,
    pub pdu_hooks: Vec<PduHook>,
    pub frame_hooks: Vec<FrameHook>,
}

pub(super) struct PduCall<'a> {
    pub framing: Framing,
    /// The unit that the request names.
    pub unit: u8,
    /// Never empty.
    pub pdu: &'a [u8],
    pub now: Duration,
    pub server: &'a mut Server<dyn Model + Send>,
    below: &'a mut [PduHook],
}

pub(super) struct FrameCall<'a> {
    pub framing: Framing,
    pub bytes: &'a [u8],
    pub now: Duration,
    pub server: &'a mut Server<dyn Model + Send>,
    pdu_hooks: &'a mut [PduHook],
    below: &'a mut [FrameHook],
}

impl PduCall<'_> {
    /// What the correct server does with the request.
    pub fn serve(&mut self) -> Option<Vec<u8>> {
        self.serve_other(self.unit, self.pdu)
    }

    /// What it does with another request.
    pub fn serve_other(&mut self, unit: u8, pdu: &[u8]) -> Option<Vec<u8>> {
        let Self { framing, now, .. } = *self;
        match self.below.split_first_mut().filter(|_| !pdu.is_empty()) {
            Some((hook, below)) => hook(&mut PduCall { framing, unit, pdu, now, server: self.server, below }),
            None => self.server.on_request(framing, unit, pdu, now).map(|reply| reply.to_vec()),
        }
    }
}

impl FrameCall<'_> {
    /// What the correct server does with the frame.
    pub fn serve(&mut self) -> Option<Vec<u8>> {
        self.serve_other(self.bytes)
    }

    /// What it does with another frame.
    pub fn serve_other(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let Self { framing, now, .. } = *self;
        if let Some((hook, below)) = self.below.split_first_mut() {
            return hook(&mut FrameCall { framing, bytes, now, server: self.server, pdu_hooks: self.pdu_hooks, below });
        }
        let Ok(adu) = framing.decode(bytes) else {
            return self.server.on_frame(framing, bytes, now).map(|reply| reply.to_vec());
        };
        let mut call =
            PduCall { framing, unit: adu.header.unit, pdu: &adu.pdu, now, server: self.server, below: self.pdu_hooks };
        call.serve().map(|reply| frame(framing, adu.header, &reply))
    }
}

impl Responder for Layers {
    fn on_frame(&mut self, framing: Framing, bytes: &[u8], now: Duration) -> Option<Frame> {
        if self.pdu_hooks.is_empty() && self.frame_hooks.is_empty() {
            return self.server.on_frame(framing, bytes, now);
        }
        let (pdu_hooks, below) = (&mut self.pdu_hooks[..], &mut self.frame_hooks[..]);
        let reply = FrameCall { framing, bytes, now, server: &mut self.server, pdu_hooks, below }.serve()?;
        Some(reply.into_iter().take(MAX_FRAME).collect())
    }

    fn on_damaged_frame(&mut self) {
        self.server.on_damaged_frame();
    }

    fn delimiter(&self) -> u8 {
        self.server.delimiter()
    }
}
