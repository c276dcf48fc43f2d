//! A UART on which firmware lets a case move its switches and inputs, and set up its state. See docs/firmware.md.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use mbspec_wire::Table;

/// Firmware offers a panel by having these words, and the UART's digit, anywhere in its image.
const ANNOUNCEMENT: &[u8] = b"mbspec-panel-uart=";
const MOST_IMAGE_BYTES: u64 = 64 << 20;

const PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_ANSWER: u64 = 500;

#[derive(Debug, Clone, Copy)]
pub struct Panel {
    pub(super) uart: u8,
    pub(super) address: SocketAddr,
}

#[derive(Debug, thiserror::Error)]
pub enum PanelError {
    #[error("the firmware's panel refuses `{command}`: {why}")]
    Refused { command: String, why: String },
    #[error("the firmware's panel does not answer")]
    Mute,
}

pub(super) fn announced_uart(firmware: &str) -> Option<u8> {
    let mut image = Vec::new();
    File::open(firmware).and_then(|file| file.take(MOST_IMAGE_BYTES).read_to_end(&mut image)).ok()?;
    image.windows(ANNOUNCEMENT.len() + 1).find_map(|window| match window.strip_prefix(ANNOUNCEMENT)? {
        [digit @ b'0'..=b'9'] => Some(digit - b'0'),
        _ => None,
    })
}

impl Panel {
    /// Back to the factory's state, at this address.
    pub fn reset(&self, unit: u8) -> Result<(), PanelError> {
        self.command("reset", &unit.to_string(), [])
    }

    pub fn set(&self, name: &str, value: i32) -> Result<(), PanelError> {
        self.command("set", name, [value])
    }

    pub fn put(&self, table: Table, start: u16, values: &[u16]) -> Result<(), PanelError> {
        self.command("put", table.name(), [&start].into_iter().chain(values).map(|value| i32::from(*value)))
    }

    fn command(&self, verb: &str, subject: &str, numbers: impl IntoIterator<Item = i32>) -> Result<(), PanelError> {
        let command = format!("{verb} {}", subject.escape_debug());
        let refused = |why: &str| PanelError::Refused { command: command.clone(), why: why.to_owned() };
        // A scenario's name for an input must not become a second command.
        if subject.is_empty() || !subject.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(refused("a name is one word of ASCII"));
        }
        let line = numbers.into_iter().fold(format!("{verb} {subject}"), |line, number| format!("{line} {number}"));
        match self.exchange(&line).map_err(|_| PanelError::Mute)?.trim() {
            "" => Err(PanelError::Mute),
            "ok" => Ok(()),
            answer => Err(refused(answer.strip_prefix("error ").unwrap_or(answer))),
        }
    }

    /// On a connection of its own, so that nothing is left over from a QEMU that has been restarted.
    fn exchange(&self, line: &str) -> io::Result<String> {
        let mut stream = TcpStream::connect_timeout(&self.address, PATIENCE)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        stream.write_all(format!("{line}\n").as_bytes())?;
        let mut answer = Vec::new();
        BufReader::new(stream.take(LONGEST_ANSWER)).read_until(b'\n', &mut answer)?;
        Ok(String::from_utf8_lossy(&answer).into_owned())
    }
}
