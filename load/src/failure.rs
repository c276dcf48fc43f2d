use mbspec_reports::load::ErrorKind;

/// How a request or a connection went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Failure {
    pub kind: ErrorKind,
    pub exception: Option<u8>,
}

impl Failure {
    pub fn of(kind: ErrorKind) -> Self {
        Self { kind, exception: None }
    }
}
