//! The two ways a use case fails: it refuses, or something breaks.

use rules::{Invalid, wire::ErrorCode};

use crate::Refusal;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0.sentence())]
    Refused(Refusal),
    #[error(transparent)]
    Fault(#[from] Fault),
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
    NotReady(crate::Trouble, String),
    #[error("{0}")]
    Internal(String),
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
    pub fn sentence(&self) -> String {
        match self {
            Self::Refused(refusal) => refusal.sentence(),
            Self::Fault(Fault::Database(_) | Fault::Overloaded(_) | Fault::ClockStepped) => {
                "The server cannot answer right now. Try again in a moment.".to_owned()
            }
            Self::Fault(Fault::NotReady(trouble, _)) => format!("The server is not ready: {trouble}."),
            Self::Fault(Fault::Internal(_)) => {
                "Something went wrong on the server. Its log has the details.".to_owned()
            }
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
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

/// Names the input that a rule turned down.
pub(crate) trait InField<T> {
    fn in_field(self, field: &'static str) -> Result<T>;
}

impl<T> InField<T> for Result<T, Invalid> {
    fn in_field(self, field: &'static str) -> Result<T> {
        self.map_err(|problem| Refusal::InvalidInput { field, problem }.into())
    }
}

/// Why an instance cannot start.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("cannot open the database: {0}")]
    Connect(#[from] sqlx::Error),
    #[error(
        "the database was written by a newer Doorward (it has migration {0}) and was left \
         untouched; run that version or a later one"
    )]
    NewerDatabase(i64),
    #[error("cannot migrate the database: {0}")]
    Migrate(sqlx::migrate::MigrateError),
    #[error("the instance key is not the one that this database was created with, or is missing")]
    WrongKey,
    #[error(transparent)]
    Other(#[from] Error),
}
