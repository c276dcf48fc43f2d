//! Exchanges judged from a transcript alone, whole and with holes. The PDUs are those of the specification's examples.

use std::time::Duration;

use mbspec_oracle::{Entry, Judgement, Oracle, Sender};
use mbspec_scenarios::Rule;
use mbspec_scenarios::stimulus::frame;
use mbspec_wire::{Framing, Header};
use rstest::rstest;

use crate::support::{hex, oracle};

const UNIT: u8 = 17;

fn entry(micros: u64, sender: Sender, bytes: &[u8]) -> Entry {
    Entry { at: Duration::from_micros(micros), connection: 0, sender, bytes: bytes.to_vec() }
}

fn rules(judgement: Judgement) -> Vec<Rule> {
    judgement.defects.into_iter().chain(judgement.violation).map(|violation| violation.rule).collect()
}

/// `request > reply`, as PDUs.
fn judge(oracle: &mut Oracle, exchange: &str) -> Judgement {
    let (request, reply) = exchange.split_once('>').unwrap();
    let sides = [(Sender::Client, request), (Sender::Server, reply)].into_iter();
    let framed = |pdu| frame(oracle.setting.framing, Header { unit: UNIT, transaction: 0x1501 }, &hex(pdu));
    let entries = sides.filter(|(_, pdu)| !pdu.trim().is_empty()).map(|(sender, pdu)| entry(0, sender, &framed(pdu)));
    let entries: Vec<_> = entries.collect();
    oracle.judge_entries(&entries)
}

/// `last` breaks `rule` straight after `first`, and nothing if traffic between them was missed.
#[rstest]
#[case::s6_6_data("06 0001 0003 > 06 0001 0003", "03 0001 0001 > 03 02 000A", Rule::PDU_FC06_EFFECT)]
#[case::s6_9_counter("0B > 0B 0000 0108", "0B > 0B 0000 0121", Rule::PDU_FC11_EXCLUDED)]
#[case::s6_8_1_listening("08 0004 0000 >", "04 0008 0001 > 04 02 000A", Rule::PDU_FC08_LISTEN_MUTE)]
#[case::s6_4_silence("04 0008 0001 > 04 02 000A", "04 0008 0001 >", Rule::PDU_REPLY_ONE)]
#[case::s6_4_lone_reply("04 0008 0001 > 04 02 000A", "> 04 02 000A", Rule::SER_UNSOLICITED)]
#[case::s6_18_queue("18 04DE > 18 0006 0002 01B8 1284", "18 04DE > 18 0002 0000", Rule::PDU_FC24_KEEP)]
fn nobody_is_accused_on_what_was_missed(#[case] first: &str, #[case] last: &str, #[case] rule: Rule) {
    for (is_missed, broken) in [(false, vec![rule]), (true, vec![])] {
        let mut oracle = oracle(Framing::Rtu, UNIT);
        assert_eq!(rules(judge(&mut oracle, first)), []);
        if is_missed {
            oracle.miss_traffic();
        }
        assert_eq!(rules(judge(&mut oracle, last)), broken);
    }
}

#[test]
fn after_a_hole_a_reply_is_checked_and_makes_silence_a_fault_again() {
    for framing in Framing::ALL {
        let mut oracle = oracle(framing, UNIT);
        oracle.miss_traffic();
        assert!(judge(&mut oracle, "03 006B 0003 >").doubt.is_some());
        assert_eq!(rules(judge(&mut oracle, "03 006B 0003 > 03 03 022B 0000 0064")), [Rule::PDU_FC03_FORM]);
        assert_eq!(rules(judge(&mut oracle, "03 006B 0003 >")), [Rule::PDU_REPLY_ONE]);
    }
}

#[test]
fn a_delimiter_that_was_set_unseen_is_learnt_from_the_next_exchange() {
    let exchange = [entry(0, Sender::Client, b":07011000000ADE\r!"), entry(0, Sender::Server, b":07010255029F\r\n")];
    assert_eq!(rules(oracle(Framing::Ascii, 7).judge_entries(&exchange)), [Rule::ASCII_BAD_END]);
    let mut oracle = oracle(Framing::Ascii, 7);
    oracle.miss_traffic();
    assert_eq!([(); 2].map(|()| rules(oracle.judge_entries(&exchange))), [[], []]);
}

/// At 19200 baud four characters take 2292 µs, and t3.5 is 2005 µs.
#[rstest]
#[case(2_300, &[])]
#[case(9_000, &[Rule::RTU_T35_SPLIT])]
fn the_times_of_the_pieces_give_the_pause(#[case] second_at: u64, #[case] broken: &[Rule]) {
    let exchange = [
        entry(0, Sender::Client, &hex("07 01 1000")),
        entry(second_at, Sender::Client, &hex("000A B8AB")),
        entry(20_000, Sender::Server, &hex("07 01 02")),
        entry(21_800, Sender::Server, &hex("55 02 8F6D")),
    ];
    assert_eq!(rules(oracle(Framing::Rtu, 7).judge_entries(&exchange)), broken);
}

#[test]
fn entries_of_two_exchanges_are_not_judged() {
    let request = entry(0, Sender::Client, &hex("0000 0000 0006 FF 03 006B 0002"));
    let reply = entry(0, Sender::Server, &hex("0001 0000 0007 FF 03 04 CCCD 428D"));
    let judge = |entries: &[Entry]| oracle(Framing::Tcp, 255).judge_entries(entries);
    assert_eq!(rules(judge(&[request.clone(), reply.clone()])), [Rule::TCP_TID_ECHO]);
    for entries in
        [vec![request.clone(), Entry { connection: 1, ..reply.clone() }], vec![request.clone(), reply, request]]
    {
        let judgement = judge(&entries);
        assert!(judgement.doubt.is_some() && rules(judgement).is_empty());
    }
}
