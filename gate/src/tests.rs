use mbspec_scenarios::stimulus::frame;
use mbspec_scenarios::{Pattern, Source};
use mbspec_wire::Header;
use proptest::prelude::*;
use rstest::rstest;

use super::careless::{careless_receiver_acts, tempting_byte};
use super::*;

const PLAIN: &str = r#"
    name = "plain"
    map = "complete"
    block = [
        { table = "holding", start = 0, count = 100, access = "scratch" },
        { table = "coils", start = 0, count = 100, access = "scratch" },
    ]
"#;

const LIVE: &str = r#"
    name = "live"
    map = "complete"
    block = [
        { table = "holding", start = 0, count = 10, access = "scratch" },
        { table = "holding", start = 10, count = 10, access = "write" },
        { table = "holding", start = 30, count = 2, changed_by_read = true },
        { table = "coils", start = 0, count = 10, access = "scratch" },
        { table = "coils", start = 10, count = 10, access = "write" },
    ]
    hazard = [{ holding = [19, 19], reason = "the baud rate" }]
    opt_in = [{ pdu = "08 0064 0000", reads_only = true, reason = "the status word" }]
"#;

const NONE: Option<Permissions> = Some(Permissions::NONE);
const WRITES: Option<Permissions> = Some(Permissions::WRITES);
const DISRUPTIVE: Option<Permissions> = Some(Permissions::DISRUPTIVE);
const BOTH: Option<Permissions> = Some(Permissions::BOTH);
const NEVER: Option<Permissions> = None;

fn gate(profile: &str, framing: Framing, allowed: Permissions) -> Gate {
    Gate::new(&Profile::parse(&Source::new("profile", profile)).unwrap(), framing, 1, allowed, false)
}

fn raw(hex: &str) -> Stimulus {
    Stimulus { bytes: hex.parse::<Pattern>().unwrap().literal().unwrap(), ..Stimulus::default() }
}

fn framed(framing: Framing, unit: u8, pdu: &str) -> Stimulus {
    Stimulus { bytes: frame(framing, Header { unit, transaction: 1 }, &raw(pdu).bytes), ..Stimulus::default() }
}

fn least_permission(profile: &str, framing: Framing, stimulus: &Stimulus, author: Author) -> Option<Permissions> {
    let mut all = [NONE, WRITES, DISRUPTIVE, BOTH].into_iter().flatten();
    all.find(|allowed| gate(profile, framing, *allowed).review(stimulus, author).is_ok())
}

#[rstest]
#[case::read(PLAIN, 1, "03 0005 0006", NONE)]
#[case::invalid_read(PLAIN, 1, "03 0000 0000", NONE)]
#[case::read_of_another_unit(PLAIN, 2, "03 0000 0001", NONE)]
#[case::loopback(PLAIN, 1, "08 0000 A537", NONE)]
#[case::counter(PLAIN, 1, "08 000B 0000", NONE)]
#[case::unassigned_function(PLAIN, 1, "2C 0000 0001", NONE)]
#[case::scratch(LIVE, 1, "06 0009 1234", WRITES)]
#[case::unmapped_without_live_data(PLAIN, 1, "06 0100 1234", WRITES)]
#[case::restart(PLAIN, 1, "08 0001 0000", DISRUPTIVE)]
#[case::listen_only(PLAIN, 1, "08 0004 0000", DISRUPTIVE)]
#[case::clear_counters(PLAIN, 1, "08 000A 0000", DISRUPTIVE)]
#[case::harmless_opt_in(LIVE, 1, "08 0064 0000", DISRUPTIVE)]
#[case::unmapped_beside_live_data(LIVE, 1, "06 0100 1234", BOTH)]
#[case::live_data(LIVE, 1, "06 000A 1234", BOTH)]
#[case::into_live_data(LIVE, 1, "10 0009 0002 04 0000 0000", BOTH)]
#[case::into_live_data_by_its_byte_count(LIVE, 1, "10 0009 0001 04 0000 0000", BOTH)]
#[case::write_part_of_function_23(LIVE, 1, "17 0000 0001 000A 0001 02 0000", BOTH)]
#[case::broadcast(PLAIN, 0, "06 0000 1234", BOTH)]
#[case::write_to_another_unit(PLAIN, 2, "06 0000 1234", BOTH)]
#[case::changed_by_read(LIVE, 1, "03 001D 0002", BOTH)]
#[case::undescribed_address("name = 'partial'", 1, "06 0000 1234", BOTH)]
#[case::hazard(LIVE, 1, "10 0012 0002 04 0000 0000", NEVER)]
#[case::factory_reset(PLAIN, 1, "08 0001 55AA", NEVER)]
#[case::vendor_function(PLAIN, 1, "41 0000", NEVER)]
#[case::reserved_function(PLAIN, 1, "7D", NEVER)]
#[case::reserved_sub_function(PLAIN, 1, "08 0066 0000", NEVER)]
#[case::write_code_with_the_high_bit(PLAIN, 1, "86 0000 1234", NEVER)]
fn a_request_needs_the_same_in_every_framing(
    #[case] profile: &str,
    #[case] unit: u8,
    #[case] pdu: &str,
    #[case] needed: Option<Permissions>,
) {
    for framing in Framing::ALL {
        assert_eq!(
            least_permission(profile, framing, &framed(framing, unit, pdu), Author::Device),
            needed,
            "{framing}"
        );
    }
}

#[rstest]
#[case::live_data("06 000A 1234")]
#[case::spare_bits_over_live_coils("0F 0008 0002 01 03")]
#[case::wrapping_into_live_data("10 FFFF 000C 02 0000")]
#[case::changed_by_read("03 001E 0001")]
fn a_case_for_any_device_keeps_to_scratch_whatever_is_allowed(#[case] pdu: &str) {
    assert_eq!(least_permission(LIVE, Framing::Tcp, &framed(Framing::Tcp, 1, pdu), Author::Specification), NEVER);
}

#[test]
fn spare_coil_bits_must_not_cover_addresses_that_the_profile_leaves_out() {
    let partial = "name = 'p'\nblock = [{ table = 'coils', start = 0, count = 12, access = 'scratch' }]";
    let needs = |pdu| least_permission(partial, Framing::Tcp, &framed(Framing::Tcp, 1, pdu), Author::Specification);
    assert_eq!([needs("0F 0004 0001 01 01"), needs("0F 0005 0001 01 01")], [WRITES, NEVER]);
}

#[rstest]
fn opting_in_still_needs_both_permissions(#[values("41 0000", "06 0013 0001", "08 0001 55AA")] pdu: &str) {
    assert_eq!(least_permission(LIVE, Framing::Rtu, &framed(Framing::Rtu, 1, pdu), Author::OptingIn), BOTH);
}

#[rstest]
#[case::bad_crc(Framing::Rtu, "01 06 0000 1234 0000", WRITES)]
#[case::after_noise(Framing::Rtu, "FF AC 01 06 0000 1234 84 BD", BOTH)]
#[case::glued_to_a_read(Framing::Rtu, "01 03 0000 0001 84 0A 01 06 0000 1234 84 BD", BOTH)]
#[case::in_surplus_bytes(Framing::Tcp, "0001 0000 0012 01 03 0000 0001 0002 0000 0006 01 06 0000 1234", BOTH)]
#[case::second_in_its_segment(Framing::Tcp, "0001 0000 0006 01 03 0000 0001 0002 0000 0006 01 06 0000 1234", WRITES)]
#[case::under_another_protocol_id(Framing::Tcp, "0001 0001 0006 01 06 0000 1234", WRITES)]
#[case::lower_case_without_a_colon(Framing::Ascii, "30 31 30 66 30 30 30 30 30 30 30 31 30 31 30 31 0D 0A", WRITES)]
fn a_write_is_found_wherever_it_hides(
    #[case] framing: Framing,
    #[case] bytes: &str,
    #[case] needed: Option<Permissions>,
) {
    assert_eq!(least_permission(PLAIN, framing, &raw(bytes), Author::Device), needed);
}

#[test]
fn the_tail_of_a_split_read_must_not_be_a_write() {
    let split = |pdu| Stimulus { splits: vec![2], ..framed(Framing::Rtu, 1, pdu) };
    assert_ne!(least_permission(PLAIN, Framing::Rtu, &split("03 0106 0001"), Author::Device), NONE);
    assert_eq!(least_permission(PLAIN, Framing::Rtu, &split("03 0103 0001"), Author::Device), NONE);
}

#[test]
fn nothing_follows_a_short_pdu_until_the_link_is_back_in_step() {
    let mut gate = gate(PLAIN, Framing::Tcp, Permissions::WRITES);
    let read = framed(Framing::Tcp, 1, "03 0000 0001");
    gate.admit(&framed(Framing::Tcp, 1, "03 0000"), Author::Device).unwrap();
    assert!(gate.admit(&read, Author::Device).is_err());
    gate.on_resynchronised();
    assert_eq!(gate.admit(&read, Author::Device), Ok(()));
}

#[rstest]
#[case::cut_read(PLAIN, 1, "01 03 0000", true)]
#[case::last_byte_is_a_write_code(PLAIN, 1, "01 03 0006", false)]
#[case::the_unit_is_a_write_code(PLAIN, 6, "06 03 0000", false)]
#[case::cut_write(PLAIN, 1, "01 06 0000 12", false)]
#[case::the_probes_unit_completes_a_read_like_it(PLAIN, 1, "01 03 0000 00", false)]
#[case::the_probe_passes_for_the_checksum_of_a_read_like_it(PLAIN, 1, "01 03 0007 0001", false)]
#[case::a_cut_read_of_another_length(PLAIN, 1, "01 03 0000 0002", true)]
#[case::a_read_can_change_a_block(LIVE, 1, "01 03 0000 0001", false)]
fn the_probe_follows_a_malformed_frame_early_only_if_both_are_harmless_together(
    #[case] profile: &str,
    #[case] unit: u8,
    #[case] malformed: &str,
    #[case] may_follow: bool,
) {
    let (mut gate, probe) =
        (gate(profile, Framing::Rtu, Permissions::WRITES), framed(Framing::Rtu, unit, "03 0000 0001"));
    gate.set_probe(Some(probe.clone()));
    gate.admit(&raw(malformed), Author::Device).unwrap();
    assert!(gate.admit(&framed(Framing::Rtu, unit, "03 0001 0001"), Author::Device).is_err());
    assert_eq!(gate.admit(&probe, Author::Device).is_ok(), may_follow);
    assert!(gate.admit(&probe, Author::Device).is_err(), "only its normal reply shows that the device is in step");
}

#[rstest]
#[case::short("06 0000 12", true)]
#[case::short_of_its_byte_count("10 0000 0002 04 1234", true)]
#[case::long("06 0000 1234 56", false)]
fn a_refusal_shows_that_a_frame_has_ended_only_if_it_was_too_short(#[case] pdu: &str, #[case] is_in_step: bool) {
    let (mut gate, frame) = (gate(PLAIN, Framing::Rtu, Permissions::BOTH), framed(Framing::Rtu, 1, pdu));
    gate.admit(&frame, Author::Device).unwrap();
    assert!(!gate.is_in_step());
    gate.on_refused_as_malformed(&frame);
    assert_eq!(gate.is_in_step(), is_in_step);
}

#[test]
fn withdrawn_permissions_leave_only_reads() {
    let mut gate = gate(PLAIN, Framing::Tcp, Permissions::BOTH);
    gate.withdraw("another device");
    assert_eq!(
        gate.review(&framed(Framing::Tcp, 1, "06 0000 0001"), Author::Device),
        Err(Refusal::always("another device"))
    );
    assert_eq!(gate.review(&framed(Framing::Tcp, 1, "03 0000 0001"), Author::Device), Ok(()));
}

fn tempting_stimulus(framing: Framing) -> impl Strategy<Value = Stimulus> {
    let bytes = |length| prop::collection::vec(tempting_byte(), length);
    let pdu = prop_oneof![bytes(1..10), bytes(4..5).prop_map(|fields| [vec![3], fields].concat())];
    let whole = (any::<[u8; 3]>(), pdu).prop_map(move |([unit, high, low], pdu)| {
        frame(framing, Header { unit, transaction: u16::from_be_bytes([high % 24, low % 24]) }, &pdu)
    });
    let piece = prop_oneof![3 => whole, 1 => bytes(1..12)];
    (prop::collection::vec(piece, 1..3), prop::option::weighted(0.3, 1usize..12)).prop_map(|(pieces, split)| {
        let bytes = pieces.concat();
        Stimulus { splits: split.filter(|at| *at < bytes.len()).into_iter().collect(), bytes, ..Stimulus::default() }
    })
}

/// The streams that a receiver sees between resynchronisations, if each stimulus is sent as soon as the gate lets it.
fn admitted_streams(framing: Framing, stimuli: &[Stimulus]) -> Vec<Vec<u8>> {
    let (mut gate, mut streams) = (gate(PLAIN, framing, Permissions::NONE), vec![Vec::new()]);
    for stimulus in stimuli {
        if !gate.is_in_step() {
            gate.on_resynchronised();
            streams.push(Vec::new());
        }
        if gate.admit(stimulus, Author::OptingIn).is_ok() {
            streams.last_mut().unwrap().extend(&stimulus.bytes);
            // A receiver may drop the head of a split frame.
            streams.splice(0..0, stimulus.splits.iter().map(|at| stimulus.bytes[*at..].to_vec()));
        }
    }
    streams
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn without_permission_no_tcp_stream_changes_a_careless_device(stimuli in prop::collection::vec(tempting_stimulus(Framing::Tcp), 1..8)) {
        for stream in admitted_streams(Framing::Tcp, &stimuli) {
            prop_assert!(!careless_receiver_acts(&stream, 7, 0), "{stream:02X?}");
        }
    }

    #[test]
    fn without_permission_no_rtu_stream_changes_a_careless_device(stimuli in prop::collection::vec(tempting_stimulus(Framing::Rtu), 1..8)) {
        for stream in admitted_streams(Framing::Rtu, &stimuli) {
            prop_assert!(!careless_receiver_acts(&stream, 1, 2), "{stream:02X?}");
        }
    }

    #[test]
    fn without_permission_no_ascii_frame_changes_a_careless_device(stimuli in prop::collection::vec(tempting_stimulus(Framing::Ascii), 1..8)) {
        for stream in admitted_streams(Framing::Ascii, &stimuli) {
            for text in stream.split(|byte| *byte == b':') {
                prop_assert!(!careless_receiver_acts(&mbspec_scenarios::stimulus::from_hex_digits(text), 1, usize::MAX / 2), "{stream:02X?}");
            }
        }
    }
}
