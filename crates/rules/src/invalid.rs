/// What is wrong with something that a person or a program typed.
///
/// Each variant displays as a sentence that says how to put it right.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    #[error("{0} is required.")]
    Missing(&'static str),
    #[error("{what} can have at most {max} characters.")]
    TooLong { what: &'static str, max: usize },
    #[error("{0} cannot contain control or invisible characters.")]
    HiddenCharacter(&'static str),
    #[error("Enter an email address such as name@example.com.")]
    Email,
    #[error("A username cannot contain “@”.")]
    UsernameWithAt,
    #[error(
        "A site ID has up to 64 lower-case letters, digits, hyphens and underscores, \
         and starts with a letter or a digit, as in lisbon-lab."
    )]
    SiteId,
    #[error(
        "A slug has up to 64 lower-case letters, digits, hyphens and underscores, and starts with a letter or a digit."
    )]
    Slug,
    #[error("Use a password of at least {least} characters.")]
    PasswordTooShort { least: usize },
    #[error("A password can have at most 1,024 bytes.")]
    PasswordTooLong,
    #[error("That is one of the most common passwords, which are guessed first. Choose another.")]
    PasswordTooCommon,
    #[error("Enter the six digits from your authenticator app, or a backup code.")]
    Code,
    #[error("Enter the six digits from your authenticator app.")]
    TotpCode,
    #[error("A backup code has ten letters and digits, as in 4f7kq-x2m9d.")]
    BackupCode,
    #[error("Enter the three words that the machine shows.")]
    PhraseLength,
    #[error("{what} must be from 1 to {max}.")]
    OutOfRange { what: &'static str, max: u64 },
    #[error("Enter a whole number, in digits alone.")]
    Number,
    #[error("The expiry must be in the future.")]
    PastExpiry,
    #[error("The role must be owner, admin or member.")]
    Role,
}
