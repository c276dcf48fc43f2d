//! Function codes, diagnostic sub-functions and the protocol's quantity limits.

/// Reads up to 2000 coils.
pub const READ_COILS: u8 = 1;
/// Reads up to 2000 discrete inputs.
pub const READ_DISCRETE: u8 = 2;
/// Reads up to 125 holding registers.
pub const READ_HOLDING: u8 = 3;
/// Reads up to 125 input registers.
pub const READ_INPUT: u8 = 4;
/// Turns one coil on or off.
pub const WRITE_COIL: u8 = 5;
/// Writes one holding register.
pub const WRITE_REGISTER: u8 = 6;
/// Reads eight status bits, whose meaning is the vendor's.
pub const EXCEPTION_STATUS: u8 = 7;
/// Tests and controls the port, by a [`diagnostic`] sub-function.
pub const DIAGNOSTICS: u8 = 8;
/// Reads a busy flag and the number of requests that have succeeded.
pub const EVENT_COUNTER: u8 = 11;
/// Reads the same, the message count and up to 64 recent events.
pub const EVENT_LOG: u8 = 12;
/// Writes up to 1968 coils.
pub const WRITE_COILS: u8 = 15;
/// Writes up to 123 holding registers.
pub const WRITE_REGISTERS: u8 = 16;
/// Reads the vendor's id of the device, and whether it runs.
pub const SERVER_ID: u8 = 17;
/// Reads groups of file records.
pub const READ_FILE: u8 = 20;
/// Writes groups of file records.
pub const WRITE_FILE: u8 = 21;
/// Changes some bits of one holding register.
pub const MASK_WRITE: u8 = 22;
/// Writes one range of holding registers, then reads one.
pub const READ_WRITE: u8 = 23;
/// Reads a queue of registers without draining it.
pub const READ_FIFO: u8 = 24;
/// Carries another interface, such as [`MEI_DEVICE_ID`].
pub const ENCAPSULATED: u8 = 43;

/// Set in the function code of an exception reply.
pub const EXCEPTION_FLAG: u8 = 0x80;

/// The interface type of function 43 that reads the device identification.
pub const MEI_DEVICE_ID: u8 = 14;

/// The only reference type of functions 20 and 21.
pub const FILE_REFERENCE: u8 = 6;

/// The highest record number in a file.
pub const LAST_RECORD: u16 = 9999;

/// The most entries that function 24 can return.
pub const MAX_FIFO: usize = 31;

/// The most registers that function 23 can write.
pub const MAX_READ_WRITE: u16 = 121;

/// Sub-functions of [`DIAGNOSTICS`].
pub mod diagnostic {
    /// Returns the request's data.
    pub const LOOPBACK: u16 = 0x00;
    /// Restarts the port, clears the counters and ends listen-only mode.
    pub const RESTART: u16 = 0x01;
    /// Reads the diagnostic register, whose meaning is the vendor's.
    pub const REGISTER: u16 = 0x02;
    /// Replaces the LF that ends an ASCII request.
    pub const SET_DELIMITER: u16 = 0x03;
    /// Makes the server ignore everything until a [`RESTART`]. It has no reply.
    pub const LISTEN_ONLY: u16 = 0x04;
    /// Clears the counters and the diagnostic register.
    pub const CLEAR_COUNTERS: u16 = 0x0A;
    /// Reads the count of messages seen on the line, for any unit.
    pub const BUS_MESSAGES: u16 = 0x0B;
    /// Reads the count of checksum errors.
    pub const BUS_ERRORS: u16 = 0x0C;
    /// Reads the count of exception replies.
    pub const EXCEPTIONS: u16 = 0x0D;
    /// Reads the count of messages for this server, broadcasts included.
    pub const SERVER_MESSAGES: u16 = 0x0E;
    /// Reads the count of those that got no reply.
    pub const NO_RESPONSES: u16 = 0x0F;
    /// Reads the count of replies with exception 07.
    pub const NAKS: u16 = 0x10;
    /// Reads the count of replies with exception 06.
    pub const BUSY: u16 = 0x11;
    /// Reads the count of messages lost to a character overrun.
    pub const OVERRUNS: u16 = 0x12;
    /// Clears that count and its flag.
    pub const CLEAR_OVERRUNS: u16 = 0x14;

    /// The data of [`RESTART`] that also empties the event log.
    pub const CLEAR_LOG: u16 = 0xFF00;

    /// Whether the specification defines the sub-function. The others are reserved.
    pub fn is_defined(sub: u16) -> bool {
        matches!(sub, LOOPBACK..=LISTEN_ONLY | CLEAR_COUNTERS..=OVERRUNS | CLEAR_OVERRUNS)
    }

    /// Whether the sub-function reads one of the eight counters.
    pub fn is_counter(sub: u16) -> bool {
        matches!(sub, BUS_MESSAGES..=OVERRUNS)
    }
}

/// What a public function does, in words. `None` for every other code.
pub fn name(code: u8) -> Option<&'static str> {
    Some(match code {
        READ_COILS => "read coils",
        READ_DISCRETE => "read discrete inputs",
        READ_HOLDING => "read holding registers",
        READ_INPUT => "read input registers",
        WRITE_COIL => "write single coil",
        WRITE_REGISTER => "write single register",
        EXCEPTION_STATUS => "read exception status",
        DIAGNOSTICS => "diagnostics",
        EVENT_COUNTER => "get event counter",
        EVENT_LOG => "get event log",
        WRITE_COILS => "write multiple coils",
        WRITE_REGISTERS => "write multiple registers",
        SERVER_ID => "report server id",
        READ_FILE => "read file record",
        WRITE_FILE => "write file record",
        MASK_WRITE => "mask write register",
        READ_WRITE => "read/write multiple registers",
        READ_FIFO => "read FIFO queue",
        ENCAPSULATED => "read device identification",
        _ => return None,
    })
}

/// Whether the function writes device data.
pub fn is_write(code: u8) -> bool {
    matches!(code, WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS | WRITE_FILE | MASK_WRITE | READ_WRITE)
}

/// Whether the code is set aside for vendors to define.
pub fn is_user_defined(code: u8) -> bool {
    matches!(code, 65..=72 | 100..=110)
}

/// Whether the code is reserved for legacy products.
pub fn is_reserved(code: u8) -> bool {
    matches!(code, 9 | 10 | 13 | 14 | 41 | 42 | 90 | 91 | 125..=127)
}

/// The largest quantity that the protocol allows. For function 23 it is that of the read part.
pub fn max_quantity(code: u8) -> Option<u16> {
    match code {
        READ_COILS | READ_DISCRETE => Some(2000),
        READ_HOLDING | READ_INPUT | READ_WRITE => Some(125),
        WRITE_COIL | WRITE_REGISTER | MASK_WRITE => Some(1),
        WRITE_COILS => Some(1968),
        WRITE_REGISTERS => Some(123),
        _ => None,
    }
}
