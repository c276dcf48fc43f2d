//! `traffic.pcapng`: the cases' bytes for Wireshark, each packet with its case as a comment.
//!
//! mbspec sees streams, not packets, so the layers below Modbus are made up.

mod packets;

use std::collections::HashMap;
use std::error::Error;
use std::time::Duration;

use etherparse::PacketBuilder;
use mbspec_wire as wire;
use mbspec_wire::frame::Adu;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use self::packets::{Packet, intact, packets};
use crate::terminal::printable;
use crate::{Direction, Framing, RunResult};

// From the range that is set aside for documentation. Wireshark knows Modbus by port 502.
const CLIENT: [u8; 4] = [192, 0, 2, 1];
const SERVER: [u8; 4] = [192, 0, 2, 2];
const MODBUS_PORT: u16 = 502;
const FIRST_CLIENT_PORT: u16 = 49_152;

/// The longest comment.
const MOST_CHARACTERS: usize = 1024;

/// The next sequence number of each connection, towards the server and from it.
type Streams = HashMap<u32, [u32; 2]>;

pub(crate) fn render(result: &RunResult) -> Result<Vec<u8>, Box<dyn Error>> {
    let framing = result.setup.framing;
    let started = result.started.parse::<jiff::Timestamp>().ok().and_then(|time| time.as_duration().try_into().ok());
    let started: Duration = started.unwrap_or_default();
    let mut writer = PcapNgWriter::new(Vec::new())?;
    let link = if framing == Framing::Tcp { DataLink::ETHERNET } else { DataLink::WIRESHARK_UPPER_PDU };
    let comment = |text: String| CommonOption::Comment(printable(&text).chars().take(MOST_CHARACTERS).collect());
    let labels = result.setup.meta.iter().map(|(key, value)| comment(format!("{key}={value}")));
    let options = labels.map(InterfaceDescriptionOption::Common).collect();
    writer.write_pcapng_block(InterfaceDescriptionBlock { options, ..InterfaceDescriptionBlock::new(link, 0) })?;
    let (mut streams, mut transaction) = (Streams::new(), 0);
    for (case, exchange) in
        result.cases.iter().flat_map(|case| case.exchanges.iter().map(move |exchange| (case, exchange)))
    {
        for Packet { at_ns, direction, bytes } in packets(&result.setup, exchange) {
            let data = match framing {
                Framing::Tcp => segment(&mut streams, exchange.connection, direction, &bytes)?,
                _ => exported(direction, as_datagram(framing, &bytes, direction, &mut transaction), &bytes),
            };
            let characters = (framing == Framing::Ascii).then(|| String::from_utf8_lossy(&bytes).into_owned());
            let comments = [case.id.clone()].into_iter().chain(characters);
            let inbound_or_outbound = EnhancedPacketOption::Flags(if direction == Direction::Received { 1 } else { 2 });
            writer.write_pcapng_block(EnhancedPacketBlock {
                interface_id: 0,
                timestamp: started + Duration::from_nanos(at_ns),
                original_len: data.len() as u32,
                data: data.into(),
                options: comments.map(comment).map(EnhancedPacketOption::Common).chain([inbound_or_outbound]).collect(),
            })?;
        }
    }
    Ok(writer.into_inner())
}

/// The address and port of the client, and of the server.
fn ends(connection: u32) -> [([u8; 4], u16); 2] {
    [(CLIENT, FIRST_CLIENT_PORT + (connection % 0x4000) as u16), (SERVER, MODBUS_PORT)]
}

/// Which of the `ends` sends, and which receives.
fn sides(direction: Direction) -> (usize, usize) {
    if direction == Direction::Sent { (0, 1) } else { (1, 0) }
}

fn segment(
    streams: &mut Streams,
    connection: u32,
    direction: Direction,
    payload: &[u8],
) -> Result<Vec<u8>, Box<dyn Error>> {
    let (ends, (from, to)) = (ends(connection), sides(direction));
    let next = streams.entry(connection).or_insert([1, 1]);
    let mac = |end: usize| [2, 0, 0, 0, 0, ends[end].0[3]];
    let builder = PacketBuilder::ethernet2(mac(from), mac(to)).ipv4(ends[from].0, ends[to].0, 64);
    let mut packet = Vec::new();
    builder.tcp(ends[from].1, ends[to].1, next[from], u16::MAX).ack(next[to]).psh().write(&mut packet, payload)?;
    next[from] = next[from].wrapping_add(payload.len() as u32);
    Ok(packet)
}

/// An intact frame in its RTU form, behind the first six bytes of an MBAP header, whose length leaves the CRC out.
///
/// Wireshark has no dissector for ASCII. The one for RTU refuses broadcasts and frames of four bytes, and guesses the
/// direction unless the user has set a port. The one for Modbus over UDP has none of these flaws.
fn as_datagram(framing: Framing, bytes: &[u8], direction: Direction, transaction: &mut u16) -> Option<Vec<u8>> {
    let Adu { header, pdu } = intact(framing, bytes)?;
    *transaction = transaction.wrapping_add((direction == Direction::Sent).into());
    let start = [*transaction, 0, 1 + pdu.len() as u16].map(u16::to_be_bytes);
    Some([start.as_flattened(), &wire::Framing::Rtu.frame(header, &pdu)].concat())
}

/// Wireshark's "exported PDU" record: tags that name the dissector and the two ends, and then the datagram, or else
/// the bytes as plain data.
fn exported(direction: Direction, datagram: Option<Vec<u8>>, bytes: &[u8]) -> Vec<u8> {
    const END: u8 = 0;
    const DISSECTOR: u8 = 12;
    const SOURCE: u8 = 20;
    const DESTINATION: u8 = 21;
    const PORT_TYPE: u8 = 24;
    const SOURCE_PORT: u8 = 25;
    const DESTINATION_PORT: u8 = 26;
    const UDP: u32 = 3;
    let (ends, (from, to)) = (ends(0), sides(direction));
    let tags: [(u8, &[u8]); 7] = [
        (DISSECTOR, if datagram.is_some() { b"mbudp\0\0\0" } else { b"data" }),
        (SOURCE, &ends[from].0),
        (DESTINATION, &ends[to].0),
        (PORT_TYPE, &UDP.to_be_bytes()),
        (SOURCE_PORT, &u32::from(ends[from].1).to_be_bytes()),
        (DESTINATION_PORT, &u32::from(ends[to].1).to_be_bytes()),
        (END, &[]),
    ];
    let mut record = tags.map(|(tag, value)| [&[0, tag, 0, value.len() as u8], value].concat()).concat();
    record.extend(datagram.as_deref().unwrap_or(bytes));
    record
}
