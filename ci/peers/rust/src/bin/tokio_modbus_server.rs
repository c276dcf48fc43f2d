//! The integration tests' tokio-modbus server as a program. It prints the mbspec TARGET, and exits when standard input
//! closes.

#[path = "../../../../../harness/tests/support/peers/tokio_server.rs"]
mod tokio_server;

use std::io;

use tokio::runtime::{Builder, Runtime};

const COUNT: u16 = 3000;

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().expect("a tokio runtime")
}

fn main() -> io::Result<()> {
    let server = tokio_server::TokioServer::start();
    println!("tcp://{}", server.address);
    io::copy(&mut io::stdin(), &mut io::sink()).map(drop)
}
