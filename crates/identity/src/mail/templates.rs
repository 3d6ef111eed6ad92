//! Which messages each mail is made of.

use std::time::Duration;

use base::{clock::Timestamp, request::RequestInfo};
use rules::{Message, return_url::ReturnUrl};
use store::links::Purpose;
use time::macros::format_description;

use super::{
    layout::{Content, Focus},
    messages::*,
};
use crate::settings::Settings;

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
        let name = settings.instance_name.as_str();
        let button = |label, path: &str| Focus::Button { label, url: settings.public_url.join(path) };
        let mut facts = Vec::new();
        let (heading, opening, focus, closing) = match self {
            Self::Link { purpose, path, org } => {
                let (heading, mut opening, label) = link_wording(*purpose, name, *org);
                if let Some(org) = org.filter(|_| purpose.completes_registration()) {
                    opening = link_joins(opening, org);
                }
                (heading, opening, button(label, path), link_closing(in_words(purpose.lifetime())))
            }
            Self::AlreadyRegistered { then } => {
                let focus = button(sign_in_button(), &then.via("/login"));
                (registered_heading(), registered_opening(name), focus, registered_closing())
            }
            Self::Test => (test_heading(), test_opening(name), button(test_button(), "/admin"), test_closing()),
            Self::SignInCode(code) => {
                (code_heading(), code_opening(name), Focus::Code((*code).to_owned()), code_closing())
            }
            Self::Notification { notification, at, by } => {
                let format = format_description!("[day padding:none] [month repr:long] [year], [hour]:[minute] UTC");
                let known = [
                    (when(), at.to_utc().format(format).ok()),
                    (device(), rules::devices::name(by.user_agent.as_deref())),
                    (address(), by.address.map(|address| address.to_string())),
                ];
                facts.extend(known.into_iter().filter_map(|(name, value)| Some((name, value?))));
                let (heading, opening) = notification.wording(name);
                (heading, opening, button(review_button(), "/account"), review_closing())
            }
        };
        Content { subject: subject(name, heading.clone()).to_string(), heading, opening, facts, focus, closing }
    }
}

/// The heading, the opening and the button.
fn link_wording(purpose: Purpose, name: &str, org: Option<&str>) -> (Message, Message, Message) {
    match purpose {
        Purpose::VerifyEmail => (verify_heading(), verify_opening(name), verify_button()),
        Purpose::ChangeEmail => (change_email_heading(), change_email_opening(name), change_email_button()),
        Purpose::ResetPassword | Purpose::Recovery => (reset_heading(), reset_opening(name), reset_button()),
        Purpose::MagicLink | Purpose::SignInCode => (magic_link_heading(), magic_link_opening(name), sign_in_button()),
        Purpose::Invitation | Purpose::MailedInvitation => {
            let opening = org.map_or_else(|| invitation_opening(name), |org| invitation_to_org(name, org));
            (invitation_heading(), opening, invitation_button())
        }
        Purpose::JoinOrganization => {
            (invitation_heading(), org.map_or_else(|| join_unnamed(name), |org| join_opening(org, name)), join_button())
        }
    }
}

impl SecurityNotification<'_> {
    fn wording(&self, name: &str) -> (Message, Message) {
        match self {
            Self::PasskeyAdded => (passkey_heading(), passkey_opening(name)),
            Self::ProviderLinked => (provider_heading(), provider_opening(name)),
            Self::PasswordChanged => (password_heading(), password_opening(name)),
            Self::EmailChanged { to } => (email_heading(), email_opening(name, *to)),
            Self::TotpTurnedOff => (totp_heading(), totp_opening(name)),
            Self::Locked => (locked_heading(), locked_opening(name)),
        }
    }
}

fn in_words(time: Duration) -> Message {
    match time.as_secs() / 60 {
        minutes @ ..60 => rules::messages::minutes(minutes),
        60 => rules::messages::an_hour(),
        minutes @ ..=1440 => rules::messages::hours(minutes / 60),
        minutes => rules::messages::days(minutes / 1440),
    }
}
