use std::io;

/// Why a link cannot be opened or used, in words for the user.
#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("the host `{host}` cannot be found: {source}. Check its spelling, or use its IP address.")]
    Resolve { host: String, source: io::Error },
    #[error("nothing listens at {0}: the connection was refused. Check that the server is running, and its port.")]
    Refused(String),
    #[error("cannot connect to {address}: {source}. Check the address, the network and any firewall.")]
    Connect { address: String, source: io::Error },
    #[error(
        "this machine cannot open another connection to {address}: {source}. Use fewer, or raise its limit on open files."
    )]
    Exhausted { address: String, source: io::Error },
    #[error("cannot listen on {address}: {source}. Pick another port, or port 0 for any free one.")]
    Listen { address: String, source: io::Error },
    #[error("{0}")]
    NoPlaceToListen(&'static str),
    #[error("the serial port {0} does not exist. Check its name, and that the adapter is plugged in.")]
    NoPort(String),
    #[error("the serial port {0} is busy. Close the other program that has it open.")]
    PortBusy(String),
    #[error("you may not open the serial port {0}. Join the group that owns it, often dialout, and log in again.")]
    PortDenied(String),
    #[error("cannot use {path} as a serial port: {why}. Check its name and its settings.")]
    PortUnusable { path: String, why: String },
    #[error(
        "the serial port {path} cannot switch an RS-485 transceiver that way: {source}. Most adapters do it by themselves: leave out `rs485`."
    )]
    Direction { path: String, source: io::Error },
    #[error("the serial port {path} cannot set DTR and RTS: {source}. Leave out `dtr` and `rts`.")]
    Pins { path: String, source: io::Error },
    #[error("the serial port {path} has failed: {source}. Check that the adapter is still plugged in.")]
    PortLost { path: String, source: io::Error },
}
