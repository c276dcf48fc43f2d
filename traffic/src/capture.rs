//! pcap and pcapng files: from packets to TCP segments.

mod streams;

use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TcpSlice, TransportSlice};
use mbspec_wire::word_at;
use pcap_file::pcap::PcapParser;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::{Block, PcapNgParser};

use self::streams::Streams;
use super::{Chunk, Damage, DecodeError, Form, Found, Sender, Spot};

const PCAPNG: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
const PCAP: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];

// Link types, as tcpdump.org numbers them.
const NULL: u32 = 0;
const ETHERNET: u32 = 1;
const RAW: [u32; 5] = [12, 14, 101, 228, 229];
const LOOP: u32 = 108;
const LINUX_COOKED: u32 = 113;
const EXPORTED_PDU: u32 = 252;
const LINUX_COOKED_2: u32 = 276;

pub(super) fn is_capture(start: &[u8]) -> bool {
    start.first_chunk().is_some_and(|magic| {
        *magic == PCAPNG || PCAP.contains(&u32::from_be_bytes(*magic)) || PCAP.contains(&u32::from_le_bytes(*magic))
    })
}

#[derive(Debug, Default)]
struct Reader {
    streams: Streams,
    packets: usize,
    foreign: usize,
    /// The numbers of the packets that lack their end, ascending.
    clipped: Vec<usize>,
    unknown_link: Option<u32>,
}

pub(super) fn read(file: &[u8], form: Option<Form>) -> Result<Found, DecodeError> {
    let mut reader = Reader { streams: Streams::new(form), ..Reader::default() };
    let unread = if file.starts_with(&PCAPNG) { reader.pcapng(file)? } else { reader.pcap(file)? };
    let mut found = reader.streams.finish()?;
    if reader.foreign > 0 {
        found.remarks.push(format!("Packets that are not TCP: {} of {}.", reader.foreign, reader.packets));
    }
    if let clipped @ [_, ..] = &reader.clipped[..] {
        let count = clipped.len();
        found.remarks.push(format!("Packets that lack their end: {count}. Capture with a greater snapshot length."));
        let is_clipped = |spot| matches!(spot, Spot::Packet(number) if clipped.binary_search(&number).is_ok());
        let chunks = found.chunks.iter_mut().filter(|chunk| is_clipped(chunk.spot));
        chunks.for_each(|chunk| chunk.damage = Some(Damage::Clipped));
    }
    found.remarks.extend(reader.unknown_link.map(|link| format!("Link type {link} is not supported.")));
    if unread > 0 {
        let after = reader.packets;
        found
            .remarks
            .push(format!("The capture is cut short or damaged after packet {after}: {unread} bytes are unread."));
    }
    Ok(found)
}

impl Reader {
    /// Returns how many bytes could not be read.
    fn pcap(&mut self, file: &[u8]) -> Result<usize, DecodeError> {
        let (mut rest, parser) = PcapParser::new(file).map_err(|error| DecodeError::Capture(error.to_string()))?;
        // The upper bits describe a frame check sequence.
        let link = u32::from(parser.header().datalink) & 0xFFFF;
        while let Ok((tail, packet)) = parser.next_raw_packet(rest) {
            self.packet(link, &packet.data, None)?;
            rest = tail;
        }
        Ok(rest.len())
    }

    fn pcapng(&mut self, file: &[u8]) -> Result<usize, DecodeError> {
        let (mut rest, mut parser) =
            PcapNgParser::new(file).map_err(|error| DecodeError::Capture(error.to_string()))?;
        while let Ok((tail, block)) = parser.next_block(rest) {
            rest = tail;
            let (interface, data, sender) = match &block {
                Block::EnhancedPacket(packet) => {
                    let sender = packet.options.iter().find_map(|option| match option {
                        EnhancedPacketOption::Flags(flags) if flags & 3 == 1 => Some(Sender::Server),
                        EnhancedPacketOption::Flags(flags) if flags & 3 == 2 => Some(Sender::Client),
                        _ => None,
                    });
                    (packet.interface_id as usize, &packet.data, sender)
                }
                Block::SimplePacket(packet) => (0, &packet.data, None),
                Block::Packet(packet) => (packet.interface_id.into(), &packet.data, None),
                _ => continue,
            };
            let link = parser.interfaces().get(interface).map_or(u32::MAX, |interface| interface.linktype.into());
            self.packet(link, data, sender)?;
        }
        Ok(rest.len())
    }

    /// `sender` counts only for serial frames, where the capture is the client's own.
    fn packet(&mut self, link: u32, data: &[u8], sender: Option<Sender>) -> Result<(), DecodeError> {
        self.packets += 1;
        let cooked = |protocol: usize, header: usize| {
            Some(LaxSlicedPacket::from_ether_type(EtherType(word_at(data, protocol)?), data.get(header..)?))
        };
        let packet = match link {
            ETHERNET => LaxSlicedPacket::from_ethernet(data).ok(),
            LINUX_COOKED => cooked(14, 16),
            LINUX_COOKED_2 => cooked(0, 20),
            NULL | LOOP => data.get(4..).and_then(|data| LaxSlicedPacket::from_ip(data).ok()),
            _ if RAW.contains(&link) => LaxSlicedPacket::from_ip(data).ok(),
            EXPORTED_PDU => match exported(data).filter(|frame| !frame.is_empty()) {
                Some(frame) => {
                    return self
                        .streams
                        .add_frame(Chunk { sender, ..Chunk::new(Spot::Packet(self.packets), frame.to_vec()) });
                }
                None => None,
            },
            _ => {
                self.unknown_link = Some(link);
                None
            }
        };
        let is_clipped = packet.as_ref().and_then(LaxSlicedPacket::ip_payload).is_some_and(|ip| ip.incomplete);
        self.clipped.extend(is_clipped.then_some(self.packets));
        match packet.and_then(segment) {
            Some((ends, segment)) => self.streams.add(self.packets, ends, &segment)?,
            None => self.foreign += 1,
        }
        Ok(())
    }
}

fn segment(packet: LaxSlicedPacket<'_>) -> Option<((SocketAddr, SocketAddr), TcpSlice<'_>)> {
    let (from, to): (IpAddr, IpAddr) = match packet.net? {
        LaxNetSlice::Ipv4(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        LaxNetSlice::Ipv6(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        _ => return None,
    };
    let TransportSlice::Tcp(tcp) = packet.transport? else { return None };
    Some(((SocketAddr::new(from, tcp.source_port()), SocketAddr::new(to, tcp.destination_port())), tcp))
}

/// What follows the tags of Wireshark's "exported PDU" record. A run's own capture has an RTU frame behind six bytes
/// of an MBAP header there, whose length leaves the CRC out.
fn exported(mut record: &[u8]) -> Option<&[u8]> {
    let is_datagram = record.get(4..).is_some_and(|name| name.starts_with(b"mbudp"));
    loop {
        let (tag, length) = (word_at(record, 0)?, word_at(record, 2)?);
        record = record.get(4 + usize::from(length)..)?;
        if tag == 0 {
            let has_crc = word_at(record, 4).is_some_and(|length| record.len() == 6 + usize::from(length) + 2);
            return record.get(if is_datagram && has_crc { 6 } else { 0 }..);
        }
    }
}

/// The TCP payload of a packet that a hex dump shows with its Ethernet or IP header.
pub(super) fn tcp_payload(packet: &[u8]) -> Option<&[u8]> {
    let readings = [LaxSlicedPacket::from_ethernet(packet).ok(), LaxSlicedPacket::from_ip(packet).ok()];
    readings.into_iter().flatten().find_map(segment).map(|(_, tcp)| tcp.payload())
}
