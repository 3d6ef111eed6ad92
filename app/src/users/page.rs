use base::{clock::Timestamp, paging};
use identity::{
    access,
    users::{self, Profile},
};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{return_url::query_value, roles::Role};

use super::actions::{InviteUser, user_page};
use crate::{
    components::{
        ChooseFirst, Scope, SearchBar, Span, naming,
        site_picker::{SiteCheckboxes, SitePicker},
    },
    ui::{
        Glyph, Icon, Moment, NextPage, PageHead, Panel, Row, Rows, When,
        choices::Select,
        form::{Field, Form, Hidden, Kind, MoreFields, Submit},
    },
    web::{IMPORT_PAGE, Page, PageResult, RequestContext, Section},
};

const PATH: &str = "/admin/users";

#[derive(Clone)]
struct Model {
    scope: Scope,
    users: paging::Page<Profile>,
    sites: SitePicker,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    let admin = access::as_admin(engine, &user).await?;
    let scope = Scope::spanning(Span::OneOrAll, &ctx, &admin).await?;
    let users =
        users::list(engine, &access::as_admin_within(engine, &user, scope.filter()).await?, &scope.query).await?;
    let sites = SitePicker::load(&ctx, &user, "sites", Some(&scope.org), Vec::new()).await?;
    Ok(Page::new("Users", Model { scope, users, sites, now: engine.now() }, users_view).under(Section::Users, &user))
}

fn users_view(Model { scope, users, sites, now }: Model) -> impl IntoView {
    let rows = users.items.into_iter().map(|profile| user_row(profile, &scope, now)).collect();
    let (this_list, org_field, switcher) =
        (scope.list(PATH), scope.hidden_field(), scope.switcher(PATH, &scope.search()));
    let of_org = scope.filter().map(|org| format!("?org={}", query_value(org))).unwrap_or_default();
    let (import, export) = (format!("{IMPORT_PAGE}{of_org}"), format!("/api/v1/export/users{of_org}"));
    let transfer = (scope.viewer == Role::Owner).then(|| {
        view! {
            <div class="actions">
                <a class="button" href=import>"Import"</a>
                <a class="button" href=export><Icon glyph=Glyph::Download />"Export CSV"</a>
            </div>
        }
    });
    let empty = match scope.filter().is_some() && scope.orgs.len() > 1 {
        _ if !scope.query.is_search() => "Nobody is here yet. Invite someone, or import them.",
        true => "Nobody here matches. Try a shorter search or all organizations, or invite them.",
        false => "Nobody matches. Try a shorter search, or invite them.",
    };
    let search = scope.query.q.clone();
    view! {
        <PageHead title="Users" lead="The people who can sign in.">{transfer}</PageHead>
        {switcher}
        <div class="with-side">
            <div>
                <div class="panel">
                    <SearchBar placeholder="Name or email" search>{org_field}</SearchBar>
                    <Rows label="Users" rows empty />
                </div>
                <NextPage path=this_list cursor=users.next_cursor />
            </div>
            <Invite scope sites />
        </div>
    }
}

#[component]
fn Invite(scope: Scope, sites: SitePicker) -> impl IntoView {
    let lead = "They get a mail, and you get a link to pass on.";
    if scope.is_all {
        return view! { <Panel title="Invite someone" lead><ChooseFirst /></Panel> }.into_any();
    }
    let title = format!("Invite someone{}", naming("to", scope.name.as_deref()));
    let Scope { org, viewer, .. } = scope;
    view! {
        <Panel title lead>
            <Form action=InviteUser::PATH class="panel-body">
                <Hidden name="org" value=org />
                <Field name="email" label="Email" kind=Kind::OthersEmail />
                <MembershipFields highest=viewer sites role=Role::Member />
                <MoreFields label="More options">
                    <Field name="username" label="Username" kind=Kind::Literal optional=true />
                    <Field name="password" label="Password" kind=Kind::Secret optional=true hint="With one, they can sign in at once, and get no link." />
                </MoreFields>
                <Submit label="Invite" />
            </Form>
        </Panel>
    }
    .into_any()
}

#[component]
pub fn MembershipFields(highest: Role, sites: SitePicker, role: Role) -> impl IntoView {
    let roles = [Role::Member, Role::Admin, Role::Owner].into_iter().filter(|role| *role <= highest);
    let roles = roles.map(|role| (role.as_str().to_owned(), role.label().to_owned())).collect();
    view! {
        <Select name="role" label="Role" choices=roles chosen=role.as_str() />
        <SiteCheckboxes picker=sites label="Sites" hint="Where a member can pair machines. An admin has them all." />
    }
}

pub fn name_of(profile: &Profile) -> String {
    profile.display_name.as_ref().or(profile.email.as_ref()).or(profile.username.as_ref()).cloned().unwrap_or_default()
}

pub fn is_disabled(profile: &Profile, org: &str) -> bool {
    profile.disabled || profile.memberships.iter().any(|membership| membership.org == org && membership.disabled)
}

pub fn role_in(profile: &Profile, org: &str) -> Role {
    let membership = profile.memberships.iter().find(|membership| membership.org == org && !profile.owner);
    membership.map_or(profile.role, |membership| membership.role)
}

pub fn last_sign_in(at: Option<Timestamp>, now: Timestamp) -> AnyView {
    at.map_or_else(|| "never".into_any(), |at| view! { <When moment=Moment::ago(at, now) /> }.into_any())
}

fn user_row(profile: Profile, scope: &Scope, now: Timestamp) -> AnyView {
    let membership = profile.memberships.iter().find(|membership| membership.org == scope.org);
    let org = membership.or(profile.memberships.first()).map_or(&scope.org, |membership| &membership.org);
    let (name, href, is_disabled) = (name_of(&profile), user_page(&profile.id, org), is_disabled(&profile, org));
    let role = if scope.is_all { profile.role } else { role_in(&profile, org) };
    let orgs = profile.memberships.iter().filter(|_| scope.is_all);
    let orgs: String = orgs.map(|membership| format!(" · {}", scope.name_of(&membership.org))).collect();
    let label = format!("Manage {name}");
    let email = profile.email.filter(|email| *email != name).map(|email| view! { <span class="line">{email}</span> });
    let detail =
        move || view! { {email}{role.label()}{orgs}" · Last sign-in: "{last_sign_in(profile.last_sign_in_at, now)} };
    view! {
        <Row glyph=Glyph::Person title=name detail>
            {is_disabled.then(|| view! { <span class="badge caution">"Disabled"</span> })}
            <a class="button small" href=href aria-label=label>"Manage"</a>
        </Row>
    }
    .into_any()
}
