//! Everything that the log records. The names are stored, so none is ever changed.

macro_rules! define_actions {
    ($($name:ident => $description:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::EnumString, strum::EnumIter)]
        #[strum(serialize_all = "snake_case")]
        pub enum Action {
            $($name,)*
        }

        impl Action {
            pub fn description(self) -> &'static str {
                match self {
                    $(Self::$name => $description,)*
                }
            }
        }
    };
}

define_actions! {
    SetUp => "Server set-up",
    SignIn => "Sign-in",
    FirstFactor => "First step of a sign-in",
    SignOut => "Sign-out",
    EndSessions => "Sessions ended",
    ForgetDevice => "Trusted device removed",
    Reauthenticate => "Identity check",
    RefreshSession => "Token refresh",
    UseAdminArea => "Use of the admin area",

    Register => "Registration",
    VerifyEmail => "Email verification",
    RemoveEarlierMethods => "Ways in from before the email was verified removed",
    RequestEmailChange => "Request to change the email",
    ChangeEmail => "Email change",
    RequestMagicLink => "Request for a sign-in link",
    RequestPasswordReset => "Request to reset the password",
    ResetPassword => "Password reset",
    IssueRecoveryLink => "Recovery link made",
    BounceMail => "Mail rejected",

    SetPassword => "Password change",
    AddPasskey => "New passkey",
    RenamePasskey => "Passkey renamed",
    RemovePasskey => "Passkey removed",
    EnableTotp => "Authenticator app set up",
    DisableTotp => "Authenticator app turned off",
    RenewBackupCodes => "New backup codes",
    ChangeProfile => "Profile change",
    ExportAccount => "Account export",

    AddUser => "Account created",
    DeleteUser => "Account deleted",
    DisableUser => "Account disabled",
    EnableUser => "Account enabled",
    GrantOwner => "Owner's role given",
    RevokeOwner => "Owner's role taken away",
    ImportUsers => "Users imported",
    ExportUsers => "Users exported",
    ExportAuditLog => "Audit log exported",
    SendTestMail => "Test mail",
    AddOrganization => "New organization",
    ChangeOrganization => "Policy change",
    InviteToOrganization => "Invitation to an organization",
    JoinOrganization => "Organization joined",
    ChangeMembership => "Membership change",
    RemoveMember => "Membership ended",

    DeleteOrganization => "Organization deleted",
    RequestAddressProof => "Request to verify the email",
    AddService => "New service",
    ChangeService => "Service change",
    ReplaceClientSecret => "New client secret",
    DeleteService => "Service deleted",
    Authorize => "Sign-in to a service",
    GiveConsent => "Consent given",
    IssueTokens => "Tokens for a service",
    EndGrant => "Sign-out from a service",
    BeginDeviceFlow => "Request from a device",
    FindDevice => "Device code entered",
    ApproveDevice => "Device approved",
    DenyDevice => "Device denied",
    ChangeProvider => "Provider change",
    LinkProvider => "Provider linked",
    UnlinkProvider => "Provider unlinked",
    RotateKeys => "New signing key",
    AddSite => "New site",
    ChangeSite => "Site change",
    DeleteSite => "Site deleted",
    UseSite => "Use of a site",
    AddEnrolment => "New install phrase or code",
    CancelEnrolment => "Install phrase or code cancelled",
    AddApiKey => "New API key",
    DeleteApiKey => "API key deleted",
    SignOutAgent => "Machine signed out",
    BeginPairing => "Request to pair",
    FindPairing => "Phrase entered",
    ApprovePairing => "Machine approved",
    DenyPairing => "Machine denied",
    CollectAgentTokens => "Machine paired",
    RefreshAgent => "Machine's token refresh",
    RevokeAgents => "Machines revoked",
}

/// Each action's stored name, and the same in words.
pub fn actions() -> impl Iterator<Item = (&'static str, &'static str)> {
    <Action as strum::IntoEnumIterator>::iter().map(|action| (action.into(), action.description()))
}
