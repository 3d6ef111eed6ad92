//! The public code and message of each refusal, and the catalogue of those messages.

use rules::{Message, wire::ErrorCode};

use super::Refusal::{self, *};

/// Causes on one line share an id, so that no translation can tell them apart.
macro_rules! responses {
    ([$($carrier:pat => $its_code:ident, $message:expr;)*] $($cause:pat => $code:ident, $name:ident = $english:literal;)*) => {
        rules::catalogue! { refusal: $($name = $english;)* }

        impl Refusal {
            #[expect(unused_variables, reason = "the patterns bind what the messages need")]
            pub fn code(&self) -> ErrorCode {
                match self { $($carrier => ErrorCode::$its_code,)* $($cause => ErrorCode::$code,)* }
            }

            pub fn message(&self) -> Message {
                match self { $($carrier => $message,)* $($cause => $name(),)* }
            }
        }
    };
}

responses! {
    [
        InvalidInput { problem, .. } => BadRequest, problem.message();
        Malformed(message) => BadRequest, message.clone();
        Limited { limit, retry_after } => RateLimitExceeded, limit.message(*retry_after);
        BadProof(flaw) => Unauthorized, flaw.message();
        MailNotSent(why) => Conflict, crate::messages::mail_not_sent(why.trim_end_matches('.'));
    ]

    BodyTooLarge => PayloadTooLarge, body_too_large = "The request is larger than the 64 KiB allowed.";
    NoSuchRoute | SetupClosed => NotFound, no_such_route = "There is nothing at this address.";
    WrongMethod => MethodNotAllowed, wrong_method = "This address does not take that HTTP method.";
    TooManySlowReads => Unavailable, too_many_slow_reads = "Other searches and exports are running. Try again in a moment.";
    ReadTooSlow => Unavailable, read_too_slow = "This took too long to look up, and was stopped. Narrow the search, or try again later.";
    CrossOrigin => Forbidden, cross_origin = "This request came from another site and was refused. Open the page here and try again.";

    NoCredential => Unauthorized, no_credential = "Sign in first, or send a token in the Authorization header.";
    BadToken => JwtError, bad_token = "That is not an access token of this server.";
    TokenExpired => TokenExpired, token_expired = "The access token has expired. Refresh it.";
    SessionEnded => TokenRevoked, session_ended = "This session has ended. Sign in again.";
    SignInUnfinished => Unauthorized, sign_in_unfinished = "Finish signing in first.";
    NotAUser => Forbidden, not_a_user = "This needs a person's sign-in. A machine's or a service's token, or an API key, cannot do it.";
    NotAnOwner => Forbidden, not_an_owner = "Only an owner can do this.";
    NotAnAdmin => Forbidden, not_an_admin = "Only an owner or an admin of the organization can do this.";
    NotTheirSite => Forbidden, not_their_site = "That is not one of your sites.";
    NotInOrganization => Forbidden, not_in_organization = "You are not a member of that organization.";
    OrganizationSuspended => OrganizationNotActive, organization_suspended = "The organization is suspended. Ask an owner about it.";
    SecondFactorMissing => Forbidden, second_factor_missing = "Your organization requires a second factor. Add an authenticator app or a passkey first.";
    NoSuchSession => NotFound, no_such_session = "You have no such session. It may already have ended.";
    NoSuchDevice => NotFound, no_such_device = "You have no such trusted device.";
    StaleSignIn => ReauthRequired, stale_sign_in = "Confirm that it is you before making this change.";
    UnknownRefreshToken | RefreshTokenReused => TokenRevoked, refresh_token_unusable = "The refresh token no longer works. Sign in again.";

    WrongSetupToken => Forbidden, wrong_setup_token = "That set-up token is wrong. Use the link in the server's log.";
    NotSetUp => Unavailable, not_set_up = "This server is not set up, and may be waiting for its backup. Keep your credentials, and try again later.";
    SetupNotBegun => Unauthorized, setup_not_begun = "Set-up has not begun in this browser, or it timed out. Start again from the link in the server's log.";

    // Told apart, an unverified email would show that registering it had made a new account.
    UnknownAccount | NoPassword | WrongPassword | EmailUnverified => Unauthorized, wrong_credentials = "That name and password do not match a verified account. Check both and try again.";
    AddressUnproven => Forbidden, address_unproven = "This account's admins could still sign in as it. Verify its email on the account page first.";
    SameEmail => Conflict, same_email = "That is already your email.";
    BlockedByRisk => Forbidden, blocked_by_risk = "This sign-in looks too unusual to allow. Try again later, or from a device that you have used before.";
    RegistrationClosed => Forbidden, registration_closed = "Accounts here are by invitation. Ask an admin for one.";
    OrganizationClosed => Forbidden, organization_closed = "That organization is not open to sign-ups. Ask its admin for an invitation.";
    NoSuchUserId => NotFound, no_such_user_id = "There is no such user.";
    RoleAboveOwn => Forbidden, role_above_own = "You cannot give a role above your own.";
    OwnersAccount => Forbidden, owners_account = "Only an owner can change an owner's account.";
    OnlyOwnerEnables => Forbidden, only_owner_enables = "The whole account is disabled, and only an owner can enable it.";
    LastOwner => Conflict, last_owner = "The last owner cannot be deleted, disabled or demoted. Make someone else an owner first.";
    OwnerNeedsVerifiedEmail => Conflict, owner_needs_verified_email = "An owner's email must be verified. Ask them to verify it on their account page first.";
    AlreadyAMember => Conflict, already_a_member = "That user is already a member of the organization.";
    InvalidRows => BadRequest, invalid_rows = "Some rows are not valid, so nobody was imported. Correct them, or skip them.";
    NoUpload => Conflict, no_upload = "That file has been imported or replaced, or has waited too long. Choose it again.";
    FileTooLarge => PayloadTooLarge, file_too_large = "The file is larger than 32 MiB. Import it with the command, doorward import users.";
    OrganizationTaken => Conflict, organization_taken = "An organization with that slug already exists.";
    OrganizationBeingDeleted => Conflict, organization_being_deleted = "An organization with that slug is still being deleted. Try again in a minute.";
    WrongCurrentPassword => Unauthorized, wrong_current_password = "That is not your current password.";
    AccountDisabled | MembershipDisabled => Unauthorized, account_disabled = "This account is disabled. Ask an admin to enable it.";
    NoSuchUser => NotFound, no_such_user = "No user has that email or username.";
    EmailTaken => Conflict, email_taken = "A user with that email already exists.";
    UsernameTaken => Conflict, username_taken = "That username is taken.";
    PasswordAlreadySet => Conflict, password_already_set = "This account already has a password.";
    LastSignInMethod => Conflict, last_sign_in_method = "This is your only way to sign in. Add another passkey or a password first.";

    SecondFactorDue => MfaRequired, second_factor_due = "This needs a second factor as well: a code, or a passkey.";
    NoSignInPending => Unauthorized, no_sign_in_pending = "That sign-in has finished or timed out. Sign in again.";
    WrongTotp => BadRequest, wrong_totp = "That code is wrong. Check that your device's clock is right, and try its next code.";
    TotpReplayed => BadRequest, totp_replayed = "That code has been used. Wait for the next one.";
    WrongBackupCode => BadRequest, wrong_backup_code = "That backup code is wrong or has been used.";
    WrongMailedCode => BadRequest, wrong_mailed_code = "That code is wrong or has expired. Use the one in the latest mail.";
    SamePasskeyTwice => BadRequest, same_passkey_twice = "A passkey without a PIN cannot be both factors. Enter a code.";
    LastSecondFactor => Conflict, last_second_factor = "Your organization requires a second factor, and this is your only one. Add another first.";
    WrongCodeWithPassword => Unauthorized, wrong_code_with_password = "That code is wrong or has been used.";
    TotpAlreadyOn => Conflict, totp_already_on = "An authenticator app is already set up. Turn it off first.";
    TotpOff => Conflict, totp_off = "No authenticator app is set up.";
    NoTotpPending => BadRequest, no_totp_pending = "Setting up the authenticator app timed out. Start again with a new QR code.";
    BackupCodesUnneeded => Conflict, backup_codes_unneeded = "Backup codes stand in for an authenticator app or a passkey. Add one first.";

    RecoveryOfUnknownAccount | RecoveryWithPassword | RecoveryWithoutPasskey | WrongRecoveryCode => Unauthorized, recovery_failed = "That name and backup code do not match. Unless your account has only passkeys, sign in as usual and enter the backup code next.";
    UnknownLink => BadRequest, unknown_link = "This link has been used, has expired or was copied in part. Ask for a new one.";

    LinkOfAnotherUser => Forbidden, link_of_another_user = "This link is for another account. Sign out, and open it again.";
    PasskeysNeedHostName => BadRequest, passkeys_need_host_name = "Passkeys need a host name, but DOORWARD_PUBLIC_URL is an IP address. Set it to a name, such as http://localhost:3000.";
    PasskeyWrongOrigin => BadRequest, passkey_wrong_origin = "Passkeys work only at the address in DOORWARD_PUBLIC_URL, and this browser used another.";
    UnknownChallenge | ChallengeExpired | ChallengeSpent => BadRequest, challenge_unusable = "The passkey prompt timed out or was already answered. Try again.";
    PasskeyNotAccepted(_) => BadRequest, passkey_not_accepted = "That passkey could not be registered. Try again, or use another device.";
    PasskeyAlreadyRegistered => Conflict, passkey_already_registered = "That passkey is already registered.";
    TooManyPasskeys => Conflict, too_many_passkeys = "An account can have at most 32 passkeys. Remove one first.";
    UnknownPasskey | PasskeyOfAnotherUser | BadAssertion(_) | PossibleClone => Unauthorized, wrong_passkey = "That passkey does not open this account. It may have been removed. Try another way to sign in.";
    NoSuchPasskey => NotFound, no_such_passkey = "You have no such passkey.";

    NoSuchOrganization => NotFound, no_such_organization = "There is no such organization.";
    NoSuchSite => NotFound, no_such_site = "There is no such site.";
    SiteTaken => Conflict, site_taken = "A site with that ID already exists. Choose another.";
    UnknownPhrase | PhraseExpired => NotFound, unknown_phrase = "No machine is showing those words. Check them, or pair again: a phrase lasts 10 minutes.";
    AlreadyDecided => Conflict, already_decided = "That machine has already been approved or denied.";
    PairingDenied => Forbidden, pairing_denied = "The pairing was denied.";
    ApproverLostAccess => Forbidden, approver_lost_access = "The person who approved this machine no longer has access to its site.";
    UnknownDeviceCode | PairingExpired | AlreadyCollected | PhraseCollectsNothing | PhraseUsedUp => Expired, pairing_unusable = "This pairing has expired or has been used, or its phrase is wrong or was cancelled. Start a new one.";
    AgentRevoked => TokenRevoked, agent_revoked = "This machine's access was revoked. Pair it again.";
    AgentExpired => TokenRevoked, agent_expired = "This machine's access has expired. Pair it again.";
    AnotherInstance => Unavailable, another_instance = "This is not the instance that paired this machine. Restore that one's backup, or pair again.";
    AnotherMachine => Forbidden, another_machine = "This refresh token belongs to another machine.";
    NoSuchAgentToken => NotFound, no_such_agent_token = "This site has no such token. It may already be revoked.";
    UnknownRegistrationCode | RegistrationCodeExpired | RegistrationCodeUsed => Unauthorized, registration_code_unusable = "This registration code is wrong, has expired or has been used. Ask for a new one.";
    NoSuchEnrolment => NotFound, no_such_enrolment = "There is no such phrase or code. It may already be cancelled.";
    TooManyMachines => Conflict, too_many_machines = "The member who approved this machine has paired as many on the site as they may. Ask an admin to pair it.";
    TooManyEnrolments => Conflict, too_many_enrolments = "You can have at most 1,000 open phrases and codes. Cancel some, or use one phrase for several machines.";

    ProofMissing => Unauthorized, proof_missing = "This token is bound to a key. Send a DPoP proof with it.";
    ProofOfAnotherKey => Unauthorized, proof_of_another_key = "This token is bound to another key than the one that signed the DPoP proof.";
    ProofReplayed => Unauthorized, proof_replayed = "This DPoP proof has been used. Make a new one for each request.";
    SiteNeedsProof => BadRequest, site_needs_proof = "This site requires key binding. Send a DPoP proof to collect the tokens.";
    MachineNotBound => Unauthorized, machine_not_bound = "This site requires key binding, and this machine was paired without a key. Pair it again with a DPoP proof.";

    KeyRevoked => TokenRevoked, key_revoked = "This API key is wrong or has been deleted.";
    KeyExpired => TokenExpired, key_expired = "This API key has expired. Make a new one.";
    NoSuchKey => NotFound, no_such_key = "You have no such API key.";
    TooManyKeys => Conflict, too_many_keys = "An account can have at most 1,000 API keys. Delete one first.";
    NotAnApiKey => Forbidden, not_an_api_key = "This needs an API key, or a service's client-credentials token.";
    TooManyStreams => Conflict, too_many_streams = "Too many sockets and feeds are open for this user, machine or service. Close some first.";
    AnotherIdentity => Unauthorized, another_identity = "That token belongs to another identity.";
    TokenOfAService => Forbidden, token_of_a_service = "A token that was issued to a service cannot do this.";

    DefaultOrganization => Conflict, default_organization = "The default organization cannot be deleted.";
    PrivateAddress => BadRequest, private_address = "That address is on a private network. An owner can enter it, or allow such addresses for this organization.";
    NoSuchService => NotFound, no_such_service = "There is no such service.";
    ServiceTaken => Conflict, service_taken = "The organization already has a service with that slug.";
    HostTaken => Conflict, host_taken = "One of those hosts belongs to another service.";
    OwnHost => BadRequest, own_host = "A proxied host cannot be the host of this server.";
    PublicClient => Conflict, public_client = "A public client has no secret.";
    NotOpenToUser => Forbidden, not_open_to_user = "This service is not open to your account. Ask its admin for access.";
    NotOpenToMachine => Forbidden, not_open_to_machine = "This service is not open to the machines of this site.";
    UnknownHost => Forbidden, unknown_host = "That address is not among the proxy_hosts of a service here, or is not https.";
    GrantEnded => TokenRevoked, grant_ended = "This sign-in to the service has ended. Sign in again.";
    ClientSecretReplaced => TokenRevoked, client_secret_replaced = "The service or its secret is gone, and its tokens with it.";

    UnknownClient | WrongClientSecret => BadRequest, unknown_client = "The application that sent this request is not known here, or its secret is wrong.";
    UnregisteredRedirect => BadRequest, unregistered_redirect = "The application asked to return to an address that is not registered for it.";
    UnsupportedResponseType => BadRequest, unsupported_response_type = "`response_type` must be code.";
    RequestObject | RequestUri => BadRequest, request_object = "Request objects are not supported. Send the parameters themselves.";
    UnsupportedGrantType => BadRequest, unsupported_grant_type = "That `grant_type` is not supported.";
    GrantTypeNotAllowed => BadRequest, grant_type_not_allowed = "That is not among this service's `grant_types`.";
    LoginRequired => Unauthorized, login_required = "The user has to sign in.";
    ConsentRequired => Forbidden, consent_required = "The user has to give their consent.";
    ConsentDenied | DeviceDenied => Forbidden, consent_denied = "The user denied the request.";
    AccountChanged => Conflict, account_changed = "This browser has changed to another account since the page was opened. Check the account, and answer again.";
    UnknownCode | CodeReused | CodeOfAnotherBrowser => BadRequest, code_unusable = "This code is wrong, has expired or has been used. Start the sign-in again.";
    CodeOfAnotherRedirect => BadRequest, code_of_another_redirect = "`redirect_uri` is not the one that the code was issued for.";
    WrongVerifier => BadRequest, wrong_verifier = "`code_verifier` does not match the request's `code_challenge`.";
    ScopeTooWide => BadRequest, scope_too_wide = "`scope` asks for something that was not granted.";
    OpenidScopeMissing => Forbidden, openid_scope_missing = "This needs a user's token for a service, with the scope openid.";
    UnrevocableToken => BadRequest, unrevocable_token = "A client-credentials token cannot be revoked alone. Replace the service's secret.";

    UnknownUserCode => BadRequest, unknown_user_code = "No device is showing that code. Check it, or start again: a code lasts 15 minutes.";
    UnknownDeviceGrant => BadRequest, unknown_device_grant = "This device code is wrong or has been used.";
    AuthorizationPending => BadRequest, authorization_pending = "Nobody has approved this device yet.";
    SlowDown => BadRequest, slow_down = "Wait 5 seconds longer between polls.";
    DeviceCodeExpired => DeviceCodeExpired, device_code_expired = "This device code has expired. Start again.";

    NoSuchProvider => NotFound, no_such_provider = "There is no such sign-in provider.";
    ProviderTaken => Conflict, provider_taken = "A provider with that name already exists. Choose another name, or edit that one.";
    BadProviderState => BadRequest, bad_provider_state = "This sign-in took too long, was already finished, or began in another browser. Start again.";
    ProviderCancelled => BadRequest, provider_cancelled = "The sign-in was cancelled at the provider. Try again whenever you are ready.";
    ProviderRefused(_) => BadRequest, provider_refused = "The provider did not confirm the sign-in. Try again, or use another way to sign in.";
    ProviderFailed(_) => OauthError, provider_failed = "The provider is not answering as it should. Try again in a moment, or use another way to sign in.";
    ProviderEmailTaken => Conflict, provider_email_taken = "An account here already has that email. Sign in to it another way, and link the provider on its account page.";
    ProviderNotForUser => Forbidden, provider_not_for_user = "An organization's own provider is only for people who belong to it alone and are not owners. Use another way to sign in.";
    ProviderAccountTaken => Conflict, provider_account_taken = "That provider account is already linked to an account here.";
    ProviderUnlinked => Conflict, provider_unlinked = "That provider account was unlinked, and no longer signs you in. Sign in another way, and link it again on your account page.";
    TooManyLinkedAccounts => Conflict, too_many_linked_accounts = "You can have at most 40 linked accounts. Unlink one first.";
    SignedInAsAnother => Conflict, signed_in_as_another = "This browser is signed in to another account. Sign out first, if you mean to switch.";
    NoSuchLinkedAccount => NotFound, no_such_linked_account = "You have no such linked account.";
}
