//! A correct Modbus server that needs neither `std` nor a heap, and does no I/O.
//!
//! A [`Model`] holds the data. A [`Server`] answers requests from it. A [`Port`] for each line or connection turns
//! bytes into frames for that server. The caller brings the bytes and the time, as a [`Duration`] since any fixed start.
//!
//! ```
//! use core::time::Duration;
//! use mbspec_device::{Action, Block, Map, Port, Server, wire::{Table, line::Line, Framing}};
//!
//! let mut blocks = [Block::new(Table::Holding, 0, 10)];
//! let mut storage = [0x1234; 10];
//! let mut server = Server::new(1, Map::new(&mut blocks[..], &mut storage[..])?);
//! let mut port = Port::serial(Framing::Rtu, Line::default_for(Framing::Rtu));
//!
//! for byte in [0x01, 0x03, 0x00, 0x00, 0x00, 0x01, 0x84, 0x0A] {
//!     assert_eq!(port.on_byte(&mut server, byte, Duration::ZERO), None);
//! }
//! let end_of_frame = port.next_deadline().unwrap();
//! let Some(Action::Send(reply)) = port.on_time(&mut server, end_of_frame) else { panic!() };
//! assert_eq!(reply, [0x01, 0x03, 0x02, 0x12, 0x34, 0xB5, 0x33]);
//! # Ok::<(), mbspec_device::MapError>(())
//! ```
//!
//! [`Duration`]: core::time::Duration
#![warn(missing_debug_implementations, missing_docs)]
#![no_std]

pub mod fnio;
pub mod tr600;

mod map;
mod model;
mod port;
mod receiver;
mod server;

pub use map::{Block, Map, MapError};
pub use mbspec_wire as wire;
pub use model::{Diagnosis, Event, InputError, Model};
pub use port::{Action, Port, Responder};
pub use server::Server;
