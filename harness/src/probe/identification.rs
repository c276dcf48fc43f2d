//! What a device says about itself, and which of the functions that read no table it has.

use std::collections::{BTreeMap, BTreeSet};

use mbspec_oracle::Outcome;
use mbspec_wire::function::{self, ENCAPSULATED, MEI_DEVICE_ID, SERVER_ID};
use mbspec_wire::reply::DeviceId;

use super::reader::Reader;
use crate::master::Stop;

/// The read codes of the extended, the regular and the basic stream.
const STREAMS: [u8; 3] = [3, 2, 1];

#[derive(Debug, Default)]
pub(super) struct Identification {
    /// The bytes of function 17 before what looks like its run indicator.
    pub server_id: Option<Vec<u8>>,
    pub objects: BTreeMap<u8, Vec<u8>>,
}

impl Identification {
    /// Adds each function that is served to `functions`.
    pub fn read(reader: &mut Reader<'_, '_>, functions: &mut BTreeSet<u8>) -> Result<Self, Stop> {
        let mut found = Self::default();
        let (outcome, reply) = reader.ask(&[SERVER_ID])?;
        if outcome == Outcome::Normal {
            let data = reply.get(2..).unwrap_or_default();
            let length = (1..data.len()).find(|index| data[*index] == 0xFF);
            found.server_id = length.map(|length| data[..length].to_vec());
            functions.insert(SERVER_ID);
        }
        // The basic stream comes first, since a device that lacks the function may take long to say so.
        if reader.ask(&[ENCAPSULATED, MEI_DEVICE_ID, 1, 0])?.0 == Outcome::Normal {
            functions.insert(ENCAPSULATED);
            STREAMS.into_iter().try_for_each(|code| found.read_stream(reader, code))?;
        }
        if reader.ask(&[function::DIAGNOSTICS, 0, 0, 0xA5, 0x37])?.0 == Outcome::Normal {
            functions.insert(function::DIAGNOSTICS);
        }
        Ok(found)
    }

    fn read_stream(&mut self, reader: &mut Reader<'_, '_>, code: u8) -> Result<(), Stop> {
        let mut next = 0;
        loop {
            let (outcome, reply) = reader.ask(&[ENCAPSULATED, MEI_DEVICE_ID, code, next])?;
            let Some(part) = DeviceId::parse(&reply).ok().filter(|_| outcome == Outcome::Normal) else { return Ok(()) };
            self.objects.extend(part.objects().map(|(id, value)| (id, value.to_vec())));
            if part.more == 0 || part.next <= next {
                return Ok(());
            }
            next = part.next;
        }
    }
}
