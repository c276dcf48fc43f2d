//! Function codes, diagnostic sub-functions and the protocol's quantity limits.

pub const READ_COILS: u8 = 1;
pub const READ_DISCRETE: u8 = 2;
pub const READ_HOLDING: u8 = 3;
pub const READ_INPUT: u8 = 4;
pub const WRITE_COIL: u8 = 5;
pub const WRITE_REGISTER: u8 = 6;
pub const EXCEPTION_STATUS: u8 = 7;
pub const DIAGNOSTICS: u8 = 8;
pub const EVENT_COUNTER: u8 = 11;
pub const EVENT_LOG: u8 = 12;
pub const WRITE_COILS: u8 = 15;
pub const WRITE_REGISTERS: u8 = 16;
pub const SERVER_ID: u8 = 17;
pub const READ_FILE: u8 = 20;
pub const WRITE_FILE: u8 = 21;
pub const MASK_WRITE: u8 = 22;
pub const READ_WRITE: u8 = 23;
pub const READ_FIFO: u8 = 24;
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
    pub const LOOPBACK: u16 = 0x00;
    pub const RESTART: u16 = 0x01;
    pub const REGISTER: u16 = 0x02;
    pub const SET_DELIMITER: u16 = 0x03;
    pub const LISTEN_ONLY: u16 = 0x04;
    pub const CLEAR_COUNTERS: u16 = 0x0A;
    pub const BUS_MESSAGES: u16 = 0x0B;
    pub const BUS_ERRORS: u16 = 0x0C;
    pub const EXCEPTIONS: u16 = 0x0D;
    pub const SERVER_MESSAGES: u16 = 0x0E;
    pub const NO_RESPONSES: u16 = 0x0F;
    pub const NAKS: u16 = 0x10;
    pub const BUSY: u16 = 0x11;
    pub const OVERRUNS: u16 = 0x12;
    pub const CLEAR_OVERRUNS: u16 = 0x14;

    /// The data of [`RESTART`] that also empties the event log.
    pub const CLEAR_LOG: u16 = 0xFF00;

    /// Whether the specification defines the sub-function. The others are reserved.
    pub fn is_defined(sub: u16) -> bool {
        matches!(sub, LOOPBACK..=LISTEN_ONLY | CLEAR_COUNTERS..=OVERRUNS | CLEAR_OVERRUNS)
    }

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
