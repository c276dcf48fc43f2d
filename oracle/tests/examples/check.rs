//! The check that needs no oracle, on frames of the manuals that `frames` names.

use mbspec_oracle::check;
use mbspec_scenarios::Rule;
use mbspec_wire::reply::Reply;
use mbspec_wire::{Exception, Framing};
use rstest::rstest;

use crate::support::hex;

const RTU: (Framing, &str) = (Framing::Rtu, "07 01 1000 000A B8AB");
const ASCII: (Framing, &str) = (Framing::Ascii, ":07011000000ADE\r\n");
const TCP: (Framing, &str) = (Framing::Tcp, "0000 0000 0006 FF 03 006B 0002");

#[rstest]
#[case(RTU, "07 01 02 55 02 8F6D", Ok(Reply::Normal))]
#[case(RTU, "07 81 02 2190", Ok(Reply::Refused(Exception::ILLEGAL_ADDRESS)))]
#[case(RTU, "07 81 02 22C0", Err(Rule::RTU_CRC_TX))]
#[case(RTU, "07 81 02", Err(Rule::RTU_FRAME))]
#[case(RTU, "08 01 02 55 02 DB6C", Err(Rule::SER_ADDR_ECHO))]
#[case(ASCII, ":07010255029F\r\n", Ok(Reply::Normal))]
#[case(ASCII, ":07010255029E\r\n", Err(Rule::ASCII_LRC_TX))]
#[case(ASCII, ":07010255029f\r\n", Err(Rule::ASCII_HEX_TX))]
#[case(ASCII, ":07010255069B\r\n", Err(Rule::PDU_FC01_PADDING))]
#[case(TCP, "0000 0000 0007 FF 03 04 CCCD 428D", Ok(Reply::Normal))]
#[case(TCP, "0001 0000 0007 FF 03 04 CCCD 428D", Err(Rule::TCP_TID_ECHO))]
#[case(TCP, "0000 0001 0007 FF 03 04 CCCD 428D", Err(Rule::TCP_PROTO_TX))]
#[case(TCP, "0000 0000 0006 FF 03 04 CCCD 428D", Err(Rule::TCP_LEN_TX))]
#[case(TCP, "0000 0000 0007 01 03 04 CCCD 428D", Err(Rule::TCP_UNIT_ECHO))]
#[case(TCP, "0000 0000 0007 FF 04 04 CCCD 428D", Err(Rule::PDU_FC_ECHO))]
#[case(TCP, "0000 0000 0005 FF 03 02 CCCD", Err(Rule::PDU_FC03_FORM))]
#[case(TCP, "0000 0000 0003 FF 03 02", Err(Rule::PDU_EXC_FORM))]
#[case(TCP, "0000 0000 0004 FF 83 02 00", Err(Rule::PDU_EXC_FORM))]
fn a_reply_fits_or_breaks_one_rule(
    #[case] (framing, request): (Framing, &str),
    #[case] reply: &str,
    #[case] verdict: Result<Reply, Rule>,
) {
    let bytes = |text: &str| if framing == Framing::Ascii { text.as_bytes().to_vec() } else { hex(text) };
    let request = framing.decode(&bytes(request)).unwrap();
    let found =
        check::frame(framing, &bytes(reply), |header, pdu| check::reply(request.header, &request.pdu, header, pdu));
    assert_eq!(found.map_err(|defect| defect.rule(framing, &request.pdu)), verdict);
}
