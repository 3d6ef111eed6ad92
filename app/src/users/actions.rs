use leptos::prelude::*;
use rules::roles::Role;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use {
    super::outcomes,
    crate::{
        components::{name_among_several, naming},
        web::act,
    },
    base::Refusal,
    identity::{
        access::{self, Attempt},
        orgs::{self, MembershipChange},
        users::{self, AddedUser, NewUser, UserChange},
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
    act(|ctx| async move {
        let (user, password) = (ctx.user().await?, password.as_deref().filter(|text| !text.is_empty()));
        let org = orgs::or_default(Some(&org));
        let admin = access::as_admin_of(&ctx.engine, &user, org, Attempt::AddUser).await?;
        let new = NewUser { email: &email, username: username.as_deref(), password, role, sites: &sites };
        let added = users::invite(&ctx.engine, &admin, new).await?;
        let org_name = name_among_several(&ctx.engine, &admin).await?;
        let message = outcomes::of_invitation(&ctx.engine, &added, email.trim(), role, org_name.as_deref());

        match added {
            AddedUser::New { profile, invite_url, .. } => {
                ctx.set_flash(INVITE_URL_KEY, (&profile.id, invite_url)).await?;
                Next::with_notice(&ctx, message, user_page(&profile.id, org)).await
            }
            AddedUser::Asked { .. } => {
                Next::with_notice(&ctx, message, format!("/admin/users?org={}", query_value(org))).await
            }
        }
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-membership")]
pub async fn change_membership(id: String, org: String, role: Role) -> Result<Next, Problem> {
    act(|ctx| async move {
        let id = base::ids::UserId::from(id);
        let user = ctx.user().await?;
        let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
        let memberships = orgs::member(&ctx.engine, &admin, &id).await?.memberships;
        let stored = memberships.into_iter().find(|it| it.org == org).map(|it| it.sites).unwrap_or_default();
        let (role, sites) = (ctx.form.changed("role", role), ctx.form.changed_list("sites", &stored));
        orgs::change_membership(&ctx.engine, &admin, &id, MembershipChange { role, sites, disabled: None }).await?;
        Next::with_notice(&ctx, "The role and sites are saved.", user_page(&id, &org)).await
    })
    .await
}

/// An owner disables the whole account, and an admin its membership. Enabling undoes both, as far as the caller may.
#[server(prefix = "/fn", endpoint = "set-disabled")]
pub async fn set_disabled(id: String, org: String, disabled: bool) -> Result<Next, Problem> {
    act(|ctx| async move {
        let id = base::ids::UserId::from(id);
        let (user, engine) = (ctx.user().await?, &ctx.engine);
        let admin = access::as_admin_of(engine, &user, &org, Attempt::UseAdminArea).await?;
        let is_owner = user.account().role == Role::Owner;
        let (organization, mut profile) = (orgs::get(engine, &admin).await?, users::get(engine, &admin, &id).await?);
        let enables_membership = !disabled && profile.memberships.iter().any(|it| it.org == org && it.disabled);
        if is_owner {
            let change = UserChange { disabled: Some(disabled), ..UserChange::default() };
            profile = users::change(engine, &access::as_owner(engine, &user).await?, &id, change).await?;
        } else if !disabled && profile.disabled && !enables_membership {
            return Err(Refusal::OnlyOwnerEnables.into());
        }
        if enables_membership || !is_owner {
            let change = MembershipChange { disabled: Some(disabled), ..MembershipChange::default() };
            profile = orgs::change_membership(engine, &admin, &id, change).await?;
        }
        let message = match disabled {
            true if is_owner || !orgs::are_several(engine).await? => "The user is disabled.".to_owned(),
            true => format!("Their membership of {} is disabled.", organization.name),
            false => outcomes::of_enabling(&profile, &organization),
        };
        Next::with_notice(&ctx, message, user_page(&id, &org)).await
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
    act(|ctx| async move {
        let id = base::ids::UserId::from(id);
        let user = ctx.user().await?;
        let (display_name, owner) =
            (ctx.form.changed("display_name", display_name.as_str()), ctx.form.changed("owner", owner));
        let change = UserChange { display_name, owner, disabled: None };
        users::change(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &id, change).await?;
        let has_stepped_down = id == user.account().id && owner == Some(false);
        Next::with_notice(
            &ctx,
            "The account is saved.",
            if has_stepped_down { "/".to_owned() } else { user_page(&id, &org) },
        )
        .await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "remove-member")]
pub async fn remove_member(id: String, org: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let id = base::ids::UserId::from(id);
        let user = ctx.user().await?;
        let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
        let of_org = naming("of", name_among_several(&ctx.engine, &admin).await?.as_deref());
        let more = match orgs::remove_member(&ctx.engine, &admin, &id).await? {
            true => " They had no access, so their account is now disabled. Only an owner can enable it.",
            false => "",
        };
        let message = format!("They are no longer a member{of_org}.{more}");
        Next::with_notice(&ctx, message, format!("/admin/users?org={}", query_value(&org))).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-user")]
pub async fn delete_user(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let id = base::ids::UserId::from(id);
        let user = ctx.user().await?;
        users::delete(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &id).await?;
        let org = ctx.query("org").unwrap_or_default();
        Next::with_notice(&ctx, "The user is deleted.", format!("/admin/users?org={}", query_value(&org))).await
    })
    .await
}
