//! `mbspec probe` against third-party servers, and devices that are hard to read.

use mbspec_reports::Level;
use mbspec_scenarios::{Profile, Source};
use mbspec_wire::Table;
use rstest::rstest;

use crate::support::mbspec::{Served, TomlFile, mbspec};
use crate::support::mock::{Mock, Reaction, plain_reply, reply};
use crate::support::peers::{Peer, Stack, peers_dir};

fn edges(profile: &str) -> Vec<(Table, u16, u32)> {
    let profile = Profile::parse(&Source::new("profile", profile)).unwrap();
    profile.blocks().iter().map(|block| (block.table, block.start, block.count)).collect()
}

#[rstest]
#[ignore = "needs ci/test"]
fn every_edge_is_found_and_the_profile_accuses_nobody_and_serves_the_same(
    #[values(Stack::Libmodbus, Stack::Pymodbus)] stack: Stack,
) {
    let (peer, truth) = (Peer::scattered(stack, "tcp"), peers_dir().join("scattered.toml"));
    let probe =
        |target: &str| mbspec(&["probe", target, "--quick", "--unit", "7", "--timeout", "5s"]).assert_exit(0).stdout;
    let text = probe(&peer.target());
    let mut right = edges(&std::fs::read_to_string(&truth).unwrap());
    if stack == Stack::Pymodbus {
        // It also serves the bits between two blocks, as mbpoll confirms.
        right.retain(|(table, ..)| !table.holds_bits());
        right.splice(..0, [(Table::Coils, 0, 65_536), (Table::Discrete, 0, 65_536)]);
    }
    assert_eq!(edges(&text), right, "{text}");

    let probed = TomlFile::new(&text);
    let failures = |profile: &str| {
        mbspec(&["run", &peer.target(), "--profile", profile, "--allow", "writes"]).findings(Level::Must)
    };
    let (with_probed, with_truth) = (failures(probed.path()), failures(truth.to_str().unwrap()));
    assert!(with_probed.is_subset(&with_truth), "{with_probed:?} {with_truth:?}");
    mbspec(&["load", &peer.target(), "--profile", probed.path(), "--duration", "100ms", "--timeout", "20s"])
        .assert_exit(0);
    assert_eq!(probe(&Served::start(&["tcp://127.0.0.1:0", "--profile", probed.path()]).target), text);
}

#[cfg(unix)]
#[test]
#[ignore = "needs ci/test"]
fn the_unit_of_libmodbus_is_found_although_it_loses_step_over_quick_tries() {
    let peer = Peer::scattered(Stack::Libmodbus, "rtu");
    let run = mbspec(&["probe", &format!("{}?baud=115200&format=8N1", peer.target()), "--quick"]).assert_exit(0);
    assert!(run.stdout.contains("unit = 7\n") && run.stdout.contains("baud = 115200"), "{run}");
    assert_eq!(edges(&run.stdout), edges(&std::fs::read_to_string(peers_dir().join("scattered.toml")).unwrap()));
}

#[test]
fn the_framing_and_the_unit_behind_a_tunnel_are_found() {
    let profile = TomlFile::new("name = 'p'\nfunctions = [3]\nblock = [{ table = 'holding', start = 0, count = 9 }]");
    let served = Served::start(&["ascii+tcp://127.0.0.1:0", "--unit", "2", "--profile", profile.path()]);
    let run =
        mbspec(&["probe", &served.target.replace("ascii", "rtu"), "--quick", "--timeout", "500ms"]).assert_exit(0);
    assert!(run.stdout.contains("unit = 2\n") && run.stderr.contains("Unit 2 answers: Modbus ASCII"), "{run}");
}

#[rstest]
#[case("rtu+tcp", "tcp")]
#[case("ascii+tcp", "tcp")]
#[case("tcp", "rtu+tcp")]
fn a_tunnel_and_modbus_tcp_are_told_apart(#[case] spoken: &str, #[case] tried: &str) {
    let profile = TomlFile::new("name = 'p'\nfunctions = [3]\nblock = [{ table = 'holding', start = 0, count = 9 }]");
    let served = Served::start(&[&format!("{spoken}://127.0.0.1:0"), "--profile", profile.path()]);
    let target = served.target.replacen(spoken, tried, 1);
    let run = mbspec(&["probe", &target, "--unit", "1", "--quick", "--timeout", "500ms"]).assert_exit(0);
    assert!(run.stderr.contains(&format!("begins with {spoken}://")), "{run}");
}

#[test]
fn without_a_target_the_ports_are_listed() {
    let [bare, asked] = [&["probe"][..], &["probe", "--list-ports"]].map(mbspec);
    assert_eq!((bare.code, &bare.stdout, &bare.stderr), (asked.code, &asked.stdout, &asked.stderr));
}

#[test]
fn values_that_change_are_named_and_nothing_but_reads_is_sent() {
    let mut ticks = 0;
    let mock = Mock::start(move |request| match request[7..] {
        [3, 0, start @ 0..10, 0, count] if start + count <= 10 => {
            ticks += 1u16;
            let data = (start..start + count)
                .flat_map(|address| if (4..6).contains(&address) { ticks } else { 7 }.to_be_bytes());
            Reaction::Send(reply(request, &[3, 2 * count].into_iter().chain(data).collect::<Vec<_>>()))
        }
        [3, ..] => Reaction::Send(reply(request, &[0x83, 2])),
        _ => Reaction::Send(plain_reply(request)),
    });
    let run = mbspec(&["probe", &mock.target("tcp"), "--quick"]).assert_exit(0);
    assert!(run.stdout.contains("count = 10\n# These change by themselves: 4 to 5\n"), "{run}");
    let mut stream = &mock.received().concat()[..];
    while let Some((frame, rest)) = stream.get(5).and_then(|length| stream.split_at_checked(6 + usize::from(*length))) {
        assert!(matches!(frame[7..], [1..=4 | 17 | 43, ..] | [8, 0, 0, ..]), "{frame:02X?}");
        stream = rest;
    }
}

#[test]
fn exception_01_for_a_wrong_address_hides_no_table() {
    let mock = Mock::start(|request| match request[7..] {
        [3, 0, 0, 0, 1] | [4, 0x0B, 0xB8, 0, 1] => Reaction::Send(reply(request, &[request[7], 2, 0, 0])),
        _ => Reaction::Send(reply(request, &[request[7] | 0x80, 1])),
    });
    let run = mbspec(&["probe", &mock.target("tcp"), "--quick"]).assert_exit(0);
    assert_eq!(edges(&run.stdout), [(Table::Holding, 0, 1), (Table::Input, 3000, 1)]);
}

#[rstest]
fn a_device_whose_addresses_are_objects_passes_with_its_probed_profile(#[values("na9171", "na9373")] name: &str) {
    let served = Served::start(&["tcp://127.0.0.1:0", "--profile", name]);
    let probed = TomlFile::new(&mbspec(&["probe", &served.target, "--quick"]).assert_exit(0).stdout);
    mbspec(&["run", &served.target, "--profile", probed.path(), "--filter", "application/read"]).assert_exit(0);
}

#[test]
fn a_device_that_dies_leaves_a_profile_that_says_so() {
    let mut served = 0;
    let mock = Mock::start(move |request| {
        served += 1;
        if served > 300 { Reaction::Die } else { Reaction::Send(plain_reply(request)) }
    });
    let run = mbspec(&["probe", &mock.target("tcp")]).assert_exit(3);
    assert!(run.stdout.contains("stopped before its end"), "{run}");
    mbspec(&["check", TomlFile::new(&run.stdout).path()]).assert_exit(0);
}

#[rstest]
#[case(&["rtu:/dev/no-such-port"], 3, "does not exist")]
#[case(&["sim:tcp", "--allow", "writes"], 2, "--allow")]
fn a_probe_that_cannot_begin_prints_no_profile(#[case] args: &[&str], #[case] code: i32, #[case] phrase: &str) {
    mbspec(&[&["probe"], args].concat()).assert_error(code, &[phrase]);
}
