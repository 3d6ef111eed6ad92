use base::{Refusal, clock::Timestamp};
use identity::{
    access,
    users::{self, Profile},
};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{return_url::query_value, roles::Role};

use super::{
    actions::*,
    page::{MembershipFields, is_disabled, last_sign_in, name_of, role_in},
};
use crate::{
    components::{Scope, naming, site_picker::SitePicker},
    ui::{
        BackLink, Command, Glyph, Moment, PageHead, Panel, Row, When,
        choices::Checkbox,
        form::{AreYouSure, Field, Form, Hidden, Submit},
    },
    web::{Page, PageError, PageResult, RequestContext, Section},
};

#[derive(Clone)]
struct Model {
    scope: Scope,
    profile: Profile,
    sites: SitePicker,
    invite_url: Option<String>,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let admin = access::as_admin(&ctx.engine, &user).await?;
    let profile = users::get(&ctx.engine, &admin, &ctx.query("id").unwrap_or_default().into()).await?;
    let scope = Scope::load(&ctx, &admin).await?;
    let sites = match (profile.memberships.iter().find(|it| it.org == scope.org), profile.memberships.first()) {
        (Some(here), _) => here.sites.clone(),
        (None, Some(other)) if ctx.query("org").is_none() => {
            return Err(PageError::go_to(user_page(&profile.id, &other.org)));
        }
        (None, _) => Vec::new(),
    };
    let sites = SitePicker::load(&ctx, &user, "sites", Some(&scope.org), sites).await?;
    let invited: Option<(String, Option<String>)> = ctx.take_flash(INVITE_URL_KEY).await?;
    let invite_url = invited.filter(|(id, _)| *id == profile.id).and_then(|(_, url)| url);
    let model = Model { scope, profile, sites, invite_url, now: ctx.engine.now() };
    Ok(Page::new("User", model, user_view).under(Section::Users, &user))
}

fn user_view(Model { scope, profile, sites, invite_url, now }: Model) -> impl IntoView {
    let whose = StoredValue::new((profile.id.clone(), scope.org.clone()));
    let whose = move || {
        whose.with_value(|(id, org)| view! { <Hidden name="id" value=id /><Hidden name="org" value=org /> }.into_any())
    };
    let invitation = invite_url.map(|text| {
        view! {
            <Panel title="Invitation" lead="Or pass this link on yourself. It works once, for 7 days, and is not shown again.">
                <div class="panel-body"><Command text /></div>
            </Panel>
        }
    });
    let membership =
        profile.memberships.iter().find(|membership| membership.org == scope.org && !profile.owner).cloned();
    let is_member = membership.is_some();
    let title = format!("Role and sites{}", naming("in", scope.name.as_deref()));
    let membership = membership.map(|membership| {
        view! {
            <Panel title lead="A change takes effect at once.">
                <Form action=ChangeMembership::PATH class="panel-body" edits=true>
                    {whose()}
                    <MembershipFields highest=Role::Admin sites role=membership.role />
                    <Submit label="Save" style="" />
                </Form>
            </Panel>
        }
    });
    let (name, is_owner) = (profile.display_name.clone().unwrap_or_default(), profile.owner);
    let account = (scope.viewer == Role::Owner).then(|| {
        view! {
            <Panel title="Account" lead="Only owners can change this.">
                <Form action=ChangeUser::PATH class="panel-body" edits=true>
                    {whose()}
                    <Field name="display_name" label="Name" value=name optional=true />
                    <Checkbox name="owner" label="Owner" checked=is_owner hint="An owner can do everything on this server." />
                    <Submit label="Save account" style="" />
                </Form>
            </Panel>
        }
    });
    let access = (profile.role <= scope.viewer).then(|| access_panel(&profile, &scope, is_member, whose));
    let activity = format!(
        "/admin/audit?q={}",
        query_value(profile.email.as_ref().or(profile.username.as_ref()).map_or("", String::as_str))
    );
    let role = role_in(&profile, &scope.org).label();
    let lead = format!("{role}{}", naming("of", scope.name.as_deref().filter(|_| is_member)));
    let orgs = scope.name.is_some().then(|| organizations(&profile, &scope));
    view! {
        <div class="narrow">
            <BackLink href=format!("/admin/users?org={}", query_value(&scope.org)) label="Users" />
            <PageHead title=name_of(&profile) lead><a class="button" href=activity>"Activity"</a></PageHead>
            {invitation}
            <Facts profile orgs now />
            {membership}
            {account}
            {access}
        </div>
    }
}

/// Each leads to this page as it is for that organization.
fn organizations(profile: &Profile, scope: &Scope) -> AnyView {
    let link = |(index, org): (usize, &String)| {
        let (comma, href, name) = ((index > 0).then_some(", "), user_page(&profile.id, org), scope.name_of(org));
        view! { {comma}<a href=href>{name}</a> }.into_any()
    };
    let links: Vec<_> = profile.memberships.iter().map(|membership| &membership.org).enumerate().map(link).collect();
    if links.is_empty() { "None".into_any() } else { links.into_any() }
}

#[component]
fn Facts(profile: Profile, orgs: Option<AnyView>, now: Timestamp) -> impl IntoView {
    let email =
        profile.email.map(|email| if profile.email_verified { email } else { format!("{email} (not verified)") });
    let or_none = |text: Option<String>| text.unwrap_or_else(|| "None".to_owned());
    view! {
        <dl class="panel settings">
            <div><dt>"Email"</dt><dd>{or_none(email)}</dd></div>
            <div><dt>"Username"</dt><dd>{or_none(profile.username)}</dd></div>
            {orgs.map(|orgs| view! { <div><dt>"Organizations"</dt><dd>{orgs}</dd></div> })}
            <div><dt>"Second factor"</dt><dd>{if profile.second_factor { "Yes" } else { "No" }}</dd></div>
            <div><dt>"Added"</dt><dd><When moment=Moment::ago(profile.created_at, now) /></dd></div>
            <div><dt>"Last sign-in"</dt><dd>{last_sign_in(profile.last_sign_in_at, now)}</dd></div>
        </dl>
    }
}

fn access_panel(
    profile: &Profile,
    scope: &Scope,
    is_member: bool,
    whose: impl Fn() -> AnyView + Copy + Send + Sync + 'static,
) -> AnyView {
    let is_disabled = is_disabled(profile, &scope.org);
    let may_change = scope.viewer == Role::Owner || !profile.disabled;
    // An admin disables only the membership.
    let reach = naming("to", scope.name.as_deref().filter(|_| scope.viewer != Role::Owner));
    let (title, effect, label, style) = match is_disabled {
        true if may_change => ("Disabled", "They can be let in again.".to_owned(), "Enable", "small"),
        true => ("Disabled", Refusal::OnlyOwnerEnables.message().to_string(), "Enable", "small"),
        false => (
            "Active",
            format!("Disabling ends their access{reach} at once. Nothing is deleted."),
            "Disable",
            "small danger",
        ),
    };
    let change = may_change.then(|| {
        view! { <Form action=SetDisabled::PATH>{whose()}<Hidden name="disabled" value=(!is_disabled).to_string() /><Submit label style /></Form> }
    });
    let membership = format!("Membership{}", naming("of", scope.name.as_deref()));
    let removal = match is_disabled {
        true => {
            "Removing it lets them back in nowhere. If it is their last, their account stays disabled until an owner enables it."
        }
        false => "Without it they lose its sites and services, and keep their account.",
    };
    let remove = is_member.then(|| {
        view! {
            <Row glyph=Glyph::SignOut title=membership detail=move || removal>
                <Form action=RemoveMember::PATH>{whose()}<Submit label="Remove" style="small danger" /></Form>
            </Row>
        }
    });
    let href = format!("/admin/user/delete?id={}&org={}", profile.id, query_value(&scope.org));
    let delete = (scope.viewer == Role::Owner).then(|| {
        view! { <Row glyph=Glyph::Cross title="Delete account" detail=|| "This cannot be undone."><a class="button small danger" href=href>"Delete"</a></Row> }
    });
    view! {
        <Panel title="Access" lead="Ways to end it, from the mildest.">
            <ul class="rows">
                <Row glyph=Glyph::Lock title detail=move || effect>{change}</Row>
                {remove}
                {delete}
            </ul>
        </Panel>
    }
    .into_any()
}

pub async fn delete(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    access::as_owner(engine, &user).await?;
    let profile =
        users::get(engine, &access::as_admin(engine, &user).await?, &ctx.query("id").unwrap_or_default().into())
            .await?;
    let question = |(profile, back): (Profile, String)| {
        let (title, lead) = (
            format!("Delete {}?", name_of(&profile)),
            "They are signed out everywhere. Machines that they paired stay paired. What they did to other people, \
             sites and services keeps their name in the audit log, until those entries expire. Entries about their own \
             account lose their name and email, and keep the network address.",
        );
        view! { <AreYouSure title lead action=DeleteUser::PATH id=profile.id label="Delete user" back /> }
    };
    let back = user_page(&profile.id, &ctx.query("org").unwrap_or_default());
    Ok(Page::new("Delete a user", (profile, back), question).under(Section::Users, &user))
}
