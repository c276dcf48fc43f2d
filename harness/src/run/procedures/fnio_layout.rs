use crate::run::case::skip;
use crate::run::tester::{Stop, Tester};

impl Tester<'_> {
    pub(super) fn check_fnio_layout(&mut self) -> Result<(), Stop> {
        Err(skip("the FnIO model is missing", None))
    }
}
