//! Saying how a change to a user ended, and claiming no more than happened.

use base::mail::Transport;
use engine::Engine;
use identity::{
    orgs::{Organization, Status},
    users::{AddedUser, Profile},
};
use rules::roles::Role;

use crate::components::naming;

/// `org` is the organization's name, if it is to be named.
pub fn of_invitation(engine: &Engine, added: &AddedUser, email: &str, role: Role, org: Option<&str>) -> String {
    let (to_org, has_mail_server) = (naming("to", org), matches!(engine.settings.mail, Transport::Smtp(_)));
    match added {
        AddedUser::New { invite_url: None, .. } => format!("{email} is added{to_org} as {}.", in_words(role)),
        AddedUser::New { is_mail_withheld, .. } => {
            let why = match (has_mail_server, is_mail_withheld) {
                (false, _) => "No mail server is set, so",
                (true, true) => "They were sent no mail, because too many have been asked for lately, so",
                (true, false) => "If no mail reaches them,",
            };
            format!("{email} is invited{to_org} as {}. {why} pass on the link below.", in_words(role))
        }
        AddedUser::Asked { is_disabled: true } => format!(
            "{email} has an account that is disabled. They can accept the invitation{to_org} once an owner enables it."
        ),
        // Such an invitation makes no owner, and sets no username or password.
        AddedUser::Asked { .. } => format!(
            "{email} already has an account, which stays as it is until they accept an invitation{to_org} as {}.{}",
            in_words(role.min(Role::Admin)),
            if has_mail_server { "" } else { " No mail server is set, so that was only written to a folder." },
        ),
    }
}

fn in_words(role: Role) -> &'static str {
    match role {
        Role::Member => "a member",
        Role::Admin => "an admin",
        Role::Owner => "an owner",
    }
}

/// Names whatever still keeps the user out, and who can change that.
pub fn of_enabling(profile: &Profile, org: &Organization) -> String {
    if profile.disabled {
        return "Their membership is enabled, but the whole account is disabled, and only an owner can enable it."
            .to_owned();
    }
    let memberships = if profile.owner { &[][..] } else { &profile.memberships[..] };
    if org.status == Status::Suspended && memberships.iter().any(|membership| membership.org == org.slug) {
        return format!("The user is enabled, but {} is suspended until an owner lifts that.", org.name);
    }
    match memberships.iter().find(|membership| membership.disabled) {
        Some(other) => format!("The user is enabled, but their membership of {} is still disabled.", other.org),
        None => "The user is enabled.".to_owned(),
    }
}
