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

use super::tester::LinkTester;
use crate::master::reads::largest_block;
use crate::master::{Stop, skip};
use crate::session::{Caption, Wait};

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

/// Reads of two sizes, where the map allows, so that a reply under the wrong id shows.
fn varied_reads(tester: &mut LinkTester) -> Result<Vec<Vec<u8>>, Stop> {
    let block = largest_block(&tester.unit().profile, tester.unit().probe_table)
        .filter(|block| !block.guessed && block.count >= 18);
    let longer = block.map(|block| {
        read_pdu(block.table, Span::new(block.start, if block.table.holds_bits() { 9 } else { 2 * block.width() }))
    });
    let reads: Vec<_> = [tester.unit().probe.clone()].into_iter().chain(longer.map(Vec::from)).collect();
    for read in &reads {
        tester.request(read)?;
    }
    if tester.has_failed() { Err(skip("single requests already fail", None)) } else { Ok(reads) }
}

fn burst(tester: &mut LinkTester, count: usize, pause: Option<Pause>, same_id: bool) -> Result<Burst, Stop> {
    let reads = varied_reads(tester)?;
    if tester.link().most_requests.is_some() || tester.unit().health.most_answered == 1 && tester.link().connects > 1 {
        return Err(skip("the server answers too few requests on one connection", None));
    }
    let shared = tester.next_header();
    let request = |read| (if same_id { shared } else { tester.next_header() }, read);
    let requests: Vec<(Header, &Vec<u8>)> = reads.iter().cycle().take(count).map(request).collect();
    let frames: Vec<_> = requests.iter().map(|(header, pdu)| frame(Framing::Tcp, *header, pdu)).collect();
    let splits = (1..count).filter(|_| pause.is_some()).map(|index| index * frames[0].len()).collect();
    let ask = Ask {
        payload: Payload::Raw(frames.concat()),
        tamper: Tamper { splits, pause, ..Tamper::default() },
        ..Ask::pdu([])
    };
    let trial = tester.attempt(&ask, Purpose::Step, Some(Wait::Full))?;

    // Each reply gets the timeout, since the device may serve them in turn.
    let (mut bytes, mut give_up) = (trial.observation.bytes, tester.link().now() + tester.link().settings.timeout);
    while whole_frames(&bytes).len() < count
        && tester.link().is_connected()
        && tester.link().now() < give_up
        && bytes.len() < 0x1_0000
    {
        let more = tester.listen(Duration::from_millis(10))?;
        give_up = if more.is_empty() { give_up } else { tester.link().now() + tester.link().settings.timeout };
        bytes.extend(more);
    }
    tester.session().gate.on_doubt();

    let mut burst = Burst { sent: count, answered: Vec::new(), busy: 0, misfit: None };
    for Adu { header, pdu } in whole_frames(&bytes).into_iter().filter_map(|frame| Framing::Tcp.decode(frame).ok()) {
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
                _ = burst
                    .misfit
                    .get_or_insert(format!("a reply under id {:04X} that fits no pending request", header.transaction))
            }
        }
        burst.busy += usize::from(pdu[1..] == [Exception::BUSY.0]);
    }
    tester.session().transcript[trial.observation.exchange].caption =
        Caption::words(format!("{count} reads without waiting"), burst.in_words());
    Ok(burst)
}

fn documented_depth(tester: &LinkTester) -> Option<usize> {
    tester.unit().profile.limits.pipeline.map(|depth| usize::from(depth.get()).min(MAX_DEPTH))
}

/// Whatever a server does with pending requests, it must not mix them up.
fn check_pairing(tester: &mut LinkTester, burst: &Burst) -> Result<(), Stop> {
    if burst.misfit.is_some() && tester.unit().broken_rules.contains(&Rule::TCP_TID_ECHO) {
        tester.record().doubt = Some(Doubt::new("single replies already come under the wrong id", None));
    } else if let Some(misfit) = &burst.misfit {
        tester.violates(Rule::TCP_PIPELINE, "each reply under the id of its own request, once", misfit);
    }
    if burst.answered.len() > 1 {
        let order = if burst.answered.is_sorted() { "in the order of the requests" } else { "in another order" };
        tester.choose(Rule::TCP_REPLY_ORDER, order.to_owned());
    }
    tester.confirm_alive()
}

pub(super) fn fill_pipeline(tester: &mut LinkTester) -> Result<(), Stop> {
    let unknown = skip(
        "the device is not known to take several requests at once",
        Some("state `pipeline` under [limits] in the profile"),
    );
    let burst =
        burst(tester, documented_depth(tester).filter(|depth| *depth > 1).ok_or(unknown)?, Some(SPACING), false)?;
    if burst.misfit.is_none() && burst.answered.len() < burst.sent {
        tester.violates(Rule::TCP_PIPELINE, "each pending request is answered", burst.in_words());
    }
    check_pairing(tester, &burst)
}

pub(super) fn overfill_pipeline(tester: &mut LinkTester) -> Result<(), Stop> {
    let burst = burst(tester, documented_depth(tester).unwrap_or(1) + 3, Some(SPACING), false)?;
    if burst.misfit.is_none() && burst.answered.len() < burst.sent {
        tester.violates(Rule::TCP_PIPELINE_OVER, "each request gets its reply or exception 06", burst.in_words());
    }
    if burst.busy > 0 {
        tester.choose(Rule::EXC_06, "beyond its limit of pending requests".to_owned());
    }
    check_pairing(tester, &burst)
}

pub(super) fn send_in_one_segment(tester: &mut LinkTester) -> Result<(), Stop> {
    let burst = burst(tester, 3, None, false)?;
    tester.choose(Rule::TCP_COALESCED, burst.in_words());
    check_pairing(tester, &burst)
}

pub(super) fn send_duplicate_ids(tester: &mut LinkTester) -> Result<(), Stop> {
    let burst = burst(tester, 2, Some(SPACING), true)?;
    tester.choose(Rule::TCP_TID_DUPLICATE, burst.in_words());
    tester.confirm_alive()
}
