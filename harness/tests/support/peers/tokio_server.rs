//! The bench-io map on tokio-modbus's TCP server.

use std::future::{Ready, ready};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tokio::net::TcpListener;
use tokio::task::AbortHandle;
use tokio_modbus::server::{Service, tcp::Server};
use tokio_modbus::{ExceptionCode, Request, Response};

use super::{COUNT, runtime};

/// Serves on a thread of its own until it is dropped.
#[derive(Debug)]
pub struct TokioServer {
    pub address: SocketAddr,
    task: AbortHandle,
    thread: Option<JoinHandle<()>>,
}

impl TokioServer {
    pub fn start() -> Self {
        let runtime = runtime();
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).expect("listen on loopback");
        let address = listener.local_addr().expect("a bound address");
        let serving = runtime.spawn(async move {
            let device = Arc::new(Device(Mutex::new(Tables::new())));
            let connect = |stream, _| ready(Ok(Some((Arc::clone(&device), stream))));
            // tokio-modbus closes the connection on a frame that it cannot decode; the tests send many.
            Server::new(listener).serve(&connect, |_| ()).await.expect("accept a connection");
        });
        let task = serving.abort_handle();
        let thread = thread::spawn(move || drop(runtime.block_on(serving)));
        Self { address, task, thread: Some(thread) }
    }
}

impl Drop for TokioServer {
    fn drop(&mut self) {
        self.task.abort();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

struct Device(Mutex<Tables>);

impl Service for Device {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        ready(self.0.lock().unwrap().answer(request))
    }
}

struct Tables {
    coils: Vec<bool>,
    discrete: Vec<bool>,
    holding: Vec<u16>,
    input: Vec<u16>,
}

impl Tables {
    /// Keep the pattern in step with `libmodbus_server.c` and `pymodbus_server.py`.
    fn new() -> Self {
        let words = |table: u16| (1..=COUNT).map(move |n| n.wrapping_mul(40503).wrapping_add(table * 12345));
        let bits = |table| words(table).map(|word| (word >> 9) & 1 == 1).collect();
        Self { coils: bits(0), discrete: bits(1), holding: words(2).collect(), input: words(3).collect() }
    }

    fn answer(&mut self, request: Request<'_>) -> Result<Response, ExceptionCode> {
        Ok(match request {
            Request::ReadCoils(start, count) => Response::ReadCoils(read(&self.coils, start, count, 2000)?),
            Request::ReadDiscreteInputs(start, count) => {
                Response::ReadDiscreteInputs(read(&self.discrete, start, count, 2000)?)
            }
            Request::ReadHoldingRegisters(start, count) => {
                Response::ReadHoldingRegisters(read(&self.holding, start, count, 125)?)
            }
            Request::ReadInputRegisters(start, count) => {
                Response::ReadInputRegisters(read(&self.input, start, count, 125)?)
            }
            Request::WriteSingleCoil(address, value) => {
                write(&mut self.coils, address, &[value], 1)?;
                Response::WriteSingleCoil(address, value)
            }
            Request::WriteSingleRegister(address, value) => {
                write(&mut self.holding, address, &[value], 1)?;
                Response::WriteSingleRegister(address, value)
            }
            Request::WriteMultipleCoils(start, values) => {
                Response::WriteMultipleCoils(start, write(&mut self.coils, start, &values, 1968)?)
            }
            Request::WriteMultipleRegisters(start, values) => {
                Response::WriteMultipleRegisters(start, write(&mut self.holding, start, &values, 123)?)
            }
            Request::MaskWriteRegister(address, and, or) => {
                let value = self.holding.get_mut(usize::from(address)).ok_or(ExceptionCode::IllegalDataAddress)?;
                *value = (*value & and) | (or & !and);
                Response::MaskWriteRegister(address, and, or)
            }
            Request::ReadWriteMultipleRegisters(read_start, read_count, write_start, values) => {
                // Both quantities come before either address, and a refused request writes nothing.
                quantity(values.len(), 121)?;
                let wanted = span(read_start, quantity(read_count.into(), 125)?)?;
                write(&mut self.holding, write_start, &values, 121)?;
                Response::ReadWriteMultipleRegisters(self.holding[wanted].to_vec())
            }
            _ => return Err(ExceptionCode::IllegalFunction),
        })
    }
}

fn read<T: Copy>(table: &[T], start: u16, count: u16, limit: u16) -> Result<Vec<T>, ExceptionCode> {
    Ok(table[span(start, quantity(count.into(), limit)?)?].to_vec())
}

fn write<T: Copy>(table: &mut [T], start: u16, values: &[T], limit: u16) -> Result<u16, ExceptionCode> {
    let count = quantity(values.len(), limit)?;
    table[span(start, count)?].copy_from_slice(values);
    Ok(count)
}

fn quantity(count: usize, limit: u16) -> Result<u16, ExceptionCode> {
    u16::try_from(count).ok().filter(|count| (1..=limit).contains(count)).ok_or(ExceptionCode::IllegalDataValue)
}

fn span(start: u16, count: u16) -> Result<Range<usize>, ExceptionCode> {
    let end = start.checked_add(count).filter(|&end| end <= COUNT).ok_or(ExceptionCode::IllegalDataAddress)?;
    Ok(start.into()..end.into())
}
