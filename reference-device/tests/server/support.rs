use std::time::Duration;

use mbspec_device::wire::{Exception, Framing, Hex, Span, Table};
use mbspec_device::{Action, Block, Event, Map, Model, Port, Server};

pub const UNIT: u8 = 7;

/// A holding register whose write fails with the value as its exception code.
const FAILING: u16 = 0x0FFF;

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<char> = text.chars().filter(|c| *c != ' ').collect();
    assert!(digits.len().is_multiple_of(2), "{text}");
    digits.chunks(2).map(|pair| u8::from_str_radix(&String::from_iter(pair), 16).unwrap()).collect()
}

/// Each table has addresses 0 to 0x0FFF and 0xFFFF. Holding register 0x2000 is read-only.
#[derive(Debug)]
pub struct Device {
    map: Map<Vec<Block>, Vec<u16>>,
    /// Files 3 and 4.
    files: [Vec<u16>; 2],
    pub lacks: Option<u8>,
    pub objects: Vec<(u8, Vec<u8>)>,
    pub events: Vec<Event>,
}

/// A server in the state that the examples of APP 6 and of the NA917x manual presume.
pub fn server() -> Server<Device> {
    let ends = Table::ALL.into_iter().flat_map(|table| [Block::new(table, 0, 0x1000), Block::new(table, 0xFFFF, 1)]);
    let blocks: Vec<_> = ends.chain([Block::new(Table::Holding, 0x2000, 1).read_only()]).collect();
    let storage = vec![0; blocks.iter().map(Block::words).sum()];
    let mut map = Map::new(blocks, storage).unwrap();
    let bits = |text: &str| text.bytes().filter(|bit| *bit != b' ').map(|bit| u16::from(bit - b'0')).collect();
    let contents: [(_, _, Vec<u16>); 6] = [
        // The bits after each example's last are set, to show in the padding if they leak.
        (Table::Coils, 19, bits("10110011 11010110 101 11111")),
        (Table::Discrete, 196, bits("00110101 11011011 101011 11")),
        (Table::Holding, 107, vec![555, 0, 100]),
        (Table::Holding, 3, vec![0x00FE, 0x0ACD, 1, 3, 0x0D, 0xFF]),
        (Table::Holding, 0x0800, vec![0x1122, 0x3344]),
        (Table::Input, 8, vec![10]),
    ];
    contents.iter().for_each(|(table, start, values)| map.preload(*table, *start, values).unwrap());
    let mut files = [vec![0; 10_000], vec![0; 200]];
    files[0][9..11].copy_from_slice(&[0x33CD, 0x0040]);
    files[1][1..3].copy_from_slice(&[0x0DFE, 0x0020]);
    let objects = [(0, "V"), (1, "P"), (2, "1.0"), (4, "N")].map(|(id, text)| (id, text.into())).into();
    Server::new(UNIT, Device { map, files, lacks: None, objects, events: Vec::new() })
}

/// Everything that a request could change.
pub fn contents(server: &Server<Device>) -> Vec<u16> {
    let Device { map, files, .. } = server.model();
    let items = |table| (0..0x1000).chain([0x2000, 0xFFFF]).map(move |address| map.item(table, address));
    items(Table::Coils).chain(items(Table::Holding)).chain(files.concat()).collect()
}

/// The reply to a PDU on a serial line.
pub fn ask(server: &mut Server<Device>, unit: u8, pdu: &str) -> Option<String> {
    server.on_request(Framing::Rtu, unit, &hex(pdu), Duration::ZERO).map(|reply| Hex(&reply).to_string())
}

#[track_caller]
pub fn assert_reply(server: &mut Server<Device>, request: &str, reply: &str) {
    assert_eq!(ask(server, UNIT, request), Some(Hex(&hex(reply)).to_string()), "{request}");
}

/// A port in simulated time.
pub struct Wire {
    pub server: Server<Device>,
    pub port: Port,
    pub now: Duration,
    char_time: Duration,
    actions: Vec<Action>,
}

impl Wire {
    pub fn new(port: Port, char_time: Duration) -> Self {
        Self { server: server(), port, now: Duration::ZERO, char_time, actions: Vec::new() }
    }

    pub fn send(&mut self, bytes: &[u8]) -> &mut Self {
        for byte in bytes {
            self.now += self.char_time;
            self.actions.extend(self.port.on_byte(&mut self.server, *byte, self.now));
        }
        self
    }

    pub fn pause(&mut self, time: Duration) -> &mut Self {
        self.now += time;
        if let Some(deadline) = self.port.next_deadline().filter(|deadline| *deadline <= self.now) {
            self.actions.extend(self.port.on_time(&mut self.server, deadline));
        }
        self
    }

    pub fn actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    /// The frames that have come, once the line has been quiet for long.
    pub fn replies(&mut self) -> Vec<Vec<u8>> {
        let frame = |action| if let Action::Send(frame) = action { frame.to_vec() } else { panic!("{action:?}") };
        self.pause(Duration::from_secs(5)).actions().into_iter().map(frame).collect()
    }
}

impl Model for Device {
    fn supports(&self, function: u8) -> bool {
        self.lacks != Some(function)
    }

    fn check_read(&self, function: u8, span: Span) -> Result<(), Exception> {
        self.map.check_read(function, span)
    }

    fn check_write(&self, function: u8, span: Span) -> Result<(), Exception> {
        self.map.check_write(function, span)
    }

    fn read_bit(&self, table: Table, address: u16) -> bool {
        self.map.read_bit(table, address)
    }

    fn write_bit(&mut self, address: u16, on: bool) {
        self.map.write_bit(address, on);
    }

    fn read_registers(&mut self, function: u8, start: u16, values: &mut [u16]) {
        self.map.read_registers(function, start, values);
    }

    fn write_registers(&mut self, start: u16, values: &[u16]) -> Result<(), Exception> {
        if start == FAILING { Err(Exception(values[0] as u8)) } else { self.map.write_registers(start, values) }
    }

    fn preload(&mut self, table: Table, start: u16, values: &[u16]) -> Result<(), Exception> {
        self.map.preload(table, start, values)
    }

    fn on_event(&mut self, event: Event) {
        self.events.push(event);
    }

    fn exception_status(&self) -> u8 {
        0x6D
    }

    fn server_id(&self) -> &[u8] {
        &[0x2A]
    }

    fn identification(&self, object: u8) -> Option<&[u8]> {
        self.objects.iter().find(|(id, _)| *id == object).map(|(_, value)| &value[..])
    }

    fn file(&mut self, number: u16) -> Option<&mut [u16]> {
        self.files.get_mut(usize::from(number).checked_sub(3)?).map(Vec::as_mut_slice)
    }

    fn fifo(&self, address: u16) -> Option<&[u16]> {
        match address {
            0x04DE => Some(&[440, 4740]),
            0..=32 => Some(&[0; 32][..address.into()]),
            _ => None,
        }
    }
}
