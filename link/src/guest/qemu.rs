//! The settings of a `qemu:` target, and the command line that they make.

use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::process::Command;

use super::Panel;

const DEFAULT_MACHINE: &str = "lm3s6965evb";

/// QEMU joins the output of up to four ports.
const UARTS: u8 = 5;

/// The values of `e_machine` in an ELF header.
const ARM: u16 = 40;
const AARCH64: u16 = 183;
const RISCV: u16 = 243;
const XTENSA: u16 = 94;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Qemu {
    pub(crate) firmware: String,
    machine: Option<String>,
    binary: Option<String>,
    uart: u8,
    arguments: Vec<String>,
}

impl Qemu {
    pub(crate) const SETTINGS: [&str; 4] = ["machine", "binary", "uart", "args"];

    pub(crate) fn new(firmware: &str) -> Self {
        Self { firmware: firmware.to_owned(), ..Self::default() }
    }

    pub(crate) fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        match key {
            _ if value.is_empty() => return Err(format!("the setting `{key}` has no value.")),
            "machine" => self.machine = Some(value.to_owned()),
            "binary" => self.binary = Some(value.to_owned()),
            "uart" => {
                let uart = value.parse().ok().filter(|uart| *uart < UARTS);
                self.uart = uart.ok_or(format!("`uart` counts from 0 to {}.", UARTS - 1))?;
            }
            _ => self.arguments.extend(shlex::split(value).ok_or("`args` has a quote that is not closed.")?),
        }
        Ok(())
    }

    pub(crate) fn machine(&self) -> &str {
        self.machine.as_deref().unwrap_or(DEFAULT_MACHINE)
    }

    /// Reads the firmware's header, which also tells which of QEMU's programs runs it.
    pub(super) fn checked(&self) -> Result<Self, String> {
        let (path, mut header) = (&self.firmware, Vec::new());
        File::open(path).and_then(|file| file.take(20).read_to_end(&mut header)).map_err(|error| {
            format!("the firmware {path} cannot be read: {error}. Check the path, or build it first.")
        })?;
        let [0x7F, b'E', b'L', b'F', class, order, .., first, second] = header[..] else {
            return Err(format!(
                "{path} is not an ELF file. Give the linker's output, not a .bin or .hex made from it."
            ));
        };
        let architecture = match (if order == 2 { u16::from_be_bytes } else { u16::from_le_bytes })([first, second]) {
            ARM => Some("arm"),
            AARCH64 => Some("aarch64"),
            RISCV => Some(if class == 1 { "riscv32" } else { "riscv64" }),
            XTENSA => Some("xtensa"),
            _ => None,
        };
        let binary = match (architecture, &self.machine) {
            _ if self.binary.is_some() => return Ok(self.clone()),
            (Some(architecture @ "arm"), _) | (Some(architecture), Some(_)) => format!("qemu-system-{architecture}"),
            (Some(architecture), None) => {
                return Err(format!(
                    "{path} is built for {architecture}, and {DEFAULT_MACHINE} is a Cortex-M3. Add ?machine=NAME."
                ));
            }
            (None, _) => {
                return Err(format!(
                    "{path} is not built for ARM, RISC-V or Xtensa. Add ?binary=PROGRAM&machine=NAME, or start a host build with --spawn."
                ));
            }
        };
        Ok(Self { binary: Some(binary), ..self.clone() })
    }

    pub(super) fn is_spare(&self, uart: u8) -> bool {
        uart < UARTS && uart != self.uart
    }

    pub(super) fn command(&self, modbus: SocketAddr, panel: Option<Panel>) -> Command {
        let mut command = Command::new(self.binary.as_deref().unwrap_or_default());
        // A reset ends QEMU, so that a crash cannot hide behind a quick reboot.
        command.args(["-M", self.machine(), "-display", "none", "-monitor", "none", "-no-reboot"]);
        let sets = |options: &[&str]| self.arguments.iter().any(|argument| options.contains(&argument.as_str()));
        if !sets(&["-nic", "-netdev", "-net"]) {
            command.args(["-nic", "none"]);
        }
        // The firmware's clock then stands still while the host holds QEMU up, so no stall splits a frame.
        if !sets(&["-icount"]) {
            command.args(["-icount", "shift=0,sleep=on"]);
        }
        command.args(["-kernel", &self.firmware, "-chardev", "stdio,id=mbspec-log,mux=on,signal=off"]);
        for index in 0..UARTS {
            let panel = panel.filter(|panel| panel.uart == index).map(|panel| panel.address);
            match panel.or((index == self.uart).then_some(modbus)) {
                Some(address) => command.args(["-serial", &format!("tcp:{address},server=on,wait=off,nodelay=on")]),
                None => command.args(["-serial", "chardev:mbspec-log"]),
            };
        }
        command.args(&self.arguments);
        command
    }
}
