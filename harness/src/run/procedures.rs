//! The checks that need logic, and so cannot be written as steps.

mod connections;
mod data;
mod device_id;
mod event_log;
mod fnio_layout;
mod identity;
mod line;
mod pipeline;
mod stock_client;
mod tester;

use mbspec_gate::Permissions;
use mbspec_scenarios::scenario::Procedure;

use self::tester::{LinkTester, Tester};
use crate::master::{Master, Stop};

#[derive(Clone, Copy)]
enum Body {
    Requests(fn(&mut Tester) -> Result<(), Stop>),
    Link(fn(&mut LinkTester) -> Result<(), Stop>),
}

pub(super) struct Definition {
    body: Body,
    /// What it changes on the device, in words, and what it needs for that beyond the `needs` of its case.
    pub changes: Option<(&'static str, Permissions)>,
}

impl Definition {
    pub fn run(&self, master: &mut Master) -> Result<(), Stop> {
        match self.body {
            Body::Requests(run) => run(&mut Tester::new(master)),
            Body::Link(run) => run(&mut LinkTester::new(master)),
        }
    }
}

/// Every procedure. There is no catch-all, so that a new one cannot be left out.
pub(super) fn definition(procedure: Procedure) -> Definition {
    const WRITES: (&str, Permissions) = ("a few writes to the start of a scratch block", Permissions::WRITES);
    const FOREIGN_WRITES: (&str, Permissions) = ("writes for a unit at which nobody answers", Permissions::BOTH);
    let reading = |run| Definition { body: Body::Requests(run), changes: None };
    let writing = |run| Definition { body: Body::Requests(run), changes: Some(WRITES) };
    let disrupting = |run, how| Definition { body: Body::Requests(run), changes: Some((how, Permissions::NONE)) };
    let on_link = |run| Definition { body: Body::Link(run), changes: None };
    match procedure {
        Procedure::Identity => reading(identity::check_identity),
        Procedure::FnioLayout => reading(fnio_layout::check_fnio_layout),
        Procedure::SteadyWindows => reading(data::compare_steady_windows),
        Procedure::TableOverlay => writing(data::find_overlay),
        Procedure::CountersPresent => reading(data::check_counters_present),
        Procedure::EventLog => reading(event_log::check_event_log),
        Procedure::EventLogRestart => disrupting(event_log::check_log_across_restarts, "two restarts"),
        Procedure::EventLogListenOnly => {
            disrupting(event_log::find_listen_only_event, "listen-only mode between two restarts")
        }
        Procedure::IdentificationStreams => reading(device_id::walk_identification),
        Procedure::IdentificationObjects => reading(device_id::ask_for_single_objects),
        Procedure::ResponseTime => on_link(line::measure_response_time),
        Procedure::SilenceBeforeReply => on_link(line::check_silence_before_reply),
        Procedure::GapThreshold => on_link(line::sweep_gap_threshold),
        Procedure::GapsInReply => on_link(line::check_gaps_in_reply),
        Procedure::ReadyAfterReply => on_link(line::check_ready_after_reply),
        Procedure::ForeignExchange => on_link(line::play_foreign_exchange),
        Procedure::ForeignTraffic => {
            Definition { changes: Some(FOREIGN_WRITES), ..on_link(line::play_foreign_traffic) }
        }
        Procedure::GluedRequests => on_link(|tester| line::send_two_requests(tester, false)),
        Procedure::OverlappingRequests => on_link(|tester| line::send_two_requests(tester, true)),
        Procedure::Turnaround => on_link(line::ask_soon_after_broadcast),
        Procedure::Pipeline => on_link(pipeline::fill_pipeline),
        Procedure::PipelineOver => on_link(pipeline::overfill_pipeline),
        Procedure::Coalesced => on_link(pipeline::send_in_one_segment),
        Procedure::DuplicateIds => on_link(pipeline::send_duplicate_ids),
        Procedure::TwoConnections => on_link(connections::check_two_connections),
        Procedure::ManyConnections => on_link(connections::exceed_connection_limit),
        Procedure::StalledPeer => on_link(connections::stall_one_connection),
        Procedure::HalfClose => on_link(connections::ask_and_half_close),
        Procedure::Abandon => on_link(connections::abandon_requests),
        Procedure::Idle => on_link(connections::leave_idle),
        Procedure::StockClientReads => reading(|tester| stock_client::use_stock_client(tester, false)),
        Procedure::StockClientWrites => writing(|tester| stock_client::use_stock_client(tester, true)),
    }
}
