//! Preloaded contents of read-only objects, which take the place of the model's own.

use heapless::Vec;
use mbspec_wire::Exception;

const CAPACITY: usize = 128;

/// Each word with the address of its object, in the object's order.
#[derive(Debug, Default)]
pub(super) struct Presets(Vec<(u16, u16), CAPACITY>);

impl Presets {
    pub fn set(&mut self, address: u16, values: &[u16]) -> Result<(), Exception> {
        if self.0.len() - self.words(address).count() + values.len() > CAPACITY {
            return Err(Exception::DEVICE_FAILURE);
        }
        self.forget(|other| other == address);
        self.0.extend(values.iter().map(|value| (address, *value)));
        Ok(())
    }

    pub fn forget(&mut self, is_stale: impl Fn(u16) -> bool) {
        self.0.retain(|(address, _)| !is_stale(*address));
    }

    /// Replaces the object if it has a preset. Words that were not given are 0.
    pub fn apply(&self, address: u16, object: &mut [u16]) {
        let mut words = self.words(address).peekable();
        if words.peek().is_some() {
            object.fill_with(|| words.next().unwrap_or(0));
        }
    }

    fn words(&self, address: u16) -> impl Iterator<Item = u16> {
        self.0.iter().filter(move |(other, _)| *other == address).map(|(_, value)| *value)
    }
}
