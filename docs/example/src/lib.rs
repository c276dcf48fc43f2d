//! Stands for your own server: 200 holding registers over Modbus TCP, for one client at a time.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use mbspec_device::wire::Table;
use mbspec_device::{Block, Map, Port, Responder, Server};

const REGISTERS: usize = 200;

pub fn serve(listener: TcpListener) {
    let (mut blocks, mut storage) = ([Block::new(Table::Holding, 0, REGISTERS as u32)], [0; REGISTERS]);
    let mut server = Server::new(1, Map::new(&mut blocks[..], &mut storage[..]).expect("storage for the block"));
    let started = Instant::now();
    for stream in listener.incoming().flatten() {
        // A client that has gone is no reason to stop.
        _ = converse(stream, &mut server, started);
    }
}

fn converse(mut stream: TcpStream, server: &mut impl Responder, started: Instant) -> io::Result<()> {
    let (mut port, mut buffer) = (Port::tcp(), [0; 512]);
    loop {
        let (count, mut replies) = (stream.read(&mut buffer)?, Vec::new());
        let flow = port.on_bytes(server, &buffer[..count], started.elapsed(), |reply| replies.extend(reply));
        stream.write_all(&replies)?;
        if count == 0 || flow.is_break() {
            return Ok(());
        }
    }
}
