use std::sync::LazyLock;

use mbspec_scenarios::stimulus::frame;
use mbspec_scenarios::{Profile, Scenario, Source, bundled};
use mbspec_traffic::{Data, Recipe, Recording, explain, scenario};
use mbspec_wire::{Framing, Header, Hex};

use super::Choices;
use super::texts::subject;

static PROFILE: LazyLock<Profile> = LazyLock::new(|| bundled::profile("tr600").unwrap().unwrap());

/// Any text as a log, and any PDUs in a log of sound frames. Random text would seldom get past a checksum.
pub fn log(data: &[u8]) {
    decodes(data, Data::Stable);
    let (mut choices, mut text) = (Choices(data), String::new());
    let (framing, kept) =
        (*choices.one_of(&Framing::ALL), *choices.one_of(&[Data::Stable, Data::Keep, Data::Wildcard]));
    while choices.are_left() {
        let (mark, unit) = (choices.one_of(&["", "TX ", "RX "]), choices.byte() % 3);
        text += &format!("{mark}{}\n", Hex(&frame(framing, Header { unit, transaction: 1 }, choices.bytes())));
    }
    decodes(text.as_bytes(), kept);
}

/// Any bytes as a pcap or pcapng file, and any TCP segments in a well-formed pcap file.
pub fn capture(data: &[u8]) {
    const PCAP: &[u8] = b"\xA1\xB2\xC3\xD4\0\x02\0\x04\0\0\0\0\0\0\0\0\0\0\xFF\xFF\0\0\0\x65";
    const PCAPNG: &[u8] = b"\n\r\r\n\0\0\0\x1C\x1A\x2B\x3C\x4D\0\x01\0\0\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\0\0\0\x1C";
    for head in [&[], &PCAP[..20], PCAPNG] {
        decodes(&[head, data].concat(), Data::Stable);
    }
    let (mut choices, mut file) = (Choices(data), PCAP.to_vec());
    let mut next = [u32::MAX - 20, 0];
    while choices.are_left() {
        let side = usize::from(choices.flag());
        let sequence = next[side].wrapping_add_signed(*choices.one_of(&[0, 0, 0, 0, 3, -3, 12, -12, i32::MAX]));
        let payload = match choices.byte() % 4 {
            0 => choices.bytes().to_vec(),
            framing => {
                frame(Framing::ALL[usize::from(framing - 1)], Header { unit: 1, transaction: 1 }, choices.bytes())
            }
        };
        next[side] = sequence.wrapping_add(payload.len() as u32);
        let (ports, mut packet) = ([40_000, 502], Vec::new());
        let tcp = etherparse::PacketBuilder::ipv4([127, 0, 0, 1], [127, 0, 0, 1], 1);
        let tcp = tcp.tcp(ports[side], ports[1 - side], sequence, 0);
        let tcp = match choices.byte() % 16 {
            0..=12 => tcp.ack(next[1 - side]),
            13 => tcp.syn().ack(next[1 - side]),
            14 => tcp.syn(),
            _ => tcp.rst(),
        };
        tcp.write(&mut packet, &payload).unwrap();
        let length = (packet.len() as u32).to_be_bytes();
        file.extend([&[0; 8][..], &length, &length, &packet].concat());
    }
    decodes(&file, Data::Stable);
}

/// No control character reaches the terminal, and a scenario that is made also loads.
fn decodes(file: &[u8], data: Data) {
    let Ok(recording) = Recording::read(file, None) else { return };
    let mut words = Vec::new();
    explain(&recording, &PROFILE, &mut words).unwrap();
    let words = String::from_utf8(words).unwrap();
    assert!(!words.contains(|c: char| c.is_control() && c != '\n'), "{words:?}");
    let recipe = Recipe { data, expects_silence: true, ..Recipe::default() };
    if let Ok(made) = scenario(&recording, &PROFILE, recipe) {
        let scenario = Scenario::parse(Source::new("made", made.text.as_str()));
        let cases = scenario.and_then(|scenario| scenario.cases(subject(&Profile::default(), Framing::Rtu)));
        assert!(cases.as_ref().is_ok_and(|cases| !cases.is_empty()), "{cases:?}\n{}", made.text);
    }
}
