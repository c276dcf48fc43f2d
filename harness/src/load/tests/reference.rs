//! Loads on the reference device: serial lines, writes, and what is not allowed.

use super::*;

fn on_the_reference_device(target: &str, load: &str) -> RunResult {
    let options = options(target, bundled::profile(bundled::GENERIC).unwrap().unwrap());
    run(&options, &plan(load, &options), &AtomicBool::new(false), UNWATCHED).unwrap()
}

#[rstest]
fn the_reference_device_passes_on_every_link(
    #[values("sim:tcp", "sim:rtu", "sim:ascii", "sim:rtu?echo=on&latency=16ms", "sim:ascii?echo=on&baud=1200")] target: &str,
    #[values(
        "",
        "request = [{ write = 'holding:2:4' }, { write = 'coils:0:8' }, { read = 'holding:0:10' }, { read = 'coils:0:20' }]"
    )]
    requests: &str,
) {
    let result = on_the_reference_device(target, &format!("duration = '2s'\n{requests}"));
    let load = result.load.as_ref().unwrap();
    assert!(result.outcome == Outcome::Passed && load.ok > 4 && load.ok == load.sent, "{:?}", result.cases);
    assert_eq!(result.setup.notes.iter().any(|note| note.contains("put back as it was")), !requests.is_empty());
}

#[test]
fn a_serial_load_tells_wire_time_from_turnaround() {
    let result = on_the_reference_device(
        "sim:rtu?baud=9600&neighbours=2",
        "units = [1, 2]\nrequest = [{ read = 'holding:0:10' }]",
    );
    let load = result.load.unwrap();
    let line = load.line.unwrap();
    // 8 and 25 characters of 11 bits, and 3.5 after each frame.
    assert_near(line.wire_us, 33.0 * 11.0 / 9600.0 * 1e6, 0.001);
    assert_near((line.capacity * 100.0) as u32, 100.0 * 9600.0 / 11.0 / 40.0, 0.001);
    assert!((4010..5200).contains(&line.turnaround_us.p50) && (0.9..1.0).contains(&line.share), "{line:?}");
    assert_eq!(load.parts.iter().map(|part| part.ok > 100).collect::<Vec<_>>(), [true, true]);
}

#[test]
fn a_rate_beyond_the_line_is_not_blamed_on_the_device() {
    let result = on_the_reference_device("sim:rtu?baud=9600", "rate = 100\nrequest = [{ read = 'holding:0:10' }]");
    assert_eq!(result.cases[0].verdict, Verdict::Pass);
    assert!(result.load.unwrap().notes[0].starts_with("The line cannot carry the rate"));
}

#[test]
fn a_garbled_serial_reply_is_not_waited_for_until_the_timeout() {
    let load =
        on_the_reference_device("sim:rtu?fault=crc-swapped", "request = [{ read = 'holding:0:10' }]").load.unwrap();
    assert!(load.errors[0].kind == ErrorKind::Malformed && load.latency_us.max < 200_000, "{:?}", load.latency_us);
}

#[rstest]
#[case::noise("sim:rtu?noise=2000", Outcome::Failed)]
#[case::another_master("sim:rtu?poller=3s", Outcome::Unreachable)]
fn trouble_on_the_line_is_told_apart(#[case] target: &str, #[case] outcome: Outcome) {
    let result = on_the_reference_device(target, "duration = '60s'\nrequest = [{ read = 'holding:0:10' }]");
    assert_eq!(result.outcome, outcome, "{:?}", result.reason);
}

#[rstest]
#[case::several_connections("connections = 2", Permissions::WRITES, "", "several connections")]
#[case::a_write("request = [{ write = 'holding:0:1' }]", Permissions::DISRUPTIVE, "", "it writes to the device")]
#[case::a_live_write("request = [{ write = 'holding:99:2' }]", Permissions::BOTH, "", "only scratch blocks")]
#[case::a_neighbours_scratch(
    "request = [{ write = 'holding:0:1', unit = 2 }]",
    Permissions::BOTH,
    "",
    "only scratch blocks"
)]
#[case::a_restart("request = [{ pdu = '08 0001 0000' }]", Permissions::BOTH, "", "changes nothing")]
#[case::beyond_the_profile("connections = 3", Permissions::BOTH, "limits.connections = 2", "limit is 2")]
fn a_load_that_is_not_allowed_sends_nothing(
    #[case] load: &str,
    #[case] allowed: Permissions,
    #[case] lines: &str,
    #[case] why: &str,
) {
    let profile = Profile::parse(&Source::new("p", format!("{lines}\n{PROFILE}"))).unwrap();
    let options = Options { allowed, ..options("tcp://127.0.0.1:1", profile) };
    let obstacle = crate::run::dry_run(&options, &plan(load, &options)).unwrap().remove(0).obstacle.unwrap();
    assert!(obstacle.contains(why), "{obstacle}");
}

#[rstest]
#[case("", false)]
#[case("rate = 100", false)]
#[case("rate = 1", true)]
fn a_cap_on_writes_holds_for_a_load(#[case] pace: &str, #[case] runs: bool) {
    let options =
        options("sim:tcp", Profile::parse(&Source::new("p", format!("limits.writes = 50\n{PROFILE}"))).unwrap());
    let plan = plan(&format!("{pace}\nrequest = [{{ write = 'holding:0:1' }}]"), &options);
    let result = run(&options, &plan, &AtomicBool::new(false), UNWATCHED).unwrap();
    assert_eq!(result.cases.iter().map(|case| case.verdict == Verdict::Pass).collect::<BTreeSet<_>>(), [runs].into());
}

/// Small enough for the survey to run into its ends.
const SMALL: &str = "name = 'p'\nfunctions = [2, 3, 4]\nmap = 'complete'\nblock = [
    { table = 'holding', start = 0, count = 100 },
    { table = 'input', start = 0, count = 100 },
    { table = 'discrete', start = 0, count = 100, initial = [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1] },
]";

/// The load knows nothing of the device.
fn without_a_profile(target: &str, fault: &str, load: &str) -> RunResult {
    let (small, never) = (Profile::parse(&Source::new("p", SMALL)).unwrap(), AtomicBool::new(false));
    let options = options(target, Profile::default());
    let device = device::build(&small, 1, &[fault.to_owned()]).unwrap();
    let link = SimLink::new(&options.target, &small, 1).unwrap().with_device(device);
    let (mut runner, plan) =
        (Runner::new(Master::on(Box::new(link), &options, &never)), plan(&format!("rate = 10\n{load}"), &options));
    runner.run(&plan).unwrap()
}

#[rstest]
#[case("fc03-count-in-registers", "PDU-FC03-FORM")]
#[case("fc02-padding-leaks", "PDU-FC02-PADDING")]
#[case("fc04-answered-as-fc03", "PDU-FC-ECHO")]
fn a_table_with_malformed_replies_stays_in_the_load(
    #[case] fault: &str,
    #[case] rule: &str,
    #[values("sim:tcp", "sim:rtu")] target: &str,
) {
    for result in [
        without_a_profile(target, fault, "max_errors = '10%'"),
        on_the_reference_device(&format!("{target}?fault={fault}"), "rate = 10"),
    ] {
        assert_eq!((result.outcome, &result.cases[0].broken[..]), (Outcome::Failed, &[rule.to_owned()][..]));
        assert!(result.load.unwrap().parts.iter().any(|part| part.sent > 0 && part.ok == 0));
    }
}

#[rstest]
#[case("exception-without-high-bit", "PDU-EXC-FORM")]
#[case("exception-sent-twice", "PDU-REPLY-ONE")]
#[case("tid-zero-in-exceptions", "TCP-TID-ECHO")]
#[case("fc03-cut-at-64", "PDU-FC03-FORM")]
fn a_wrong_reply_that_only_the_survey_draws_counts_against_the_budget(#[case] fault: &str, #[case] rule: &str) {
    let result = without_a_profile("sim:tcp", fault, "");
    let (case, finding) = (&result.cases[0], &result.cases[0].findings[0]);
    assert_eq!((result.outcome, finding.rule.as_str()), (Outcome::Failed, rule));
    assert!(case.exchanges[finding.exchange.unwrap()].request.starts_with("read"));

    let tolerated = without_a_profile("sim:tcp", fault, "max_errors = 50");
    let load = tolerated.load.unwrap();
    assert!(tolerated.outcome == Outcome::Passed && load.ok < load.sent && load.notes[0].contains(rule), "{load:?}");
}

#[rstest]
#[case("sim:tcp", "last-byte-apart")]
#[case("sim:rtu", "zero-after-reply")]
fn a_legal_oddity_before_the_load_is_no_error(#[case] target: &str, #[case] oddity: &str) {
    let result = on_the_reference_device(&format!("{target}?fault={oddity}"), "rate = 10");
    let errors = result.load.as_ref().map(|load| load.errors.len());
    assert_eq!((result.outcome, errors), (Outcome::Passed, Some(0)), "{:?}", result.reason);
}

#[test]
fn a_block_that_the_device_refuses_is_left_out_with_a_note() {
    let result = on_the_reference_device("sim:tcp?fault=fc02-claimed-but-missing", "rate = 10");
    let is_about_it = |note: &String| note.contains("`read discrete:0:10`, which draws exception 01");
    assert!(result.outcome == Outcome::Passed && result.setup.notes.iter().any(is_about_it), "{:?}", result.setup);
}

#[test]
fn a_trailer_on_every_tcp_reply_spoils_every_one() {
    let result = on_the_reference_device("sim:tcp?fault=crc-after-tcp-reply", "rate = 20");
    let load = result.load.unwrap();
    assert_eq!((load.ok, &result.cases[0].broken[..]), (0, &["TCP-LEN-TX".to_owned()][..]));
    assert!(load.notes[0].contains("pauses after each malformed reply"), "{:?}", load.notes);
}

#[test]
fn the_device_is_asked_who_it_is_if_the_profile_says_that_it_can_tell() {
    let identity = on_the_reference_device("sim:tcp", "rate = 1").setup.identity;
    assert_eq!(identity.iter().map(|fact| &fact.name).collect::<Vec<_>>(), ["vendor", "product code", "revision"]);
    assert!(without_a_profile("sim:tcp", "idle-close", "").setup.identity.is_empty());
}
