use mbspec_device::Server;
use mbspec_device::fnio::{Na917x, Na937x};
use mbspec_scenarios::Profile;
use mbspec_scenarios::profile::ModelName;

use super::AnyServer;
use crate::SimulatorError;

pub(super) fn server(name: ModelName, profile: &Profile, unit: u8) -> Result<AnyServer, SimulatorError> {
    Ok(match name {
        ModelName::Na9171 => Box::new(Server::new(unit, Na917x::na9171(unit))),
        ModelName::Na9173 => Box::new(Server::new(unit, Na917x::na9173(unit))),
        ModelName::Na9371 => Box::new(Server::new(unit, Na937x::na9371(unit))),
        ModelName::Na9372 => Box::new(Server::new(unit, Na937x::na9372(unit))),
        ModelName::Na9373 => Box::new(Server::new(unit, Na937x::na9373(unit))),
        _ => return Err(SimulatorError(format!("the model of profile {} is not an FnIO adapter.", profile.name))),
    })
}
