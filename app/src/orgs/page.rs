use federation::providers::{self, ProviderSummary};
use identity::{
    access::{self, Attempt},
    orgs::{self, DEFAULT_ORG, Organization, Status},
};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{risk::RiskMode, roles::Role};

use super::{actions::*, branding::BrandingPanel};
use crate::{
    components::Scope,
    providers::settings::Providers,
    ui::{
        BackLink, Glyph, PageHead, Panel, Row,
        choices::Checkbox,
        form::{Field, Form, Hidden, Kind, RowAction, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

#[derive(Clone)]
struct Model {
    org: Organization,
    providers: Vec<ProviderSummary>,
    is_owner: bool,
    is_one_of_several: bool,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    let admin = access::as_admin(engine, &user).await?;
    let slug = Scope::load(&ctx, &admin).await?.org;
    let admin = access::as_admin_of(engine, &user, &slug, Attempt::UseAdminArea).await?;
    let model = Model {
        org: orgs::get(engine, &admin).await?,
        providers: providers::of_organization(engine, &admin).await?,
        is_owner: user.account().role == Role::Owner,
        is_one_of_several: orgs::are_several(engine).await?,
    };
    Ok(Page::new("Policies", model, org_view).under(Section::Organizations, &user))
}

fn org_view(Model { org, providers, is_owner, is_one_of_several }: Model) -> impl IntoView {
    let title = if is_one_of_several { org.name.clone() } else { "Policies".to_owned() };
    // Alone, an organization has the instance's mail server and providers, unless the API has given it others.
    let shows_own = is_one_of_several || org.has_smtp || !providers.is_empty();
    let own = shows_own.then(|| view! { <MailServer org=org.slug.clone() is_set=org.has_smtp /><Providers providers org=Some(org.slug.clone()) /> });
    let standing = (is_owner && (is_one_of_several || org.status == Status::Suspended))
        .then(|| view! { <Standing org=org.clone() /> });
    let branding = view! { <BrandingPanel org=org.slug.clone() branding=org.branding.clone().unwrap_or_default() /> };
    view! {
        {is_one_of_several.then(|| view! { <BackLink href="/admin/orgs" label="Organizations" /> })}
        <PageHead title lead="What is asked of members, and how signing in looks." />
        <div class="with-side">
            <div class="stack"><Policies org is_one_of_several />{own}</div>
            <div class="stack">{branding}{standing}</div>
        </div>
    }
}

#[component]
fn Policies(org: Organization, is_one_of_several: bool) -> impl IntoView {
    let Organization { slug, name, require_mfa, open_signup, risk, .. } = org;
    let name = move || view! { <Field name="name" label="Name" value=name /> };
    view! {
        <Panel title="Signing in" lead="These take effect at once.">
            <Form action=ChangePolicies::PATH class="panel-body" edits=true>
                <Hidden name="org" value=slug />
                {is_one_of_several.then(name)}
                <Checkbox name="require_mfa" label="Require a second factor" checked=require_mfa
                    hint="A member without a passkey or an authenticator app can do nothing but add one." />
                <Checkbox name="open_signup" label="Let people who register join" checked=open_signup
                    hint="It counts only while the server's registration is open." />
                <Checkbox name="enforce_risk" label="Act on risk scores" checked={risk.mode == RiskMode::Enforce}
                    hint="A new device scores 20, a busy address 30 and impossible travel 50. Left off, scores are only logged." />
                <div class="pair">
                    <Field name="mfa_threshold" label="Ask for a second factor from" kind=Kind::Number value=risk.mfa_threshold.to_string() />
                    <Field name="block_threshold" label="Refuse from" kind=Kind::Number value=risk.block_threshold.to_string() />
                </div>
                <Submit label="Save policies" style="primary" />
            </Form>
        </Panel>
    }
}

#[component]
fn MailServer(org: String, is_set: bool) -> impl IntoView {
    let (test, remove) = (org.clone(), org.clone());
    let current = is_set.then(|| {
        view! {
            <ul class="rows ruled">
                <Row glyph=Glyph::Mail title="A server is set" detail=|| "Its address is not shown again.">
                    <div class="actions">
                        <RowAction action=TestMailServer::PATH id=test label="Test" subject="the mail server".to_owned() />
                        <RowAction action=RemoveMailServer::PATH id=remove label="Remove" subject="the mail server".to_owned() />
                    </div>
                </Row>
            </ul>
        }
    });
    view! {
        <Panel title="Own mail server" lead="For members who belong to no other organization, and are not owners.">
            {current}
            <Form action=SetMailServer::PATH class="panel-body">
                <Hidden name="org" value=org />
                <Field name="url" label="SMTP URL" kind=Kind::Secret hint="As in smtps://user:password@mail.example.com:465." />
                <Field name="from" label="Sender" kind=Kind::Literal placeholder="id@example.com" />
                <Submit label="Save mail server" style="" />
            </Form>
        </Panel>
    }
}

#[component]
fn Standing(org: Organization) -> impl IntoView {
    let Organization { slug, status, allow_private_addresses, .. } = org;
    let delete = (slug != DEFAULT_ORG).then(|| {
        view! { <div class="panel-foot"><a class="button small danger" href=format!("/admin/org/delete?org={slug}")>"Delete organization"</a></div> }
    });
    view! {
        <Panel title="Standing" lead="Only owners can change this.">
            <Form action=ChangeStanding::PATH class="panel-body" edits=true>
                <Hidden name="org" value=slug />
                <Checkbox name="suspended" label="Suspended" checked={status == Status::Suspended}
                    hint="Its members and machines lose access at once. Nothing is deleted." />
                <Checkbox name="allow_private_addresses" label="Allow private addresses" checked=allow_private_addresses
                    hint="Its admins can then have this server call hosts on your own network." />
                <Submit label="Save standing" style="" />
            </Form>
            {delete}
        </Panel>
    }
}
