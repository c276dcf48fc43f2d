//! The TARGET and LISTEN arguments.

mod identity;
mod turn;

use std::net::Ipv4Addr;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::time::Duration;

use mbspec_scenarios::suggestion;
use mbspec_scenarios::{Profile, parse_duration};
use mbspec_simulator::Conditions;
use mbspec_wire::Framing;
use mbspec_wire::line::{CharFormat, Line};

pub use self::turn::{Turn, TurnError};
use crate::guest::Qemu;
pub use crate::port::{Direction, Pins};

const MODBUS_PORT: u16 = 502;
const BAUD_RATES: std::ops::RangeInclusive<u32> = 50..=12_000_000;
const SCHEMES: [&str; 7] = ["tcp", "rtu", "ascii", "rtu+tcp", "ascii+tcp", "sim", "qemu"];
const EXAMPLES: &str = "Write tcp://HOST:PORT, rtu:PORT?baud=9600&format=8E1, ascii:PORT, qemu:FILE.elf or sim:tcp.";

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not a target: {why}")]
pub struct TargetError {
    text: String,
    why: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    /// As the user wrote it.
    pub text: String,
    pub framing: Framing,
    pub medium: Medium,
    pub transport: Transport,
    /// Switched on in the simulator.
    pub faults: Vec<String>,
    /// Of a virtual line. On a real port only `latency` counts, as the user's word on the adapter.
    pub conditions: Conditions,
    /// Bytes take their line time on this pty. For a new one, `serve` is to see to that with a virtual line.
    pub is_paced: bool,
    pub pins: Pins,
    /// The firmware behind the socket. Its port is known once it has been booted.
    pub qemu: Option<Qemu>,
    pub baud: Option<NonZeroU32>,
    pub format: Option<CharFormat>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Medium {
    /// Modbus TCP, or a tunnel for serial frames.
    Socket {
        host: String,
        port: u16,
    },
    Serial {
        path: String,
    },
    Simulated,
}

/// How bytes travel, whatever their framing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    /// Connections that keep the order of bytes, and none of their gaps.
    Stream,
    /// One serial line, real or simulated.
    Line,
}

/// The port name that asks `serve` for a new pty.
pub const NEW_PTY: &str = "pty";

const SETTINGS: [&str; 19] = [
    "baud",
    "format",
    "fault",
    "rs485",
    "dtr",
    "rts",
    "latency",
    "pace",
    "echo",
    "noise",
    "seed",
    "batch",
    "stray_before",
    "stray_after",
    "release",
    "neighbours",
    "poller",
    "freeze",
    "reset",
];

impl Target {
    /// The serial settings: the target's own, else the profile's, else the specification's.
    pub fn line(&self, profile: &Profile) -> Line {
        let line = profile.line(self.framing);
        Line { baud: self.baud.unwrap_or(line.baud), format: self.format.unwrap_or(line.format) }
    }

    pub fn is_simulated(&self) -> bool {
        self.medium == Medium::Simulated
    }

    pub fn is_serial_port(&self) -> bool {
        matches!(self.medium, Medium::Serial { .. })
    }

    /// No harm can come to it, and nothing of it outlives the run.
    pub fn is_virtual(&self) -> bool {
        self.is_simulated() || self.qemu.is_some()
    }

    /// The link in words.
    pub fn describe(&self, profile: &Profile) -> String {
        let (framing, line) = (self.framing.name().to_uppercase(), self.line(profile));
        if let Some(qemu) = &self.qemu {
            return format!("Modbus {framing} on a UART of QEMU's {}", qemu.machine());
        }
        match (&self.medium, self.framing) {
            (Medium::Simulated, Framing::Tcp) => "Modbus TCP to the reference device, in simulated time".to_owned(),
            (Medium::Simulated, _) => format!("Modbus {framing} to the reference device, {line}, in simulated time"),
            (Medium::Socket { .. }, Framing::Tcp) => "Modbus TCP".to_owned(),
            (Medium::Socket { .. }, _) => format!("Modbus {framing} through a TCP tunnel"),
            (Medium::Serial { .. }, _) => format!("Modbus {framing} on a serial port, {line}"),
        }
    }

    fn parse(text: &str) -> Result<Self, String> {
        let (address, query) = text.split_once('?').unwrap_or((text, ""));
        if address.ends_with(".elf") && !address.contains(':') {
            return Err(format!("it names no link. Try qemu:{text}"));
        }
        let (scheme, rest) = address.split_once(':').ok_or(format!("it names no link. {EXAMPLES}"))?;
        let (framing, medium) = match scheme.to_ascii_lowercase().as_str() {
            "tcp" => (Framing::Tcp, socket(rest, Some(MODBUS_PORT))?),
            "rtu+tcp" => (Framing::Rtu, socket(rest, None)?),
            "ascii+tcp" => (Framing::Ascii, socket(rest, None)?),
            "rtu" => (Framing::Rtu, serial(rest)?),
            "ascii" => (Framing::Ascii, serial(rest)?),
            "sim" => match Framing::ALL.into_iter().find(|framing| framing.name() == rest) {
                Some(framing) => (framing, Medium::Simulated),
                None => return Err("the simulator is sim:tcp, sim:rtu or sim:ascii.".to_owned()),
            },
            "qemu" if rest.is_empty() => return Err("it needs the firmware, as in qemu:firmware.elf.".to_owned()),
            "qemu" => (Framing::Rtu, Medium::Socket { host: Ipv4Addr::LOCALHOST.to_string(), port: 0 }),
            "udp" | "tls" => return Err(format!("{scheme}:// is reserved, and not supported. Use tcp://.")),
            _ if rest.starts_with(|c: char| c.is_ascii_digit()) => {
                return Err(format!("it names no link. Try tcp://{text}"));
            }
            _ => return Err(format!("there is no link `{scheme}`. {}", suggestion(scheme, SCHEMES))),
        };
        let transport = match medium {
            Medium::Socket { .. } => Transport::Stream,
            Medium::Simulated if rest == "tcp" => Transport::Stream,
            Medium::Serial { .. } | Medium::Simulated => Transport::Line,
        };
        let mut target = Self {
            text: text.to_owned(),
            framing,
            medium,
            transport,
            faults: Vec::new(),
            conditions: Conditions::default(),
            is_paced: false,
            pins: Pins::default(),
            qemu: scheme.eq_ignore_ascii_case("qemu").then(|| Qemu::new(rest)),
            baud: None,
            format: None,
        };
        let mut settings: Vec<_> = query.split('&').filter(|setting| !setting.is_empty()).collect();
        // What a format may be depends on the framing.
        settings.sort_by_key(|setting| !setting.starts_with("framing="));
        settings.into_iter().try_for_each(|setting| target.set(setting))?;
        if target.pins.rts.is_some() && target.pins.direction != Direction::Automatic {
            return Err("`rs485` uses RTS to switch the transceiver. Leave out `rts`.".to_owned());
        }
        Ok(target)
    }

    fn set(&mut self, setting: &str) -> Result<(), String> {
        let (key, value) = setting.split_once('=').ok_or(format!("the setting `{setting}` has no value."))?;
        if let Some(qemu) = &mut self.qemu {
            let known = || Qemu::SETTINGS.into_iter().chain(["framing", "baud", "format"]);
            match (key, value) {
                ("framing", "rtu" | "ascii") => {
                    self.framing = if value == "rtu" { Framing::Rtu } else { Framing::Ascii };
                    return Ok(());
                }
                ("framing", _) => return Err("`framing` is rtu or ascii.".to_owned()),
                ("baud" | "format", _) => {}
                _ if Qemu::SETTINGS.contains(&key) => return qemu.set(key, value),
                _ => {
                    return Err(format!(
                        "there is no setting `{key}`. {}",
                        suggestion(key, known().collect::<Vec<_>>())
                    ));
                }
            }
        }
        match key {
            _ if !SETTINGS.contains(&key) => {
                return Err(format!("there is no setting `{key}`. {}", suggestion(key, SETTINGS)));
            }
            "freeze" if self.is_simulated() => {
                self.conditions.freeze = Some(parse_duration(value).map_err(|error| format!("{error}."))?);
            }
            "freeze" => return Err("only the simulator takes `freeze`.".to_owned()),
            _ if key != "fault" && !self.framing.is_serial() => return Err(format!("Modbus TCP has no `{key}`.")),
            "fault" if self.is_simulated() => self.faults.extend(value.split(',').map(str::to_owned)),
            "fault" => {
                return Err("only the simulator takes `fault`. For others, use `mbspec serve --fault`.".to_owned());
            }
            "baud" => {
                let baud = value.parse().ok().filter(|baud| BAUD_RATES.contains(baud)).and_then(NonZeroU32::new);
                self.baud = Some(baud.ok_or(format!("the baud rate is a number from 50 to 12000000, not `{value}`."))?);
            }
            "format" => {
                let format: CharFormat = value.parse().map_err(|error| format!("{error}."))?;
                if self.framing == Framing::Rtu && format.data_bits != 8 {
                    return Err("RTU needs 8 data bits. Use 8E1, 8O1, 8N2 or 8N1.".to_owned());
                }
                self.format = Some(format);
            }
            _ => self.set_bench(key, value)?,
        }
        Ok(())
    }

    fn set_bench(&mut self, key: &str, value: &str) -> Result<(), String> {
        let is_new_pty = matches!(&self.medium, Medium::Serial { path } if path == NEW_PTY);
        let is_port = matches!(self.medium, Medium::Serial { .. }) && !is_new_pty;
        let time = |least_ms| match parse_duration(value).map_err(|error| format!("{error}."))? {
            time if time < Duration::from_millis(least_ms) => Err(format!("`{key}` is at least {least_ms}ms.")),
            time => Ok(Some(time)),
        };
        let switch = || {
            ["off", "on"]
                .iter()
                .position(|word| *word == value)
                .map(|on| on == 1)
                .ok_or(format!("`{key}` is on or off."))
        };
        let byte = || {
            u8::from_str_radix(value, 16).map(Some).map_err(|_| format!("`{key}` is a byte in hex, as in {key}=FF."))
        };
        match (key, value) {
            ("rs485", "kernel") if is_port => self.pins.direction = Direction::Kernel,
            ("rs485", "rts") if is_port => self.pins.direction = Direction::Rts,
            ("rs485", _) => return Err("`rs485` is kernel or rts, and only for a serial port.".to_owned()),
            ("dtr", _) if is_port => self.pins.dtr = Some(switch()?),
            ("rts", _) if is_port => self.pins.rts = Some(switch()?),
            ("dtr" | "rts", _) => return Err(format!("only a serial port takes `{key}`.")),
            ("pace", _) if is_port => self.is_paced = switch()?,
            ("latency", _) if is_port => self.conditions.latency = time(0)?,
            _ if !is_new_pty && !self.is_simulated() => {
                return Err(format!("only sim: and a new pty of `serve` take `{key}`."));
            }
            ("latency", _) => self.conditions.latency = time(1)?,
            ("poller", _) => self.conditions.poller = time(50)?,
            ("reset", _) => self.conditions.reset = time(1)?,
            ("release", _) => self.conditions.release = time(0)?,
            ("stray_before", _) => self.conditions.stray_before = byte()?,
            ("stray_after", _) => self.conditions.stray_after = byte()?,
            ("seed", _) => self.conditions.seed = value.parse().map_err(|_| "`seed` is a whole number.")?,
            ("batch", _) => {
                let size = value.parse().ok().filter(|size| (1..=4096).contains(size));
                self.conditions.batch = Some(size.ok_or("`batch` is a number of bytes from 1 to 4096.")?);
            }
            ("echo", _) => self.conditions.echo = switch()?,
            ("noise", _) => {
                let one_in = value.parse().ok().filter(|count| *count > 0);
                self.conditions.noise =
                    Some(one_in.ok_or("`noise` is a count, as in noise=1000 for one character in a thousand.")?);
            }
            ("neighbours", _) => {
                let units =
                    value.split(',').map(|unit| unit.parse::<u8>().ok().filter(|unit| (1..=247).contains(unit)));
                let units: Option<Vec<u8>> = units.collect();
                self.conditions.neighbours =
                    units.filter(|units| units.len() < 32).ok_or("`neighbours` lists up to 31 units, as in 2,3.")?;
            }
            _ => self.is_paced = switch()?,
        }
        self.is_paced |= is_new_pty && self.conditions != Conditions::default();
        Ok(())
    }
}

fn socket(rest: &str, default_port: Option<u16>) -> Result<Medium, String> {
    let address = rest.strip_prefix("//").ok_or("the host follows two slashes, as in tcp://127.0.0.1:502.")?;
    let address = address.trim_end_matches('/');
    let (host, port) = match address.strip_prefix('[') {
        Some(bracketed) => bracketed.split_once(']').ok_or("the `[` has no `]`.")?,
        None => address.split_at(address.find(':').unwrap_or(address.len())),
    };
    if host.is_empty() || host.contains(|c: char| c.is_whitespace() || "/@".contains(c)) {
        return Err("it needs a host name or address. An IPv6 address goes in brackets.".to_owned());
    }
    let port = match port {
        "" => default_port.ok_or("a tunnel has no usual port, so give one after the host.")?,
        _ => port.strip_prefix(':').and_then(|port| port.parse().ok()).ok_or("the port is a number up to 65535.")?,
    };
    Ok(Medium::Socket { host: host.to_owned(), port })
}

fn serial(rest: &str) -> Result<Medium, String> {
    match rest.strip_prefix("//").unwrap_or(rest) {
        "" => Err("it needs a serial port, such as /dev/ttyUSB0 or COM3.".to_owned()),
        path => Ok(Medium::Serial { path: path.to_owned() }),
    }
}

impl FromStr for Target {
    type Err = TargetError;

    fn from_str(text: &str) -> Result<Self, TargetError> {
        Self::parse(text).map_err(|why| TargetError { text: text.to_owned(), why })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rstest::rstest;

    use super::*;

    fn socket(host: &str, port: u16) -> Medium {
        Medium::Socket { host: host.into(), port }
    }

    #[rstest]
    #[case("tcp://localhost", Framing::Tcp, socket("localhost", 502))]
    #[case("tcp://[::1]:1502/", Framing::Tcp, socket("::1", 1502))]
    #[case("ascii+tcp://127.0.0.1:4001", Framing::Ascii, socket("127.0.0.1", 4001))]
    #[case("rtu:COM3?baud=9600", Framing::Rtu, Medium::Serial { path: "COM3".into() })]
    #[case("rtu:/dev/serial/by-path/usb-0:1:1.0", Framing::Rtu, Medium::Serial { path: "/dev/serial/by-path/usb-0:1:1.0".into() })]
    #[case("sim:ascii", Framing::Ascii, Medium::Simulated)]
    fn targets_are_read(#[case] text: &str, #[case] framing: Framing, #[case] medium: Medium) {
        let target: Target = text.parse().unwrap();
        assert_eq!((target.framing, target.medium), (framing, medium));
    }

    #[rstest]
    #[case("rtu:COM3", "19200 baud 8E1")]
    #[case("ascii:COM3", "19200 baud 7E1")]
    #[case("rtu:COM3?format=8n2&baud=9600", "9600 baud 8N2")]
    fn serial_settings_default_to_the_specifications(#[case] text: &str, #[case] line: &str) {
        assert_eq!(text.parse::<Target>().unwrap().line(&Profile::default()).to_string(), line);
    }

    #[rstest]
    #[case("127.0.0.1:502", "Try tcp://127.0.0.1:502")]
    #[case("build/app.elf", "Try qemu:build/app.elf")]
    #[case("acsii:COM3", "Did you mean `ascii`?")]
    #[case("rtu:COM3?buad=9600", "Did you mean `baud`?")]
    #[case("rtu:COM3?format=7E1", "RTU needs 8 data bits")]
    #[case("tcp://localhost:70000", "up to 65535")]
    #[case("rtu+tcp://localhost", "no usual port")]
    #[case("udp://localhost", "reserved")]
    #[case("rtu:COM3?dtr=1", "on or off")]
    #[case("sim:rtu?dtr=on", "only a serial port")]
    #[case("rtu:COM3?rts=on&rs485=rts", "Leave out `rts`")]
    fn a_bad_target_says_what_to_write(#[case] text: &str, #[case] advice: &str) {
        let message = text.parse::<Target>().unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }

    proptest! {
        #[test]
        fn any_text_is_read_or_named_in_its_error(text in "(tcp|rtu|sim|rtu\\+tcp)?:?(//)?\\PC{0,20}") {
            let kept = text.parse::<Target>().map_or_else(|error| error.text, |target| target.text);
            prop_assert_eq!(kept, text);
        }
    }
}
