//! The server core against the specifications. APP is the Modbus Application Protocol V1.1b3, and SER is Modbus over
//! Serial Line V1.02. Bytes that cite no example follow the layout that APP gives for their function.
#![cfg(test)]

mod ascii;
mod diagnostics;
mod functions;
mod map;
mod properties;
mod rtu;
mod support;
mod tcp;
