//! What each mail says.

use std::time::Duration;

use base::{clock::Timestamp, request::RequestInfo};
use rules::return_url::ReturnUrl;
use store::links::Purpose;
use time::macros::format_description;

use super::layout::{Content, Focus};
use crate::settings::Settings;

const IGNORE: &str = "If you did not ask for this, you can ignore it.";

pub(crate) enum Template<'a> {
    /// `path` is joined to the public URL, never to a request's host.
    Link {
        purpose: Purpose,
        path: &'a str,
        /// The name of the organization that invites, or that a registration joins.
        org: Option<&'a str>,
    },
    /// Someone tried to register, or to move to, an address that has an account.
    AlreadyRegistered {
        then: &'a ReturnUrl,
    },
    SignInCode(&'a str),
    Test,
    Notification {
        notification: SecurityNotification<'a>,
        at: Timestamp,
        by: &'a RequestInfo,
    },
}

pub enum SecurityNotification<'a> {
    PasskeyAdded,
    ProviderLinked,
    PasswordChanged,
    EmailChanged { to: &'a str },
    TotpTurnedOff,
    Locked,
}

impl Template<'_> {
    /// For how long the mail is of use, if it holds something that expires.
    pub(crate) fn lifetime(&self) -> Option<Duration> {
        match self {
            Self::Link { purpose, .. } => Some(purpose.lifetime()),
            Self::SignInCode(_) => Some(Purpose::SignInCode.lifetime()),
            Self::AlreadyRegistered { .. } | Self::Test | Self::Notification { .. } => None,
        }
    }

    pub(super) fn content(&self, settings: &Settings) -> Content {
        let name = &settings.instance_name;
        let button = |label, path: &str| Focus::Button { label, url: settings.public_url.join(path) };
        let mut facts = Vec::new();
        let (heading, opening, focus, closing) = match self {
            Self::Link { purpose, path, org } => {
                let (heading, mut opening, label) = link_wording(*purpose, name, *org);
                if let Some(org) = org.filter(|_| purpose.completes_registration()) {
                    opening += &format!(" Using the link makes you a member of {org}.");
                }
                let closing = format!("The link works once, within {}. {IGNORE}", in_words(purpose.lifetime()));
                (heading, opening, button(label, path), closing)
            }
            Self::AlreadyRegistered { then } => (
                "You already have an account",
                format!("Someone entered this address at {name}, where it already has an account. Nothing has changed."),
                button("Sign in", &then.via("/login")),
                "If it was you and you have forgotten your password, you can reset it there. If not, you can ignore this."
                    .to_owned(),
            ),
            Self::Test => (
                "Mail is working",
                format!("This is the test mail that was asked for at {name}."),
                button("Open the admin area", "/admin"),
                "If it came to your spam folder, check the sender's SPF and DKIM records.".to_owned(),
            ),
            Self::SignInCode(code) => (
                "Your sign-in code",
                format!("This sign-in to {name} looks unusual. Enter this code to finish it."),
                Focus::Code((*code).to_owned()),
                "If you are not signing in, someone else knows your password. Change it now, and give this code to nobody."
                    .to_owned(),
            ),
            Self::Notification { notification, at, by } => {
                let time = at.to_utc().format(format_description!("[day padding:none] [month repr:long] [year], [hour]:[minute] UTC"));
                let known = [
                    ("When", time.ok()),
                    ("Device", rules::devices::name(by.user_agent.as_deref())),
                    ("Address", by.address.map(|address| address.to_string())),
                ];
                facts.extend(known.into_iter().filter_map(|(name, value)| Some((name, value?))));
                let (heading, opening) = notification.wording(name);
                let closing = "If this was not you, review your account now, and tell whoever runs this server.";
                (heading, opening, button("Review your account", "/account"), closing.to_owned())
            }
        };
        Content { subject: format!("{name}: {heading}"), heading, opening, facts, focus, closing }
    }
}

/// The heading, the opening and the button.
fn link_wording(purpose: Purpose, name: &str, org: Option<&str>) -> (&'static str, String, &'static str) {
    let (inviter, within) =
        (org.unwrap_or("An organization"), org.map(|org| format!(", in {org}")).unwrap_or_default());
    match purpose {
        Purpose::VerifyEmail => (
            "Verify your email",
            format!("Confirm that this address is yours to finish your {name} account."),
            "Verify email",
        ),
        Purpose::ChangeEmail => (
            "Confirm your new email",
            format!("Confirm that your {name} account should use this address."),
            "Confirm address",
        ),
        Purpose::ResetPassword | Purpose::Recovery => {
            ("Reset your password", format!("Choose a new password for your {name} account."), "Reset password")
        }
        Purpose::MagicLink | Purpose::SignInCode => {
            ("Your sign-in link", format!("Use this link to sign in to {name}."), "Sign in")
        }
        Purpose::Invitation | Purpose::MailedInvitation => (
            "You are invited",
            format!("You have been given an account at {name}{within}. Choose how you will sign in."),
            "Accept invitation",
        ),
        Purpose::JoinOrganization => {
            ("You are invited", format!("{inviter} at {name} invites you to join it."), "See invitation")
        }
    }
}

impl SecurityNotification<'_> {
    fn wording(&self, name: &str) -> (&'static str, String) {
        match self {
            Self::PasskeyAdded => {
                ("A passkey was added", format!("A new passkey can now sign in to your {name} account."))
            }
            Self::ProviderLinked => (
                "A provider was linked",
                format!("An account at another provider can now sign in to your {name} account."),
            ),
            Self::PasswordChanged => ("Your password was changed", format!("Your {name} account has a new password.")),
            Self::EmailChanged { to } => ("Your email was changed", format!("Your {name} account now uses {to}.")),
            Self::TotpTurnedOff => (
                "Your authenticator app was turned off",
                format!("Signing in to your {name} account no longer takes a code from it."),
            ),
            Self::Locked => (
                "Your account is locked for a while",
                format!(
                    "There have been too many wrong passwords for your {name} account. A passkey, a sign-in link \
                     or a browser that you have used before still gets you in."
                ),
            ),
        }
    }
}

fn in_words(time: Duration) -> String {
    match time.as_secs() / 60 {
        minutes @ ..60 => format!("{minutes} minutes"),
        60 => "an hour".to_owned(),
        minutes @ ..=1440 => format!("{} hours", minutes / 60),
        minutes => format!("{} days", minutes / 1440),
    }
}
