//! Whether two targets lead to the same device, however each is written. Framing and settings play no part.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use super::{Medium, Target};
use crate::os;

impl Target {
    /// Every name under which the device can be known. One that each run starts for itself has none.
    pub(super) fn names(&self) -> BTreeSet<String> {
        match &self.medium {
            Medium::Simulated | Medium::Socket { port: 0, .. } => BTreeSet::new(),
            Medium::Socket { host, port } => {
                let addresses = (host.as_str(), *port).to_socket_addrs().into_iter().flatten();
                // The host's name counts too, since it may resolve only once the device has booted.
                let written = format!("{}:{port}", host.trim_end_matches('.').to_lowercase());
                addresses.map(|address| reached_by(address).to_string()).chain([written]).collect()
            }
            Medium::Serial { path } => [os::port_name(path)].into_iter().chain(os::port_behind(path)).collect(),
        }
    }

    pub fn is_same_device(&self, other: &Self) -> bool {
        match (&self.medium, &other.medium) {
            (Medium::Socket { port, .. }, Medium::Socket { port: other, .. }) if port != other => false,
            (Medium::Socket { .. }, Medium::Socket { .. }) | (Medium::Serial { .. }, Medium::Serial { .. }) => {
                !self.names().is_disjoint(&other.names())
            }
            _ => false,
        }
    }
}

/// Where a connection to `address` ends up.
fn reached_by(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(match address.ip().to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        ip => ip,
    });
    address
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    fn is_same(one: &str, other: &str) -> bool {
        one.parse::<Target>().unwrap().is_same_device(&other.parse().unwrap())
    }

    #[rstest]
    #[case("tcp://127.0.0.1:502/", true)]
    #[case("TCP://LocalHost", true)]
    #[case("tcp://[::ffff:127.0.0.1]", true)]
    #[case("tcp://0.0.0.0", true)]
    #[case("rtu+tcp://127.0.0.1:502?baud=9600", true)]
    #[case("tcp://127.0.0.1:503", false)]
    #[case("tcp://127.0.0.2", false)]
    #[case("rtu:127.0.0.1:502", false)]
    fn a_socket_is_known_by_where_it_leads(#[case] other: &str, #[case] expected: bool) {
        assert_eq!(is_same("tcp://127.0.0.1", other), expected);
    }

    #[test]
    fn targets_that_each_run_starts_for_itself_are_never_the_same() {
        assert!(!is_same("sim:tcp", "sim:tcp") && !is_same("qemu:a.elf", "qemu:a.elf"));
    }

    #[cfg(unix)]
    #[test]
    fn a_serial_port_is_known_through_links_and_whatever_its_settings() {
        let folder = tempfile::TempDir::new().unwrap();
        let [port, link, unplugged] = ["port", "link", "unplugged"].map(|name| folder.path().join(name));
        std::fs::write(&port, "").unwrap();
        std::os::unix::fs::symlink(&port, &link).unwrap();
        let [port, link, unplugged] = [port.display(), link.display(), unplugged.display()];
        assert!(is_same(&format!("rtu:{port}?baud=9600"), &format!("ASCII://{link}")));
        assert!(is_same(&format!("rtu:{unplugged}"), &format!("rtu://{unplugged}")));
        assert!(!is_same(&format!("rtu:{port}"), &format!("rtu:{unplugged}")));
    }
}
