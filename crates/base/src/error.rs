//! The two ways a use case fails: it refuses, or something breaks.

use rules::{Invalid, Message, wire::ErrorCode};

use crate::{Refusal, messages};

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl<T> InField<T> for Result<T, Invalid> {
    fn in_field(self, field: &'static str) -> Result<T> {
        self.map_err(|problem| Refusal::InvalidInput { field, problem }.into())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0.message())]
    Refused(Refusal),
    #[error(transparent)]
    Fault(#[from] Fault),
}

impl Error {
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Fault::Internal(cause.to_string()).into()
    }

    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            Self::Fault(_) => None,
        }
    }

    /// A fault is never 401 or 403: many clients erase their credentials on those.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Refused(refusal) => refusal.code(),
            Self::Fault(Fault::Database(_) | Fault::Overloaded(_) | Fault::ClockStepped) => ErrorCode::Unavailable,
            Self::Fault(Fault::NotReady(..)) => ErrorCode::Unavailable,
            Self::Fault(Fault::Internal(_)) => ErrorCode::InternalServerError,
        }
    }

    /// What the caller is told.
    pub fn message(&self) -> Message {
        match self {
            Self::Refused(refusal) => refusal.message(),
            Self::Fault(Fault::Database(_) | Fault::Overloaded(_) | Fault::ClockStepped) => messages::unavailable(),
            Self::Fault(Fault::NotReady(trouble, _)) => messages::not_ready(trouble.message()),
            Self::Fault(Fault::Internal(_)) => messages::internal_error(),
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<rules::RequestError> for Error {
    fn from(error: rules::RequestError) -> Self {
        Self::Refused(error.into())
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Fault::Database(error).into()
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        // Only the kind: the message can quote the value, which may be a secret.
        Self::internal(format_args!("stored JSON is unusable ({:?})", error.classify()))
    }
}

impl From<aws_lc_rs::error::Unspecified> for Error {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self::internal("a cryptographic operation failed")
    }
}

impl From<tower_sessions::session::Error> for Error {
    fn from(error: tower_sessions::session::Error) -> Self {
        Fault::Database(sqlx::Error::Protocol(error.to_string())).into()
    }
}

/// Something that is not the caller's doing. Its details are for the log alone.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the database failed: {0}")]
    Database(sqlx::Error),
    #[error("the server is overloaded: {0}")]
    Overloaded(&'static str),
    #[error("the system's clock has jumped")]
    ClockStepped,
    #[error("{0} ({1})")]
    NotReady(Trouble, String),
    #[error("{0}")]
    Internal(String),
}

/// Names the input that a rule turned down.
pub trait InField<T> {
    fn in_field(self, field: &'static str) -> Result<T>;
}

/// Anyone may be told these, so they name no path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.message())]
pub enum Trouble {
    Gone,
    Full,
    Damaged,
    Unwritable,
    Silent,
}

impl Trouble {
    fn message(self) -> Message {
        match self {
            Self::Gone => messages::database_gone(),
            Self::Full => messages::database_full(),
            Self::Damaged => messages::database_damaged(),
            Self::Unwritable => messages::database_unwritable(),
            Self::Silent => messages::database_silent(),
        }
    }

    /// What an error says about the storage, as opposed to one statement or a busy moment.
    pub fn of(error: &sqlx::Error) -> Option<Self> {
        let error = error.as_database_error()?;
        let code = error.code()?;
        if error.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
            // The low byte is the primary result code.
            return match code.parse::<u32>().ok()? & 0xFF {
                13 => Some(Self::Full),
                11 | 26 => Some(Self::Damaged),
                8 | 10 => Some(Self::Unwritable),
                _ => None,
            };
        }
        match &*code {
            "53100" => Some(Self::Full),
            "XX001" | "XX002" | "58P01" => Some(Self::Damaged),
            "25006" | "58030" => Some(Self::Unwritable),
            _ => None,
        }
    }

    pub fn behind(error: &Error) -> Option<Self> {
        match error {
            Error::Fault(Fault::Database(error)) => Self::of(error),
            _ => None,
        }
    }

    pub fn with(self, detail: impl std::fmt::Display) -> Error {
        Fault::NotReady(self, detail.to_string()).into()
    }
}
