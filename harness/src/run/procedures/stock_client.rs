//! tokio-modbus uses the device. It shares no code with us, and its bytes pass the gate like any others.

use std::io;
use std::pin::{Pin, pin};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::task::{Context, Poll, Waker};

use mbspec_scenarios::Rule;
use mbspec_scenarios::profile::Access;
use mbspec_scenarios::scenario::{Ask, Payload};
use mbspec_wire::{Framing, Table};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_modbus::client::{self, Client};
use tokio_modbus::{Request, Slave};

use super::tester::Tester;
use crate::master::reads::largest_block;
use crate::master::{Stop, skip};

/// The client's end of a link that we carry by hand, so it needs no runtime.
#[derive(Debug)]
struct Transport {
    requests: Sender<Vec<u8>>,
    replies: Receiver<u8>,
}

impl AsyncRead for Transport {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let bytes: Vec<u8> = self.replies.try_iter().take(buffer.remaining()).collect();
        buffer.put_slice(&bytes);
        if bytes.is_empty() { Poll::Pending } else { Poll::Ready(Ok(())) }
    }
}

impl AsyncWrite for Transport {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Poll::Ready(self.requests.send(bytes.to_vec()).map(|()| bytes.len()).map_err(io::Error::other))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

fn read(table: Table, start: u16, quantity: u16) -> Request<'static> {
    match table {
        Table::Coils => Request::ReadCoils(start, quantity),
        Table::Discrete => Request::ReadDiscreteInputs(start, quantity),
        Table::Holding => Request::ReadHoldingRegisters(start, quantity),
        Table::Input => Request::ReadInputRegisters(start, quantity),
    }
}

fn reads_of_every_table(tester: &Tester) -> Vec<Request<'static>> {
    let blocks = Table::ALL.into_iter().filter(|table| !tester.unit().oracle.lacks(table.read_function()));
    let reads = blocks.filter_map(|table| largest_block(&tester.unit().profile, table)).flat_map(|block| {
        let most = u32::from(tester.unit().profile.limit(block.table.read_function()).unwrap_or(1).min(10))
            .min(block.count) as u16;
        [block.width(), (most / block.width()).max(1) * block.width()]
            .map(|quantity| read(block.table, block.start, quantity))
    });
    // An exception must reach the client too.
    reads.chain([read(tester.unit().probe_table, u16::MAX, 2)]).collect()
}

fn writes_and_their_reads(tester: &Tester) -> Vec<Request<'static>> {
    let scratch = |table| {
        let mut blocks = tester.unit().profile.blocks_of(table).iter();
        blocks.find(|block| {
            block.access == Access::Scratch && !block.changed_by_read && block.count >= 3 && block.width() == 1
        })
    };
    let coils = scratch(Table::Coils).into_iter().flat_map(|block| {
        let many = Request::WriteMultipleCoils(block.start, vec![false, true, true].into());
        [(block, Request::WriteSingleCoil(block.start, true)), (block, many)]
    });
    let registers = scratch(Table::Holding).into_iter().flat_map(|block| {
        let start = block.start;
        [
            Request::WriteSingleRegister(start, 0x1234),
            Request::WriteMultipleRegisters(start, vec![0xA55A, 0x0102, 0xFFFE].into()),
            Request::MaskWriteRegister(start, 0x00F2, 0x0025),
            Request::ReadWriteMultipleRegisters(start, 3, start + 1, vec![0x5AA5].into()),
        ]
        .map(|request| (block, request))
    });
    let usable = coils.chain(registers).filter(|(block, request)| {
        let code = request.function_code().value();
        block.takes_write(code) && !tester.unit().oracle.lacks(code)
    });
    usable.flat_map(|(block, write)| [write, read(block.table, block.start, 3)]).collect()
}

pub(super) fn use_stock_client(tester: &mut Tester, writes: bool) -> Result<(), Stop> {
    let calls = if writes { writes_and_their_reads(tester) } else { reads_of_every_table(tester) };
    if calls.is_empty() {
        return Err(skip("no scratch block is known for this function", None));
    }
    let ((requests, sent), (received, replies)) = (channel(), channel());
    let (transport, unit) = (Transport { requests, replies }, Slave(tester.unit().address()));
    let mut client = match tester.framing() {
        Framing::Tcp => client::tcp::attach_slave(transport, unit),
        Framing::Rtu => client::rtu::attach_slave(transport, unit),
        Framing::Ascii => return Err(skip("the stock client has no ASCII mode", None)),
    };
    for request in calls {
        let mut call = pin!(client.call(request));
        let mut poll = || call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        if poll().is_ready() {
            return Err(skip("the stock client will not send to this unit", None));
        }
        let ask = Ask { payload: Payload::Raw(sent.try_iter().flatten().collect()), ..Ask::pdu([]) };
        tester.save_before(&ask)?;
        let trial = tester.ask_for_trial(&ask)?;
        // One fault, one finding: what our own checks have caught is not charged again.
        if tester.has_failed() || !trial.heard.defects.is_empty() || trial.heard.outcome.is_missing() {
            break;
        }
        trial.observation.bytes.iter().for_each(|byte| _ = received.send(*byte));
        let complaint = match poll() {
            Poll::Ready(Ok(_)) => continue,
            Poll::Ready(Err(error)) => format!("the client fails: {error}"),
            Poll::Pending => "the client goes on waiting".to_owned(),
        };
        tester.violates(Rule::STOCK_CLIENT, "the client takes the reply", complaint);
        break;
    }
    Ok(())
}
