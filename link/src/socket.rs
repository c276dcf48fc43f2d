use std::collections::HashMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use super::{Arrival, Channel, Link, LinkError, WallClock};

/// TCP connections to one address.
pub(super) struct SocketLink {
    host: String,
    port: u16,
    clock: WallClock,
    streams: HashMap<Channel, TcpStream>,
    opened: u32,
    peer: Option<SocketAddr>,
}

impl SocketLink {
    pub fn new(host: &str, port: u16) -> Self {
        Self { host: host.to_owned(), port, clock: WallClock::start(), streams: HashMap::new(), opened: 0, peer: None }
    }

    fn dial(&mut self, patience: Duration) -> Result<TcpStream, LinkError> {
        let unresolved = |source| LinkError::Resolve { host: self.host.clone(), source };
        let mut failure = unresolved(ErrorKind::NotFound.into());
        for address in (self.host.as_str(), self.port).to_socket_addrs().map_err(unresolved)? {
            let stream = TcpStream::connect_timeout(&address, patience).and_then(|stream| {
                stream.set_nodelay(true)?;
                stream.set_write_timeout(Some(patience))?;
                Ok(stream)
            });
            failure = match stream {
                Ok(stream) => {
                    self.peer = Some(address);
                    return Ok(stream);
                }
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => LinkError::Refused(address.to_string()),
                Err(source) => LinkError::Connect { address: address.to_string(), source },
            };
        }
        Err(failure)
    }
}

fn read_within(mut stream: &TcpStream, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
    if !patience.is_zero() {
        stream.set_read_timeout(Some(patience))?;
        return stream.read(buffer);
    }
    stream.set_nonblocking(true)?;
    let count = stream.read(buffer);
    stream.set_nonblocking(false)?;
    count
}

impl Link for SocketLink {
    fn now(&self) -> Duration {
        self.clock.now()
    }

    fn sleep_until(&mut self, time: Duration) {
        self.clock.sleep_until(time);
    }

    fn connect(&mut self, patience: Duration) -> Result<Channel, LinkError> {
        let stream = self.dial(patience)?;
        self.opened += 1;
        self.streams.insert(Channel(self.opened), stream);
        Ok(Channel(self.opened))
    }

    fn send(&mut self, channel: Channel, bytes: &[u8]) -> Result<(), LinkError> {
        if let Some(mut stream) = self.streams.get(&channel)
            && stream.write_all(bytes).is_err()
        {
            // Part of a frame may have left, so nothing may follow it.
            _ = stream.shutdown(Shutdown::Write);
        }
        Ok(())
    }

    fn receive(&mut self, channel: Channel, deadline: Duration) -> Result<Arrival, LinkError> {
        let Some(stream) = self.streams.get(&channel) else { return Ok(Arrival::Closed) };
        let mut buffer = [0; 1024];
        loop {
            let patience = self.clock.until(deadline);
            match read_within(stream, &mut buffer, patience).map_err(|error| error.kind()) {
                Ok(count @ 1..) => return Ok(Arrival::Bytes(buffer[..count].to_vec())),
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut) if patience.is_zero() => return Ok(Arrival::Nothing),
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
                Ok(0) | Err(_) => return Ok(Arrival::Closed),
            }
        }
    }

    fn finish(&mut self, channel: Channel) {
        if let Some(stream) = self.streams.get(&channel) {
            _ = stream.shutdown(Shutdown::Write);
        }
    }

    fn reset_on_close(&mut self, channel: Channel) {
        if let Some(stream) = self.streams.get(&channel) {
            _ = socket2::SockRef::from(stream).set_linger(Some(Duration::ZERO));
        }
    }

    fn peer(&self) -> Option<SocketAddr> {
        self.peer
    }

    fn close(&mut self, channel: Channel) {
        self.streams.remove(&channel);
    }
}
