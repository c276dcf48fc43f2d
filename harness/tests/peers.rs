//! `mbspec run` against third-party servers, with every finding pinned.
//!
//! Each pinned rule is a fault of the stack itself. Before adding one, reproduce it without mbspec, and say why it holds.

use std::collections::BTreeSet;

use mbspec_reports::Level;

use crate::support::mbspec::mbspec;
use crate::support::peers::{Peer, Stack, profile, snapshot};

const SKIPPED: &[&str] = &[
    // Whether these find anything depends on how the machine schedules the two programs.
    "serial/rtu/silence-before-reply",
    "tcp/stream/pipeline-over",
];

/// A run with `--allow writes`, and the rules that it must find broken: these and no others.
#[derive(Debug)]
struct Pinned {
    stack: Stack,
    link: &'static str,
    /// None means every case.
    filters: &'static [&'static str],
    failed: Vec<&'static str>,
    warned: Vec<&'static str>,
}

impl Pinned {
    fn check(self) {
        let Self { stack, link, filters, failed, warned } = self;
        let peer = Peer::start(stack, link);
        let (target, profile) = (peer.target(), profile());
        let state = || (link == "tcp").then(|| snapshot(&target));
        let before = state();

        let mut args = vec!["run", &target, "--profile", &profile, "--allow", "writes"];
        args.extend(filters.iter().flat_map(|filter| ["--filter", filter]));
        args.extend(SKIPPED.iter().flat_map(|case| ["--skip", case]));
        let run = mbspec(&args).assert_exit(1);

        let set = |rules: Vec<&str>| rules.into_iter().map(str::to_owned).collect::<BTreeSet<_>>();
        assert_eq!(run.findings(Level::Must), set(failed), "failures of {stack:?} in {run}");
        assert_eq!(run.findings(Level::Should), set(warned), "warnings of {stack:?} in {run}");
        let result = run.result();
        assert_eq!(result.reason, None, "{stack:?} was not judged to the end by {run}");
        assert!(result.setup.notes.iter().any(|note| note.contains("put back as it was")), "{stack:?}: {run}");
        assert!(state() == before, "{stack:?} was left changed by {run}");
    }
}

#[test]
fn tokio_modbus_has_its_known_faults() {
    // Whatever its decoder rejects, the server closes the connection on, where exception 03 is due.
    let failed = vec![
        // A coil value other than FF00 and 0000.
        "PDU-FC05-VALUE",
        // Too few data bytes for the quantity make `decode_packed_coils` panic. Too many are served.
        "PDU-FC15-BYTECOUNT",
        "PDU-FC15-QTY",
        // A byte count that is not twice the quantity, as it cannot be above 127 registers.
        "PDU-FC16-BYTECOUNT",
        "PDU-FC16-QTY",
        "PDU-FC23-BYTECOUNT",
        "PDU-FC23-QTY-WRITE",
    ];
    // The same for a PDU with missing or surplus bytes.
    let warned = vec!["PDU-LEN-SHORT", "PDU-LEN-LONG"];
    Pinned { stack: Stack::TokioModbus, link: "tcp", filters: &[], failed, warned }.check();
}

#[cfg(unix)]
mod installed {
    use super::*;
    use crate::support::side_by_side;

    /// A tunnel carries the same frames as a pty, so the cases about framing, and one about data, will do.
    const TUNNEL_SAMPLE: &[&str] = &[
        "application/read/largest",
        "application/read-write/bad-read-range",
        "serial/broadcast",
        "serial/*/reply-frame",
        "serial/rtu/bad-crc",
        "serial/ascii/bad-lrc",
    ];

    /// Version 3.1.6.
    fn libmodbus(link: &'static str) -> Pinned {
        // It serves 9 coils with a byte count of 3.
        let mut failed = vec!["PDU-FC15-BYTECOUNT"];
        // It never answers function 7. It takes any other function that it lacks to have no data, so on RTU a request
        // with data fails the CRC: no reply.
        failed.push("PDU-FC-UNSUPPORTED");
        // It frames by function code. It gives up on a short PDU, and serves a long one (TCP) or drops it (RTU).
        let mut warned = vec!["PDU-LEN-SHORT", "PDU-LEN-LONG"];
        if link == "tcp" {
            // It serves a frame whatever its protocol id.
            failed.push("TCP-PROTO-ID");
        } else {
            // It waits 500 ms for the next byte of a request, and needs no gap after the last.
            failed.push("RTU-T35-SPLIT");
            warned.push("RTU-GLUED");
            // After a request for another unit, it takes the next frame within 500 ms for that unit's reply.
            warned.push("RTU-T35-READY");
        }
        Pinned { stack: Stack::Libmodbus, link, filters: &[], failed, warned }
    }

    /// The version in `ci/peers/requirements.txt`.
    fn pymodbus(link: &'static str) -> Pinned {
        let mut failed = vec![
            // Its decoder rejects a write quantity of 0 or over 125, and whatever it rejects gets exception 01.
            "PDU-FC23-QTY-WRITE",
            // It writes first, and looks at the read range afterwards.
            "PDU-FC23-NO-PARTIAL",
        ];
        let mut warned = vec![
            // Exception 01 as above, or silence on RTU.
            "PDU-LEN-SHORT",
            // It ignores the surplus, or on RTU looks for the CRC in it.
            "PDU-LEN-LONG",
        ];
        if link != "tcp" {
            // It reports its counters, but nothing ever raises them.
            failed.extend(["CNT-BUS-MSG", "CNT-EXC", "CNT-SERVER-MSG", "PDU-FC11-COUNT"]);
        }
        match link {
            // Its RTU receiver frames by function code, and takes no notice of gaps.
            "rtu" => {
                failed.extend([
                    // It finds no frame in a request with an unknown function: no reply.
                    "PDU-FC-UNSUPPORTED",
                    // It keeps such bytes, or a short frame, through any pause, and drops the next request with them.
                    "RTU-RESYNC",
                    // The same after another unit's traffic, such as a read and its reply, or an unknown function.
                    "SER-FOREIGN-TRAFFIC",
                    // It joins the two halves of a request, whatever the pause.
                    "RTU-T35-SPLIT",
                ]);
                // It serves two requests that have no gap between them.
                warned.push("RTU-GLUED");
                // The error counter stays 0 like the others.
                failed.push("CNT-COMM-ERR");
                warned.push("CNT-COMM-ERR-CHAR");
                // It takes every function 8 request to have two data bytes, so a longer one, up to 256, gets no reply.
                warned.extend(["PDU-FC08-QUERY-LONG", "RTU-MAX-RX"]);
            }
            "ascii" => failed.extend([
                // It sends exception 01 for an unknown function before it looks at the address, so to a broadcast too.
                "SER-BCAST-ERROR",
                // It has no character timeout.
                "ASCII-TIMEOUT",
            ]),
            _ => {}
        }
        Pinned { stack: Stack::Pymodbus, link, filters: &[], failed, warned }
    }

    /// `fault` is the one of that framing that the sample meets, for the reason given in [`pymodbus`].
    fn pymodbus_tunnel(link: &'static str, fault: &'static str) -> Pinned {
        let failed = vec!["PDU-FC23-NO-PARTIAL", fault];
        Pinned { stack: Stack::Pymodbus, link, filters: TUNNEL_SAMPLE, failed, warned: vec![] }
    }

    #[test]
    #[ignore = "needs ci/test"]
    fn libmodbus_and_pymodbus_have_their_known_faults() {
        let runs = [
            libmodbus("tcp"),
            libmodbus("rtu"),
            pymodbus("tcp"),
            pymodbus("rtu"),
            pymodbus("ascii"),
            pymodbus_tunnel("rtu+tcp", "RTU-RESYNC"),
            pymodbus_tunnel("ascii+tcp", "SER-BCAST-ERROR"),
        ];
        side_by_side(runs, Pinned::check);
    }

    /// libmodbus frames by function code, so even malformed reads could add up to a write.
    #[test]
    #[ignore = "needs ci/test"]
    fn without_permission_libmodbus_is_left_as_it_was() {
        let profile = profile();
        side_by_side([&[][..], &["--profile", &profile]], |options| {
            let peer = Peer::start(Stack::Libmodbus, "tcp");
            let target = peer.target();
            let before = snapshot(&target);
            let run = mbspec(&[&["run", &target], options].concat()).assert_exit(1);
            let failed = ["PDU-FC-UNSUPPORTED", "TCP-PROTO-ID"].map(str::to_owned);
            assert_eq!(run.findings(Level::Must), BTreeSet::from(failed), "{run}");
            assert!(snapshot(&target) == before, "libmodbus was changed by {run}");
        });
    }
}
