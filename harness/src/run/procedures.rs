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

use mbspec_oracle::{Breach, Heard, Outcome};
use mbspec_reports::Purpose;
use mbspec_scenarios::Rule;
use mbspec_scenarios::scenario::{Ask, Procedure};

use super::case::skip;
use super::tester::{Stop, Tester};
use crate::gate::Permissions;

/// What a procedure changes on the device, in words. There is no catch-all, so that a new one cannot be left out.
pub(super) fn changes_by(procedure: Procedure, allowed: Permissions) -> Option<&'static str> {
    use Procedure::*;
    match procedure {
        TableOverlay | StockClientWrites => allowed.writes.then_some("a few writes to the start of a scratch block"),
        EventLogRestart => Some("two restarts"),
        EventLogListenOnly => Some("listen-only mode between two restarts"),
        Identity
        | FnioLayout
        | SteadyWindows
        | CountersPresent
        | EventLog
        | IdentificationStreams
        | IdentificationObjects
        | ResponseTime
        | SilenceBeforeReply
        | GapThreshold
        | GapsInReply
        | ReadyAfterReply
        | ForeignExchange
        | GluedRequests
        | OverlappingRequests
        | Turnaround
        | Pipeline
        | PipelineOver
        | Coalesced
        | DuplicateIds
        | TwoConnections
        | ManyConnections
        | StalledPeer
        | HalfClose
        | Abandon
        | Idle
        | StockClientReads => None,
    }
}

impl Tester<'_> {
    pub(super) fn run_procedure(&mut self, procedure: Procedure) -> Result<(), Stop> {
        match procedure {
            Procedure::Identity => self.check_identity(),
            Procedure::FnioLayout => self.check_fnio_layout(),
            Procedure::SteadyWindows => self.compare_steady_windows(),
            Procedure::TableOverlay => self.find_overlay(),
            Procedure::CountersPresent => self.check_counters_present(),
            Procedure::EventLog => self.check_event_log(),
            Procedure::EventLogRestart => self.check_log_across_restarts(),
            Procedure::EventLogListenOnly => self.find_listen_only_event(),
            Procedure::IdentificationStreams => self.walk_identification(),
            Procedure::IdentificationObjects => self.ask_for_single_objects(),
            Procedure::ResponseTime => self.measure_response_time(),
            Procedure::SilenceBeforeReply => self.check_silence_before_reply(),
            Procedure::GapThreshold => self.sweep_gap_threshold(),
            Procedure::GapsInReply => self.check_gaps_in_reply(),
            Procedure::ReadyAfterReply => self.check_ready_after_reply(),
            Procedure::ForeignExchange => self.play_foreign_exchange(),
            Procedure::GluedRequests => self.send_two_requests(false),
            Procedure::OverlappingRequests => self.send_two_requests(true),
            Procedure::Turnaround => self.ask_soon_after_broadcast(),
            Procedure::Pipeline => self.fill_pipeline(),
            Procedure::PipelineOver => self.overfill_pipeline(),
            Procedure::Coalesced => self.send_in_one_segment(),
            Procedure::DuplicateIds => self.send_duplicate_ids(),
            Procedure::TwoConnections => self.check_two_connections(),
            Procedure::ManyConnections => self.exceed_connection_limit(),
            Procedure::StalledPeer => self.stall_one_connection(),
            Procedure::HalfClose => self.ask_and_half_close(),
            Procedure::Abandon => self.abandon_requests(),
            Procedure::Idle => self.leave_idle(),
            Procedure::StockClientReads => self.use_stock_client(false),
            Procedure::StockClientWrites => self.use_stock_client(true),
        }
    }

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
        self.report(Breach::new(rule, accepted, observed), evidence);
    }
}
