use mbspec_scenarios::profile::{Access, Extent};
use mbspec_scenarios::{Profile, Source};
use proptest::prelude::*;
use rstest::rstest;

use super::*;
use crate::run::tests::simulated::options;

#[derive(Default)]
struct Counter(u64, Vec<(u64, String)>);

impl Counter {
    fn listening(&mut self) -> impl Fn(Event<'_>) {
        crate::events::listening(|event| match event {
            Event::Step => self.0 += 1,
            Event::Remark(text) => self.1.push((self.0, text.to_owned())),
            _ => {}
        })
    }
}

/// Blocks that may touch, with values that the device does not split.
fn blocks() -> impl Strategy<Value = Vec<Run>> {
    let gap = prop_oneof![0..3u32, 0..9000u32];
    prop::collection::vec((gap, 1..300u32, prop::sample::select(vec![1, 1, 2u16])), 1..7).prop_map(|parts| {
        let mut end = 0;
        let place = |(gap, values, width): (u32, u32, u16)| {
            let run = Run { start: (end + gap) as u16, count: values * u32::from(width), width };
            end = run.end();
            run
        };
        // Wide values lie at address 0, so that the device shows that it has them.
        [(0, 2, 2)].into_iter().chain(parts).map(place).collect()
    })
}

fn serves(runs: &[Run], limit: u16, span: Span) -> bool {
    let holds = |run: &Run| {
        let is_aligned = |address: u32| (address - u32::from(run.start)).is_multiple_of(run.width.into());
        span.start >= run.start && span.end() <= run.end() && is_aligned(span.start.into()) && is_aligned(span.end())
    };
    span.quantity <= limit && runs.iter().any(holds)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]

    #[test]
    fn a_scan_finds_every_edge_whatever_the_quantity_limit_is(runs in blocks(), limit in 4..=125u16) {
        let (mut map, mut read) = (Map::new(Table::Holding), |span| Ok(serves(&runs, limit, span)));
        map.sample(&mut read).unwrap();
        prop_assert!(map.runs().iter().all(|found| runs.contains(found)), "{:?}", map.runs());
        map.scan(&mut read).unwrap();
        prop_assert_eq!(map.runs(), &runs[..]);
    }
}

#[rstest]
#[case::checks_only_the_start(|span: Span| (100..1234).contains(&span.start), (100, 1134), None)]
#[case::reads_one_at_a_time(|span: Span| (100..140).contains(&span.start) && span.quantity == 1, (100, 40), Some(1))]
#[case::checks_nothing(|_| true, (0, 65_536), None)]
fn an_odd_device_has_its_true_edges(
    #[case] serves: fn(Span) -> bool,
    #[case] block: (u16, u32),
    #[case] limit: Option<u16>,
) {
    let mut map = Map::new(Table::Input);
    map.sample(&mut |span| Ok(serves(span))).unwrap();
    assert_eq!(map.join_if_read_singly(), limit);
    assert_eq!(map.runs(), [Run { start: block.0, count: block.1, width: 1 }]);
}

#[test]
fn a_scan_finds_records_that_can_be_read_only_whole() {
    let runs = [(100, 3), (200, 6), (0x1000, 16)].map(|(start, width)| Run { start, count: width.into(), width });
    let mut map = Map::new(Table::Input);
    map.scan(&mut |span| Ok(serves(&runs, 125, span))).unwrap();
    assert_eq!(map.runs(), runs);
}

#[test]
fn no_block_holds_a_read_that_the_device_refuses() {
    // As on an NA9171, each address is an object with a length of its own.
    let serves = |span: Span| {
        [(100, 2), (101, 2), (102, 1)].iter().any(|(start, most)| span.start == *start && span.quantity <= *most)
    };
    let mut map = Map::new(Table::Input);
    map.sample(&mut |span| Ok(serves(span))).unwrap();
    map.confirm(None, &mut |span| Ok(serves(span))).unwrap();
    assert_eq!(map.runs(), [(100, 1), (101, 2)].map(|(start, count)| Run { start, count, width: 1 }));
}

const ORDINARY: &str = r#"name = "p"
functions = [1, 3, 4, 6, 17, 43]
map = "complete"
limits.quantity = { 3 = 60 }
server_id = "2A 07"
identification = { 0 = "A \"vendor\"\n[[block]]", 1 = "P-1", 2 = "1.0", 128 = "private" }
block = [
    { table = "holding", start = 0, count = 17, access = "scratch" },
    { table = "holding", start = 23, count = 1 },
    { table = "holding", start = 999, count = 150 },
    { table = "holding", start = 0x2000, count = 8 },
    { table = "input", start = 30001, count = 40 },
    { table = "coils", start = 65530, count = 6 },
]"#;

fn probed(target: &str, profile: &str, depth: Depth) -> (String, u64) {
    let options = options(target, Profile::parse(&Source::new("p", profile)).unwrap());
    let mut counter = Counter::default();
    let probed =
        probe(&options, Survey { depth, knows_unit: true }, &AtomicBool::new(false), &counter.listening()).unwrap();
    assert_eq!(probed.stop, None);
    (probed.profile.unwrap(), counter.0)
}

fn edges(profile: &Profile) -> Vec<(Table, u16, u32)> {
    profile.blocks().iter().map(|block| (block.table, block.start, block.count)).collect()
}

#[rstest]
fn an_ordinary_map_is_found_in_a_few_thousand_requests_and_unlocks_no_write(
    #[values("sim:tcp", "sim:rtu?echo=on&latency=16ms", "sim:ascii", "sim:rtu?noise=5000")] target: &str,
) {
    let (text, requests) = probed(target, ORDINARY, Depth::Quick);
    let [found, right] = [&text, ORDINARY].map(|text| Profile::parse(&Source::new("p", text)).unwrap());
    assert_eq!(edges(&found), edges(&right), "{text}");
    assert_eq!(
        (&found.identification, &found.server_id, found.limit(3)),
        (&right.identification, &right.server_id, Some(60))
    );
    assert_eq!(found.functions, [1, 3, 4, 17, 43]);
    assert!(found.map == Extent::Partial && found.blocks().iter().all(|block| block.access == Access::Read));
    assert!(requests < 5000, "{requests}");
    assert!(!text.contains("malformed"), "{text}");
}

const PARTICULAR: &str = r#"name = "p"
functions = [3]
watchdog = "1500ms"
pauses = { between_requests = "250us", after_bad_frame = "2s" }
limits = { writes = 9, quantity = { 3 = 20 } }
hazard = [{ pdu = "08 0000 A5 ??", reason = "it \"resets\"" }, { holding = [1, 2], reason = "the link" }]
block = [
    { table = "holding", start = 0, count = 30, width = 2, strict_reads = true },
    { table = "holding", start = 30, count = 5, strict_reads = true },
    { table = "holding", start = 35, count = 5 },
]"#;

#[rstest]
fn a_probed_profile_probes_the_same_again(#[values(ORDINARY, PARTICULAR)] profile: &str) {
    let text = probed("sim:tcp", profile, Depth::Quick).0;
    assert_eq!(probed("sim:tcp", &text, Depth::Quick).0, text);
}

#[test]
fn seams_widths_and_the_given_precautions_are_kept() {
    let text = probed("sim:tcp", PARTICULAR, Depth::Quick).0;
    let [found, right] = [&text, PARTICULAR].map(|text| Profile::parse(&Source::new("p", text)).unwrap());
    assert_eq!((edges(&found), found.blocks()[0].width()), (edges(&right), 2), "{text}");
    let precautions = |own: &Profile| format!("{:?}", (own.watchdog, &own.pauses, &own.limits, &own.hazards));
    assert_eq!(precautions(&found), precautions(&right));
}

#[test]
fn a_block_that_a_read_changes_stays_marked() {
    let given = "name = 'p'\nblock = [{ table = 'input', start = 7, count = 2, changed_by_read = true }]";
    let given = Profile::parse(&Source::new("p", given)).unwrap();
    let text = profile_text::of(&Findings::default(), &given);
    assert_eq!(Profile::parse(&Source::new("p", text)).unwrap().blocks(), given.blocks());
}

#[test]
fn only_a_full_probe_finds_a_lone_register() {
    let profile = "name = 'p'\nfunctions = [3]\nblock = [{ table = 'holding', start = 54321, count = 1 }]";
    assert!(probed("sim:tcp", profile, Depth::Full).0.contains("start = 54321\ncount = 1\n"));
    assert!(probed("sim:tcp", profile, Depth::Quick).0.contains("only the usual ones were tried"));
}

#[test]
fn likely_settings_come_first_and_stated_ones_stay() {
    let settings = |target, knows_unit| {
        let all = discovery::settings(&options(target, Profile::default()), Survey { depth: Depth::Quick, knows_unit });
        let prompt = all.iter().filter(|setting| setting.rest != Duration::from_millis(500));
        prompt.map(|setting| format!("{} {} {}", setting.framing, setting.line, setting.unit)).collect::<Vec<_>>()
    };
    let all = settings("rtu:COM99", false);
    assert_eq!(
        all[..4],
        ["rtu 19200 baud 8E1 1", "rtu 9600 baud 8E1 1", "rtu 19200 baud 8N1 1", "rtu 9600 baud 8N1 1"]
    );
    assert_eq!(all.iter().collect::<BTreeSet<_>>().len(), 8 * 9 * 247);
    assert_eq!(settings("rtu:COM99?baud=300&format=8O1", true), ["rtu 300 baud 8O1 1", "ascii 300 baud 8O1 1"]);
}

#[rstest]
#[case::count("sim:tcp?fault=fc03-count-in-registers", "PDU-FC03-FORM, function 3:", 5000)]
#[case::padding("sim:tcp?fault=fc02-padding-leaks", "PDU-FC02-PADDING, function 2:", 5000)]
#[case::exceptions("sim:tcp?fault=exception-without-high-bit", "PDU-EXC-FORM, functions 1, 2, 3, 4", 1000)]
#[case::on_a_line("sim:rtu?fault=exception-without-high-bit", "PDU-EXC-FORM, functions 1, 2, 3, 4", 1000)]
#[case::trailer("sim:tcp?fault=crc-after-tcp-reply", "TCP-LEN-TX, functions 1, 2, 3, 4", 1000)]
fn malformed_replies_are_told_of_at_once_and_do_not_make_a_crawl(
    #[case] target: &str,
    #[case] comment: &str,
    #[case] most_requests: u64,
) {
    let generic = mbspec_scenarios::bundled::profile(mbspec_scenarios::bundled::GENERIC).unwrap().unwrap();
    let (survey, mut counter) = (Survey { depth: Depth::Quick, knows_unit: true }, Counter::default());
    let text = probe(&options(target, generic), survey, &AtomicBool::new(false), &counter.listening())
        .unwrap()
        .profile
        .unwrap();
    let (after, remark) = &counter.1[0];
    assert!(*after < 20 && remark.contains("are malformed") && remark.contains("`mbspec run`"), "{:?}", counter.1);
    assert!(text.contains(comment) && counter.0 < most_requests, "{} {text}", counter.0);
    assert_eq!(text.contains("ended early"), most_requests == 1000, "{text}");
    Profile::parse(&Source::new("p", text)).unwrap();
}

#[test]
fn a_search_that_ends_early_keeps_true_edges_and_a_full_one_goes_on() {
    let profile = "name = 'p'\nfunctions = [3]\nblock = [
        { table = 'holding', start = 0, count = 17 }, { table = 'holding', start = 40000, count = 5 }]";
    let found = |depth| {
        let text = probed("sim:tcp?fault=exception-without-high-bit", profile, depth).0;
        edges(&Profile::parse(&Source::new("p", text)).unwrap())
    };
    assert_eq!(found(Depth::Affordable), [(Table::Holding, 0, 17)]);

    let (options, never) =
        (options("sim:tcp", Profile::parse(&Source::new("p", profile)).unwrap()), AtomicBool::new(false));
    let mut master = Master::new(&options, &never).unwrap();
    let mut reader = Reader::new(&mut master);
    reader.malformed.confirm(3, &mbspec_oracle::Violation::new(mbspec_scenarios::Rule::PDU_EXC_FORM, "", ""));
    (0..100).for_each(|_| reader.malformed.charge(3, mbspec_scenarios::Rule::PDU_EXC_FORM, Duration::from_secs(1)));
    reader.search(Table::Holding, Depth::Full, |read| read(Span::new(0, 1)).map(drop)).unwrap();
    assert!(reader.malformed.given_up.is_empty());
}
