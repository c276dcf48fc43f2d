use mbspec_device::Server;
use mbspec_device::tr600::Tr600;

use super::AnyServer;

pub(super) fn server(unit: u8) -> AnyServer {
    Box::new(Server::new(unit, Tr600::default()))
}
