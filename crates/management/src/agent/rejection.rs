//! A request that is not carried out.

use hyper::StatusCode;

use crate::error::Error;

#[derive(Debug)]
pub(super) struct Rejection {
    pub(super) status: StatusCode,
    pub(super) message: String,
}

impl Rejection {
    pub(super) fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, message: message.to_string() }
    }

    pub(super) fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub(super) fn conflict(message: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, message)
    }
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        match error {
            Error::Load(reason) => {
                let message =
                    format!("the node cannot load the change, and stays as it was: {reason}");
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, message)
            }
            other => Self::new(StatusCode::INTERNAL_SERVER_ERROR, other),
        }
    }
}
