//! The bench-io map on rmodbus, over TCP. It prints the mbspec TARGET, and exits when standard input closes.
//!
//! rmodbus does no I/O. Its own `guess_request_frame_len` delimits the requests, and any error from it closes the
//! connection, as in its example server.

use std::error::Error;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use rmodbus::server::{ModbusFrame, storage::ModbusStorage};
use rmodbus::{ModbusProto, guess_request_frame_len};

/// rmodbus serves one unit, and this is the one for a TCP server that is no gateway.
const UNIT: u8 = 255;
const COUNT: usize = 3000;
/// The MBAP header as far as its length field.
const PREFIX: usize = 6;

type Storage = ModbusStorage<COUNT, COUNT, COUNT, COUNT>;

/// The same pattern as in `libmodbus_server.c`.
fn storage() -> Storage {
    let words = |table: usize| std::array::from_fn(|address| ((address + 1) * 40503 + table * 12345) as u16);
    let bits = |table| words(table).map(|word| (word >> 9) & 1 == 1);
    Storage { coils: bits(0), discretes: bits(1), holdings: words(2), inputs: words(3) }
}

fn answer(stream: &mut TcpStream, storage: &Mutex<Storage>) -> Result<(), Box<dyn Error>> {
    let mut request = vec![0; PREFIX];
    stream.read_exact(&mut request)?;
    request.resize(guess_request_frame_len(&request, ModbusProto::TcpUdp)?.into(), 0);
    stream.read_exact(&mut request[PREFIX..])?;

    let mut response = Vec::new();
    let mut frame = ModbusFrame::new(UNIT, &request, ModbusProto::TcpUdp, &mut response);
    frame.parse()?;
    if frame.processing_required {
        // A panic in rmodbus ends its connection, not the server.
        let mut storage = storage.lock().unwrap_or_else(PoisonError::into_inner);
        if frame.readonly { frame.process_read(&*storage) } else { frame.process_write(&mut *storage) }?;
    }
    if frame.response_required {
        frame.finalize_response()?;
        stream.write_all(&response)?;
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    println!("tcp://{}", listener.local_addr()?);
    let storage = Arc::new(Mutex::new(storage()));
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let storage = Arc::clone(&storage);
            thread::spawn(move || while answer(&mut stream, &storage).is_ok() {});
        }
    });
    io::copy(&mut io::stdin(), &mut io::sink()).map(drop)
}
