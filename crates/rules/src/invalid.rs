use crate::{Message, messages};

/// What is wrong with something that a person or a program typed.
///
/// Each variant displays as a sentence that says how to put it right.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.message())]
pub enum Invalid {
    Missing(Message),
    TooLong { what: Message, max: usize },
    HiddenCharacter(Message),
    Email,
    UsernameWithAt,
    SiteId,
    Slug,
    PasswordTooShort { least: usize },
    PasswordTooLong,
    PasswordTooCommon,
    Code,
    TotpCode,
    BackupCode,
    PhraseLength,
    OutOfRange { what: Message, max: u64 },
    Number,
    PastExpiry,
    Role,
}

impl Invalid {
    pub fn message(&self) -> Message {
        match self.clone() {
            Self::Missing(what) => messages::missing(what),
            Self::TooLong { what, max } => messages::too_long(what, max as u64),
            Self::HiddenCharacter(what) => messages::hidden_character(what),
            Self::PasswordTooShort { least } => messages::password_too_short(least as u64),
            Self::OutOfRange { what, max } => messages::out_of_range(what, max),
            Self::Email => messages::bad_email(),
            Self::UsernameWithAt => messages::username_with_at(),
            Self::SiteId => messages::bad_site_id(),
            Self::Slug => messages::bad_slug(),
            Self::PasswordTooLong => messages::password_too_long(),
            Self::PasswordTooCommon => messages::password_too_common(),
            Self::Code => messages::bad_code(),
            Self::TotpCode => messages::bad_totp_code(),
            Self::BackupCode => messages::bad_backup_code(),
            Self::PhraseLength => messages::phrase_length(),
            Self::Number => messages::bad_number(),
            Self::PastExpiry => messages::past_expiry(),
            Self::Role => messages::bad_role(),
        }
    }
}

/// What is wrong with an address or a parameter in a request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RequestError {
    Malformed(Message),
    /// A proxied host is the server's own.
    OwnHost,
}
