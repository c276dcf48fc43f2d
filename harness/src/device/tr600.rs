use super::AnyServer;
use crate::error::Error;

pub(super) fn server(_unit: u8) -> Result<AnyServer, Error> {
    Err(Error::Usage("the TR600 model is missing".to_owned()))
}
