use leptos::prelude::*;
use rules::roles::Role;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use {
    crate::web::act,
    engine::{
        orgs::MembershipChange,
        users::{AddedUser, NewUser, UserChange},
    },
    rules::return_url::query_value,
};

#[cfg(feature = "ssr")]
pub const INVITE_URL_KEY: &str = "invite_url";

#[cfg(feature = "ssr")]
pub fn user_page(id: &str, org: &str) -> String {
    format!("/admin/user?id={}&org={}", query_value(id), query_value(org))
}

#[server(prefix = "/fn", endpoint = "invite-user")]
pub async fn invite_user(
    email: String,
    role: Role,
    org: String,
    #[server(default)] sites: Vec<String>,
    username: Option<String>,
    password: Option<String>,
) -> Result<Next, Problem> {
    act(|visit| async move {
        let (user, password) = (visit.user().await?, password.as_deref().filter(|text| !text.is_empty()));
        let new =
            NewUser { email: &email, username: username.as_deref(), password, role, org: Some(&org), sites: &sites };
        match visit.engine.invite_user(&visit.engine.as_admin(&user).await?, new).await? {
            AddedUser::New { profile, invite_url, is_mail_withheld: true } => {
                visit.leave(INVITE_URL_KEY, (&profile.id, invite_url)).await?;
                let sentence =
                    format!("{} is added, but was sent no mail: too many have been asked for lately.", email.trim());
                visit.done(sentence, user_page(&profile.id, &org)).await
            }
            AddedUser::New { profile, invite_url, .. } => {
                visit.leave(INVITE_URL_KEY, (&profile.id, invite_url)).await?;
                visit
                    .done(
                        format!(
                            "{} is {}.",
                            email.trim(),
                            if password.is_some() { "added" } else { "invited by mail" }
                        ),
                        user_page(&profile.id, &org),
                    )
                    .await
            }
            AddedUser::Asked => {
                let sentence = format!("{} has an account, and has been asked by mail to join.", email.trim());
                visit.done(sentence, format!("/admin/users?org={}", query_value(&org))).await
            }
        }
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-membership")]
pub async fn change_membership(
    id: String,
    org: String,
    role: Role,
    #[server(default)] sites: Vec<String>,
) -> Result<Next, Problem> {
    act(|visit| async move {
        let user = visit.user().await?;
        let change = MembershipChange { role: Some(role), sites: Some(sites), disabled: None };
        visit.engine.change_membership(&visit.engine.as_admin(&user).await?, &org, &id, change).await?;
        visit.done("The role and sites are saved.", user_page(&id, &org)).await
    })
    .await
}

/// An owner disables the whole account, and an admin its membership. Enabling undoes both, as far as the caller may.
#[server(prefix = "/fn", endpoint = "set-disabled")]
pub async fn set_disabled(id: String, org: String, disabled: bool) -> Result<Next, Problem> {
    act(|visit| async move {
        let (user, engine) = (visit.user().await?, &visit.engine);
        let admin = engine.as_admin(&user).await?;
        let mut needs_membership_change = true;
        if user.account().role == Role::Owner {
            let change = UserChange { disabled: Some(disabled), ..UserChange::default() };
            let profile = engine.change_user(&engine.as_owner(&user).await?, &id, change).await?;
            needs_membership_change = !disabled && profile.memberships.iter().any(|it| it.org == org && it.disabled);
        }
        if needs_membership_change {
            let change = MembershipChange { disabled: Some(disabled), ..MembershipChange::default() };
            engine.change_membership(&admin, &org, &id, change).await?;
        }
        visit.done(if disabled { "The user is disabled." } else { "The user is enabled." }, user_page(&id, &org)).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-user")]
pub async fn change_user(
    id: String,
    org: String,
    display_name: String,
    #[server(default)] owner: bool,
) -> Result<Next, Problem> {
    act(|visit| async move {
        let user = visit.user().await?;
        let change = UserChange { display_name: Some(&display_name), owner: Some(owner), disabled: None };
        visit.engine.change_user(&visit.engine.as_owner(&user).await?, &id, change).await?;
        let has_stepped_down = id == user.account().id && !owner;
        visit.done("The account is saved.", if has_stepped_down { "/".to_owned() } else { user_page(&id, &org) }).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "remove-member")]
pub async fn remove_member(id: String, org: String) -> Result<Next, Problem> {
    act(|visit| async move {
        let user = visit.user().await?;
        visit.engine.remove_member(&visit.engine.as_admin(&user).await?, &org, &id).await?;
        visit.done("They are no longer a member.", format!("/admin/users?org={}", query_value(&org))).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-user")]
pub async fn delete_user(id: String) -> Result<Next, Problem> {
    act(|visit| async move {
        let user = visit.user().await?;
        visit.engine.delete_user(&visit.engine.as_owner(&user).await?, &id).await?;
        visit.done("The user is deleted.", "/admin/users").await
    })
    .await
}
