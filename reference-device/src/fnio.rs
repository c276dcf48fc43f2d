//! The Crevis FnIO adapters NA9171 and NA9173, and the controllers NA9371, NA9372 and NA9373.
//!
//! ```
//! use core::time::Duration;
//! use mbspec_device::{Model, Server, fnio::Na917x, wire::Framing};
//!
//! let mut server = Server::new(7, Na917x::na9173(7));
//! server.model_mut().set_input("slot.2.input", 0xA5)?;
//! let reply = server.on_request(Framing::Rtu, 7, &[4, 0, 0, 0, 1], Duration::ZERO);
//! assert_eq!(reply.unwrap(), [4, 2, 0xA5, 0x00]);
//! # Ok::<(), mbspec_device::InputError>(())
//! ```

mod access;
mod catalogue;
mod clock;
mod image;
mod inputs;
mod layout;
mod objects;
mod presets;
mod rack;
mod settings;
mod status;
mod switches;
#[cfg(test)]
mod tests;
mod watchdog;

use core::time::Duration;

use mbspec_wire::Framing;
use mbspec_wire::line::Line;

use self::clock::Clock;
pub use self::layout::{Direction, Layout, Width};
use self::presets::Presets;
use self::rack::{Drive, Rack};
use self::settings::Settings;
use self::status::Status;
use self::switches::Switches;
use self::watchdog::Watchdog;

/// The serial adapters: 32 slots, and images of 126 words.
pub type Na917x = Adapter<32, 126, 0>;

/// The controllers: 63 slots, images of 2048 words, and 8192 words of %MW.
pub type Na937x = Adapter<63, 2048, 8192>;

/// An adapter with its rack of modules. Use it as [`Na917x`] or [`Na937x`].
#[derive(Debug)]
pub struct Adapter<const SLOTS: usize, const WORDS: usize, const MEMORY: usize> {
    product: Product,
    rack: Rack<SLOTS, WORDS>,
    memory: [u16; MEMORY],
    settings: Settings,
    switches: Switches,
    /// The serial address in use.
    unit: u8,
    factory_unit: u8,
    status: Status,
    watchdog: Watchdog,
    /// What sub-function 0x0066 has asked for.
    commanded: Drive,
    clock: Clock,
    presets: Presets,
    /// `None` until the first time is told.
    now: Option<Duration>,
    was_power_cycled: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Family {
    Na917x,
    Na937x,
}

#[derive(Debug, Clone, Copy)]
struct Product {
    family: Family,
    /// The digits of the model's name, as hex digits.
    number: u16,
    code: u16,
}

impl Product {
    fn is_economy(self) -> bool {
        self.number == 0x9371
    }
}

impl Na917x {
    /// An NA9171 with its default modules, at serial address `unit`, or at 1 if that is no such address.
    pub fn na9171(unit: u8) -> Self {
        Self::new(Product { family: Family::Na917x, number: 0x9171, code: 0x0300 }, unit)
    }

    /// An NA9173, set up like [`na9171`](Self::na9171).
    pub fn na9173(unit: u8) -> Self {
        Self::new(Product { family: Family::Na917x, number: 0x9173, code: 0x0301 }, unit)
    }

    /// The framing and line that the DIP switches selected at power-up, for whoever opens the port.
    pub fn serial_setup(&self) -> (Framing, Line) {
        self.switches.serial_setup()
    }
}

impl Na937x {
    /// An NA9371 with its default modules, at serial address `unit`, or at 1 if that is no such address.
    pub fn na9371(unit: u8) -> Self {
        Self::new(Product { family: Family::Na937x, number: 0x9371, code: 0x1004 }, unit)
    }

    /// An NA9372, set up like [`na9371`](Self::na9371).
    pub fn na9372(unit: u8) -> Self {
        Self::new(Product { family: Family::Na937x, number: 0x9372, code: 0x1006 }, unit)
    }

    /// An NA9373, set up like [`na9371`](Self::na9371).
    pub fn na9373(unit: u8) -> Self {
        Self::new(Product { family: Family::Na937x, number: 0x9373, code: 0x1008 }, unit)
    }
}

impl<const SLOTS: usize, const WORDS: usize, const MEMORY: usize> Adapter<SLOTS, WORDS, MEMORY> {
    fn new(product: Product, unit: u8) -> Self {
        // Over TCP the unit id may be one that no serial device can have.
        let unit = if settings::is_address(unit) { unit } else { 1 };
        let mut adapter = Self {
            product,
            rack: Rack::new(catalogue::default_rack(product.family)),
            memory: [0; MEMORY],
            settings: Settings::factory(product.family, unit),
            switches: Switches::new(unit),
            unit,
            factory_unit: unit,
            status: Status::default(),
            watchdog: Watchdog::default(),
            commanded: Drive::Normal,
            clock: Clock::default(),
            presets: Presets::default(),
            now: None,
            was_power_cycled: false,
        };
        adapter.restart();
        adapter
    }

    /// What the module in `slot` (from 1) puts on its terminals: its digital points, or output word `word` (from 0).
    ///
    /// It differs from the output image in a fault or cleared state, and without field power. `None` if the module
    /// has no such output.
    pub fn driven_output(&self, slot: usize, word: usize) -> Option<u16> {
        let drive = if self.status.has_field_power() { self.drive() } else { Drive::Cleared };
        self.rack.driven(slot.checked_sub(1)?, word, drive)
    }

    fn drive(&self) -> Drive {
        let is_cut_off = self.watchdog.has_tripped() || self.bus_status() != status::BUS_NORMAL;
        if is_cut_off { Drive::Fault } else { self.commanded }
    }

    /// Keeps what the outputs are now, for the channels that hold their last state in a fault.
    fn remember_outputs(&mut self) {
        if self.drive() != Drive::Fault {
            self.rack.hold(self.commanded);
        }
    }

    fn is(&self, family: Family) -> bool {
        self.product.family == family
    }

    fn time(&self) -> Duration {
        self.now.unwrap_or_default()
    }

    fn bus_status(&self) -> u8 {
        match self.status.bus_fault {
            status::BUS_NORMAL if self.rack.slots().is_empty() => status::BUS_EMPTY,
            status::BUS_NORMAL if self.rack.overflows() => status::BUS_MISCONFIGURED,
            other => other,
        }
    }

    fn status_word(&self) -> u16 {
        let has_setup_error = self.is(Family::Na917x) && self.switches.contradict();
        self.status.word(has_setup_error, self.bus_status())
    }

    /// `None` while the watchdog is off.
    fn watchdog_timeout(&self) -> Option<Duration> {
        let is_enabled = self.is(Family::Na937x) || self.switches.enable_watchdog();
        let ticks = self.settings.watchdog_ticks;
        (is_enabled && ticks > 0).then(|| watchdog::TICK * u32::from(ticks))
    }

    fn clear_errors(&mut self) {
        self.status.clear_flags();
        self.watchdog.expiries = 0;
    }

    /// Puts the stored modes, slot mask and station number into use.
    fn apply_settings(&mut self) {
        self.rack.pack(&self.settings);
        if self.is(Family::Na937x) {
            self.unit = self.settings.station();
        }
    }

    fn restart(&mut self) {
        self.apply_settings();
        self.rack.clear_outputs();
        self.commanded = Drive::Normal;
        self.status.clear_flags();
        self.watchdog = Watchdog::started(self.time());
    }

    fn power_cycle(&mut self) {
        /// The NA9371's 2 kB of flags memory.
        const ECONOMY_RETAINED_WORDS: usize = 1024;
        self.switches.sample();
        if self.is(Family::Na917x) {
            self.unit = self.switches.address().unwrap_or(self.unit);
        }
        if self.product.is_economy() {
            self.memory.iter_mut().skip(ECONOMY_RETAINED_WORDS).for_each(|word| *word = 0);
        }
        self.restart();
        self.was_power_cycled = true;
    }

    fn erase_settings(&mut self) {
        self.settings = Settings::factory(self.product.family, self.factory_unit);
        self.rack.erase_parameters();
    }

    /// Starts again with other modules in the rack.
    fn on_rearranged(&mut self) {
        self.settings.inactive = 0;
        self.rack.erase_parameters();
        self.presets.forget(objects::describes_the_rack);
        self.power_cycle();
    }
}
