//! The checks that need logic, and so cannot be written as steps.

mod connections;
mod data;
pub(super) mod device_id;
mod event_log;
mod fnio_layout;
mod identity;
mod line;
mod pipeline;
mod stock_client;

use mbspec_oracle::{Heard, Outcome, Violation};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Procedure};

use super::case::skip;
use super::tester::{Stop, Tester};
use crate::gate::Permissions;

type Body = fn(&mut Tester<'_>) -> Result<(), Stop>;

pub(super) struct Definition {
    pub run: Body,
    /// What it changes on the device, in words, and what it needs for that beyond the `needs` of its case.
    pub changes: Option<(&'static str, Permissions)>,
}

/// Every procedure. There is no catch-all, so that a new one cannot be left out.
pub(super) fn definition(procedure: Procedure) -> Definition {
    let reading = |run: Body| Definition { run, changes: None };
    let writing = |run: Body| Definition {
        run,
        changes: Some(("a few writes to the start of a scratch block", Permissions::WRITES)),
    };
    let disrupting = |run: Body, how| Definition { run, changes: Some((how, Permissions::NONE)) };
    match procedure {
        Procedure::Identity => reading(|tester| tester.check_identity()),
        Procedure::FnioLayout => reading(|tester| tester.check_fnio_layout()),
        Procedure::SteadyWindows => reading(|tester| tester.compare_steady_windows()),
        Procedure::TableOverlay => writing(|tester| tester.find_overlay()),
        Procedure::CountersPresent => reading(|tester| tester.check_counters_present()),
        Procedure::EventLog => reading(|tester| tester.check_event_log()),
        Procedure::EventLogRestart => disrupting(|tester| tester.check_log_across_restarts(), "two restarts"),
        Procedure::EventLogListenOnly => {
            disrupting(|tester| tester.find_listen_only_event(), "listen-only mode between two restarts")
        }
        Procedure::IdentificationStreams => reading(|tester| tester.walk_identification()),
        Procedure::IdentificationObjects => reading(|tester| tester.ask_for_single_objects()),
        Procedure::ResponseTime => reading(|tester| tester.measure_response_time()),
        Procedure::SilenceBeforeReply => reading(|tester| tester.check_silence_before_reply()),
        Procedure::GapThreshold => reading(|tester| tester.sweep_gap_threshold()),
        Procedure::GapsInReply => reading(|tester| tester.check_gaps_in_reply()),
        Procedure::ReadyAfterReply => reading(|tester| tester.check_ready_after_reply()),
        Procedure::ForeignExchange => reading(|tester| tester.play_foreign_exchange()),
        Procedure::GluedRequests => reading(|tester| tester.send_two_requests(false)),
        Procedure::OverlappingRequests => reading(|tester| tester.send_two_requests(true)),
        Procedure::Turnaround => reading(|tester| tester.ask_soon_after_broadcast()),
        Procedure::Pipeline => reading(|tester| tester.fill_pipeline()),
        Procedure::PipelineOver => reading(|tester| tester.overfill_pipeline()),
        Procedure::Coalesced => reading(|tester| tester.send_in_one_segment()),
        Procedure::DuplicateIds => reading(|tester| tester.send_duplicate_ids()),
        Procedure::TwoConnections => reading(|tester| tester.check_two_connections()),
        Procedure::ManyConnections => reading(|tester| tester.exceed_connection_limit()),
        Procedure::StalledPeer => reading(|tester| tester.stall_one_connection()),
        Procedure::HalfClose => reading(|tester| tester.ask_and_half_close()),
        Procedure::Abandon => reading(|tester| tester.abandon_requests()),
        Procedure::Idle => reading(|tester| tester.leave_idle()),
        Procedure::StockClientReads => reading(|tester| tester.use_stock_client(false)),
        Procedure::StockClientWrites => writing(|tester| tester.use_stock_client(true)),
    }
}

impl Tester<'_> {
    /// Sends a request for the oracle to judge.
    fn request(&mut self, pdu: &[u8]) -> Result<Heard, Stop> {
        self.ask(&Ask::pdu(pdu), Purpose::Step)
    }

    /// The PDU of a flawless normal reply. Anything else has been judged, and ends the procedure.
    fn answer(&mut self, pdu: &[u8]) -> Result<Vec<u8>, Stop> {
        let heard = self.request(pdu)?;
        match heard.outcome {
            Outcome::Normal if mbspec_wire::reply::check_form(pdu, &heard.pdu).is_ok() => Ok(heard.pdu),
            _ => Err(skip("the device does not serve the request that the case builds on", None)),
        }
    }

    fn request_probe(&mut self) -> Result<Heard, Stop> {
        self.request(&self.probe.clone())
    }

    /// Records a finding, with the last step as its evidence.
    fn violates(&mut self, rule: Rule, accepted: impl Into<String>, observed: impl Into<String>) {
        let evidence = self.session.transcript.iter().rposition(|exchange| exchange.purpose == Purpose::Step);
        self.report(Violation::new(rule, accepted, observed), evidence);
    }
}
