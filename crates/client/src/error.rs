use std::{path::PathBuf, str::FromStr};

use crate::{ErrorCode, ServerUrl};

/// Why a call failed. Each displays as a sentence that says what to do.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A server's address cannot be used.
    #[error("{0}")]
    BadUrl(String),
    /// There was no answer, or it was not Doorward's, as with a proxy's error page.
    #[error("Cannot reach {server}: {why}.")]
    Unreachable {
        /// The server that was asked.
        server: ServerUrl,
        /// What happened instead.
        why: String,
    },
    /// The server answered with an error.
    #[error("{sentence}")]
    Refused {
        /// What kind of error.
        code: ErrorCode,
        /// The server's own words.
        sentence: String,
    },
    /// This machine has no credentials for the server.
    #[error("This machine has no credentials for {0}. Run doorward-agent pair {0}, or login for a person.")]
    NeedsSignIn(ServerUrl),
    /// The server has ended the credentials, and they have been erased. [`crate::ServerStatus::ended`] says how.
    #[error(
        "Access to {0} was revoked or has expired. Pair this machine again with doorward-agent pair {0}, or login for a person."
    )]
    Revoked(ServerUrl),
    /// The application has not allowed this server.
    #[error("{0} is not one of the servers that this program may use.")]
    NotAllowed(ServerUrl),
    /// Signing in would replace a machine's credentials, which cannot be had back without pairing.
    #[error(
        "This machine is paired with {0}. Run doorward-agent logout first, or set DOORWARD_AGENT_DIR to another folder."
    )]
    AlreadyPaired(ServerUrl),
    /// The credential file cannot be read or written. It is left as it was.
    #[error("Cannot use {}: {why}.", path.display())]
    Storage {
        /// The file or its folder.
        path: PathBuf,
        /// What is wrong with it.
        why: String,
    },
    /// The machine lacks something that the library needs.
    #[error("{0}")]
    Platform(String),
}

impl Error {
    pub(crate) fn is(&self, expected: ErrorCode) -> bool {
        matches!(self, Self::Refused { code, .. } if *code == expected)
    }

    /// Whether the same call may work a little later.
    pub fn is_temporary(&self) -> bool {
        match self {
            Self::Unreachable { .. } => true,
            Self::Refused { code, .. } => code.status() == 429 || code.status() >= 500,
            _ => false,
        }
    }
}

impl FromStr for ServerUrl {
    type Err = Error;

    /// Anything after the origin is dropped, so the address of any page will do.
    fn from_str(text: &str) -> Result<Self, Error> {
        Self::parse(text).map_err(Error::BadUrl)
    }
}

impl TryFrom<String> for ServerUrl {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}
