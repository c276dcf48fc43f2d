//! Several requests pending on one TCP connection.

use std::time::Duration;

use mbspec_oracle::Doubt;
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::{Ask, Payload, Tamper};
use mbspec_scenarios::stimulus::frame;
use mbspec_scenarios::{Pause, Rule};
use mbspec_wire::frame::mbap_frame_len;
use mbspec_wire::reply::{self, Reply};
use mbspec_wire::request::read_pdu;
use mbspec_wire::{Adu, Exception, Framing, Header, Span};

use crate::run::case::skip;
use crate::run::survey::largest_block;
use crate::run::tester::{Stop, Tester};
use crate::session::Wait;

/// Long enough for each request to leave in a segment of its own.
const SPACING: Pause = Pause::Time(Duration::from_micros(500));

/// The deepest pipeline that the specification reckons with.
const MAX_DEPTH: usize = 16;

/// What became of some requests that were sent without waiting.
struct Burst {
    sent: usize,
    /// The index of the request that each reply answers, in the order of their arrival.
    answered: Vec<usize>,
    busy: usize,
    /// The first reply that fits no pending request.
    misfit: Option<String>,
}

impl Burst {
    fn in_words(&self) -> String {
        format!("{} of {} requests are answered", self.answered.len(), self.sent)
    }
}

pub(super) fn whole_frames(mut bytes: &[u8]) -> Vec<&[u8]> {
    let next = || {
        let (frame, rest) = bytes.split_at_checked(mbap_frame_len(bytes)?)?;
        bytes = rest;
        Some(frame)
    };
    std::iter::from_fn(next).collect()
}

impl Tester<'_> {
    /// Reads of two sizes, where the map allows, so that a reply under the wrong id shows.
    fn varied_reads(&mut self) -> Result<Vec<Vec<u8>>, Stop> {
        let block = largest_block(&self.profile, self.probe_table).filter(|block| !block.guessed && block.count >= 18);
        let longer = block.map(|block| {
            read_pdu(block.table, Span::new(block.start, if block.table.holds_bits() { 9 } else { 2 * block.width() }))
        });
        let reads: Vec<_> = [self.probe.clone()].into_iter().chain(longer.map(Vec::from)).collect();
        for read in &reads {
            self.request(read)?;
        }
        if self.record.has_failed() { Err(skip("single requests already fail", None)) } else { Ok(reads) }
    }

    fn burst(&mut self, count: usize, pause: Option<Pause>, same_id: bool) -> Result<Burst, Stop> {
        let reads = self.varied_reads()?;
        if self.session.most_requests.is_some() || self.health.most_answered == 1 && self.session.connects > 1 {
            return Err(skip("the server answers too few requests on one connection", None));
        }
        let shared = self.session.next_header();
        let request = |read| (if same_id { shared } else { self.session.next_header() }, read);
        let requests: Vec<(Header, &Vec<u8>)> = reads.iter().cycle().take(count).map(request).collect();
        let frames: Vec<_> = requests.iter().map(|(header, pdu)| frame(Framing::Tcp, *header, pdu)).collect();
        let splits = (1..count).filter(|_| pause.is_some()).map(|index| index * frames[0].len()).collect();
        let ask = Ask {
            payload: Payload::Raw(frames.concat()),
            tamper: Tamper { splits, pause, ..Tamper::default() },
            ..Ask::pdu([])
        };
        let trial = self.attempt(&ask, Purpose::Step, Some(Wait::Full))?;

        // Each reply gets the timeout, since the device may serve them in turn.
        let (mut bytes, mut give_up) = (trial.observation.bytes, self.session.now() + self.session.settings.timeout);
        while whole_frames(&bytes).len() < count
            && self.session.is_connected()
            && self.session.now() < give_up
            && bytes.len() < 0x1_0000
        {
            let more = self.session.listen(Duration::from_millis(10))?;
            give_up = if more.is_empty() { give_up } else { self.session.now() + self.session.settings.timeout };
            bytes.extend(more);
        }
        self.session.gate.on_doubt();

        let mut burst = Burst { sent: count, answered: Vec::new(), busy: 0, misfit: None };
        for Adu { header, pdu } in whole_frames(&bytes).into_iter().filter_map(|frame| Framing::Tcp.decode(frame).ok())
        {
            let fits = |index: &usize| {
                let (own, request) = &requests[*index];
                let is_its_reply = match reply::classify(request[0], &pdu) {
                    Ok(Reply::Normal) => reply::check_form(request, &pdu).is_ok(),
                    other => other.is_ok(),
                };
                *own == header && is_its_reply && !burst.answered.contains(index)
            };
            match (0..count).find(fits) {
                Some(index) => burst.answered.push(index),
                None => {
                    _ = burst.misfit.get_or_insert(format!(
                        "a reply under id {:04X} that fits no pending request",
                        header.transaction
                    ))
                }
            }
            burst.busy += usize::from(pdu[1..] == [Exception::BUSY.0]);
        }
        let exchange = &mut self.session.transcript[trial.observation.exchange];
        (exchange.request, exchange.observed) = (format!("{count} reads without waiting"), burst.in_words());
        Ok(burst)
    }

    fn documented_depth(&self) -> Option<usize> {
        self.profile.limits.pipeline.map(|depth| usize::from(depth.get()).min(MAX_DEPTH))
    }

    /// Whatever a server does with pending requests, it must not mix them up.
    fn check_pairing(&mut self, burst: &Burst) -> Result<(), Stop> {
        if burst.misfit.is_some() && self.broken_rules.contains(&Rule::TCP_TID_ECHO) {
            self.record.doubt = Some(Doubt::new("single replies already come under the wrong id", None));
        } else if let Some(misfit) = &burst.misfit {
            self.violates(Rule::TCP_PIPELINE, "each reply under the id of its own request, once", misfit);
        }
        if burst.answered.len() > 1 {
            let order = if burst.answered.is_sorted() { "in the order of the requests" } else { "in another order" };
            self.record.choose(Rule::TCP_REPLY_ORDER, order.to_owned());
        }
        self.confirm_alive()
    }

    pub(super) fn fill_pipeline(&mut self) -> Result<(), Stop> {
        let unknown = skip(
            "the device is not known to take several requests at once",
            Some("state `pipeline` under [limits] in the profile"),
        );
        let burst =
            self.burst(self.documented_depth().filter(|depth| *depth > 1).ok_or(unknown)?, Some(SPACING), false)?;
        if burst.misfit.is_none() && burst.answered.len() < burst.sent {
            self.violates(Rule::TCP_PIPELINE, "each pending request is answered", burst.in_words());
        }
        self.check_pairing(&burst)
    }

    pub(super) fn overfill_pipeline(&mut self) -> Result<(), Stop> {
        let burst = self.burst(self.documented_depth().unwrap_or(1) + 3, Some(SPACING), false)?;
        if burst.misfit.is_none() && burst.answered.len() < burst.sent {
            self.violates(Rule::TCP_PIPELINE_OVER, "each request gets its reply or exception 06", burst.in_words());
        }
        if burst.busy > 0 {
            self.record.choose(Rule::EXC_06, "beyond its limit of pending requests".to_owned());
        }
        self.check_pairing(&burst)
    }

    pub(super) fn send_in_one_segment(&mut self) -> Result<(), Stop> {
        let burst = self.burst(3, None, false)?;
        self.record.choose(Rule::TCP_COALESCED, burst.in_words());
        self.check_pairing(&burst)
    }

    pub(super) fn send_duplicate_ids(&mut self) -> Result<(), Stop> {
        let burst = self.burst(2, Some(SPACING), true)?;
        self.record.choose(Rule::TCP_TID_DUPLICATE, burst.in_words());
        self.confirm_alive()
    }
}
