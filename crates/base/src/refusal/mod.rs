//! Every reason for saying no, and what the caller is told about it.

mod oauth;
mod responses;

use std::time::Duration;

use rules::{Invalid, Message, RequestError, rate_limits::Limit};

/// The private cause of a refusal. It goes to the audit log and to tests.
///
/// Causes that must not be told apart from outside share one answer.
#[derive(Debug, Clone, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Refusal {
    // The request itself
    InvalidInput {
        field: &'static str,
        problem: Invalid,
    },
    Malformed(Message),
    BodyTooLarge,
    NoSuchRoute,
    WrongMethod,
    CrossOrigin,
    TooManySlowReads,
    ReadTooSlow,
    Limited {
        limit: Limit,
        retry_after: Duration,
    },

    // Credentials and permissions
    NoCredential,
    BadToken,
    TokenExpired,
    SessionEnded,
    SignInUnfinished,
    NotAUser,
    NotAnOwner,
    NotAnAdmin,
    NotTheirSite,
    NotInOrganization,
    OrganizationSuspended,
    MembershipDisabled,
    SecondFactorMissing,
    NoSuchSession,
    NoSuchDevice,
    StaleSignIn,
    UnknownRefreshToken,
    RefreshTokenReused,

    // First run
    SetupClosed,
    WrongSetupToken,
    SetupNotBegun,
    NotSetUp,

    // Accounts and passwords
    UnknownAccount,
    NoPassword,
    WrongPassword,
    WrongCurrentPassword,
    AccountDisabled,
    NoSuchUser,
    EmailTaken,
    UsernameTaken,
    PasswordAlreadySet,
    LastSignInMethod,
    EmailUnverified,
    SameEmail,
    AddressUnproven,
    BlockedByRisk,
    RegistrationClosed,
    OrganizationClosed,

    // Administering users
    NoSuchUserId,
    RoleAboveOwn,
    OwnersAccount,
    OnlyOwnerEnables,
    LastOwner,
    OwnerNeedsVerifiedEmail,
    AlreadyAMember,
    OrganizationTaken,
    OrganizationBeingDeleted,
    InvalidRows,
    NoUpload,
    FileTooLarge,
    MailNotSent(String),

    // Second factors
    SecondFactorDue,
    NoSignInPending,
    WrongTotp,
    TotpReplayed,
    WrongBackupCode,
    WrongMailedCode,
    SamePasskeyTwice,
    LastSecondFactor,
    /// A wrong code that came with a password, which makes the credentials wrong as a whole.
    WrongCodeWithPassword,
    TotpAlreadyOn,
    TotpOff,
    NoTotpPending,
    BackupCodesUnneeded,

    // Recovery
    RecoveryOfUnknownAccount,
    RecoveryWithPassword,
    RecoveryWithoutPasskey,
    WrongRecoveryCode,
    UnknownLink,
    LinkOfAnotherUser,

    // Passkeys
    PasskeysNeedHostName,
    PasskeyWrongOrigin,
    UnknownChallenge,
    ChallengeExpired,
    ChallengeSpent,
    PasskeyNotAccepted(String),
    PasskeyAlreadyRegistered,
    TooManyPasskeys,
    UnknownPasskey,
    PasskeyOfAnotherUser,
    BadAssertion(String),
    PossibleClone,
    NoSuchPasskey,

    // Sites and machines
    NoSuchOrganization,
    NoSuchSite,
    SiteTaken,
    UnknownPhrase,
    PhraseExpired,
    AlreadyDecided,
    PairingDenied,
    UnknownDeviceCode,
    PairingExpired,
    AlreadyCollected,
    PhraseCollectsNothing,
    ApproverLostAccess,
    AgentRevoked,
    AgentExpired,
    AnotherMachine,
    AnotherInstance,
    NoSuchAgentToken,

    // Unattended installs
    PhraseUsedUp,
    UnknownRegistrationCode,
    RegistrationCodeExpired,
    RegistrationCodeUsed,
    NoSuchEnrolment,
    TooManyEnrolments,
    TooManyMachines,

    // Key binding
    BadProof(rules::dpop::Flaw),
    ProofMissing,
    ProofOfAnotherKey,
    ProofReplayed,
    SiteNeedsProof,
    MachineNotBound,

    // API keys and sockets
    KeyRevoked,
    KeyExpired,
    NoSuchKey,
    TooManyKeys,
    NotAnApiKey,
    TooManyStreams,
    AnotherIdentity,
    TokenOfAService,

    // Organizations and services
    DefaultOrganization,
    PrivateAddress,
    NoSuchService,
    ServiceTaken,
    HostTaken,
    OwnHost,
    PublicClient,
    NotOpenToUser,
    NotOpenToMachine,
    UnknownHost,
    GrantEnded,
    ClientSecretReplaced,

    // OAuth
    UnknownClient,
    WrongClientSecret,
    UnregisteredRedirect,
    UnsupportedResponseType,
    RequestObject,
    RequestUri,
    UnsupportedGrantType,
    GrantTypeNotAllowed,
    LoginRequired,
    ConsentRequired,
    ConsentDenied,
    AccountChanged,
    UnknownCode,
    CodeReused,
    CodeOfAnotherRedirect,
    CodeOfAnotherBrowser,
    WrongVerifier,
    ScopeTooWide,
    OpenidScopeMissing,
    UnrevocableToken,

    // Device flow
    UnknownUserCode,
    UnknownDeviceGrant,
    AuthorizationPending,
    SlowDown,
    DeviceDenied,
    DeviceCodeExpired,

    // Providers
    NoSuchProvider,
    ProviderTaken,
    BadProviderState,
    ProviderCancelled,
    ProviderRefused(String),
    ProviderFailed(String),
    ProviderEmailTaken,
    ProviderNotForUser,
    ProviderAccountTaken,
    ProviderUnlinked,
    TooManyLinkedAccounts,
    SignedInAsAnother,
    NoSuchLinkedAccount,
}

impl From<RequestError> for Refusal {
    fn from(error: RequestError) -> Self {
        match error {
            RequestError::Malformed(message) => Self::Malformed(message),
            RequestError::OwnHost => Self::OwnHost,
        }
    }
}

impl Refusal {
    pub fn malformed(message: Message) -> Self {
        Self::Malformed(message)
    }

    /// The name that the audit log keeps.
    pub fn cause(&self) -> &'static str {
        self.into()
    }

    /// The input that the sentence belongs beside.
    pub fn field(&self) -> Option<&str> {
        use Refusal::*;
        Some(match self {
            InvalidInput { field, .. } => field,
            WrongSetupToken => "setup_token",
            WrongCurrentPassword => "current_password",
            EmailTaken | SameEmail | AlreadyAMember => "email",
            UsernameTaken => "username",
            WrongTotp | TotpReplayed | WrongBackupCode | WrongMailedCode | WrongCodeWithPassword => "code",
            // A name that the caller made up ends where its quotation in the message seems to.
            Malformed(message) => message.field()?.split('`').next()?,
            SiteTaken => "id",
            ProviderTaken => "name",
            OrganizationTaken | OrganizationBeingDeleted | ServiceTaken => "slug",
            HostTaken | OwnHost => "proxy_hosts",
            BadProof(_) => "dpop",
            UnknownUserCode => "user_code",
            UnknownPhrase | PhraseExpired => "pairPhrase",
            _ => return None,
        })
    }

    /// More about the cause, for the audit log.
    pub fn detail(&self) -> Option<&str> {
        match self {
            Self::PasskeyNotAccepted(why)
            | Self::BadAssertion(why)
            | Self::ProviderRefused(why)
            | Self::ProviderFailed(why)
            | Self::MailNotSent(why) => Some(why),
            Self::Limited { limit, .. } => Some(limit.name()),
            _ => None,
        }
    }
}
