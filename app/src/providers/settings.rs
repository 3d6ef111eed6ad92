//! Setting providers up, for the instance or for one organization.

use engine::policies::{self, OrganizationChange};
use federation::providers::{self, Intent, Kind as ProviderKind, ProviderConfig, ProviderSummary};
use identity::access::{self, Attempt};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{names::non_blank, return_url::query_value};

use crate::{
    action::{Next, Problem},
    components::org_page,
    ui::{
        BackLink, Card, Copyable, Glyph, Icon, Panel, Row, Rows,
        choices::Checkbox,
        form::{Field, Form, Hidden, Kind, MoreFields, Submit},
    },
    web::{Page, PageResult, RequestContext, Section, act},
};

/// What a form calls a provider: its organization, which is empty for the instance, and its name.
fn split(id: &str) -> (Option<&str>, &str) {
    let (org, name) = id.split_once('/').unwrap_or_default();
    (non_blank(Some(org)), name)
}

fn list_page(org: Option<&str>) -> String {
    org.map_or("/admin/settings".to_owned(), org_page)
}

async fn listed(ctx: &RequestContext, org: Option<&str>) -> base::Result<Vec<ProviderSummary>> {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    match org {
        Some(org) => {
            providers::of_organization(engine, &access::as_admin_of(engine, &user, org, Attempt::UseAdminArea).await?)
                .await
        }
        None => access::as_owner(engine, &user).await.and(providers::offered(engine, None).await),
    }
}

async fn store(
    ctx: &RequestContext,
    org: Option<&str>,
    name: &str,
    config: Option<ProviderConfig>,
) -> base::Result<()> {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    let Some(org) = org else {
        return providers::set(engine, &access::as_owner(engine, &user).await?, name, config).await.map(drop);
    };
    let change = OrganizationChange { providers: Some([(name.to_owned(), config)].into()), ..Default::default() };
    let admin = access::as_admin_of(engine, &user, org, Attempt::ChangeOrganization).await?;
    policies::change_organization(engine, &admin, change).await.map(drop)
}

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Details {
    client_id: String,
    client_secret: String,
    label: Option<String>,
    issuer: Option<String>,
    api_url: Option<String>,
}

#[server(prefix = "/fn", endpoint = "save-provider")]
pub async fn save_provider(
    org: Option<String>,
    name: String,
    #[server(flatten)] details: Details,
    trust_email: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (org, name) = (non_blank(org.as_deref()), name.trim().to_lowercase());
        let given = |text: Option<String>| non_blank(text.as_deref()).map(|text| text.trim().to_owned());
        let Details { client_id, client_secret, label, issuer, api_url } = details;
        let (issuer, api_url, trust_email) = (given(issuer), given(api_url), trust_email.is_some());
        let fields = ["client_id", "label", "issuer", "api_url", "trust_email"];
        let intent = match ctx.form.shown("client_id") {
            Some(_) => Intent::Change(fields.into_iter().filter(|field| ctx.form.is_changed(field)).collect()),
            None => Intent::Add,
        };
        store(
            &ctx,
            org,
            &name,
            Some(ProviderConfig { kind: None, client_id, client_secret, label, issuer, api_url, trust_email, intent }),
        )
        .await?;
        Next::with_notice(&ctx, "The provider is saved. Register its redirect URI there.", provider_page(org, &name))
            .await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "remove-provider")]
pub async fn remove_provider(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (org, name) = split(&id);
        store(&ctx, org, name, None).await?;
        Next::with_notice(&ctx, "The provider is removed.", list_page(org)).await
    })
    .await
}

fn provider_page(org: Option<&str>, name: &str) -> String {
    format!("/admin/provider?org={}&name={}", query_value(org.unwrap_or_default()), query_value(name))
}

#[component]
pub fn Providers(providers: Vec<ProviderSummary>, org: Option<String>) -> impl IntoView {
    let row = |ProviderSummary { name, org, label, issuer, .. }| {
        let (href, edit) = (provider_page(org.as_deref(), &name), format!("Edit {label}"));
        view! { <Row glyph=Glyph::Person title=label detail=move || issuer><a class="button small" href=href aria-label=edit>"Edit"</a></Row> }.into_any()
    };
    let (title, lead) = match org {
        Some(_) => ("Own providers", "They take the place of the instance's with the same name."),
        None => ("Sign-in providers", "GitHub, Google, Microsoft or any OpenID provider."),
    };
    let (rows, add) = (providers.into_iter().map(row).collect(), provider_page(org.as_deref(), ""));
    view! {
        <Panel title lead>
            <Rows label="Providers" rows empty="None yet. Add one, and its button appears on the sign-in page." />
            <div class="panel-foot"><a class="button small" href=add><Icon glyph=Glyph::Plus />"Add a provider"</a></div>
        </Panel>
    }
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let (user, org) = (ctx.user().await?, ctx.query("org"));
    let provider = listed(&ctx, org.as_deref())
        .await?
        .into_iter()
        .find(|provider| Some(&provider.name) == ctx.query("name").as_ref());
    let section = if org.is_some() { Section::Organizations } else { Section::Settings };
    Ok(Page::new("Provider", (org, provider), provider_view).under(section, &user))
}

fn provider_view((org, provider): (Option<String>, Option<ProviderSummary>)) -> impl IntoView {
    let text = |field: fn(&ProviderSummary) -> &String| provider.as_ref().map(field).cloned().unwrap_or_default();
    let (name, label, client_id, issuer) =
        (text(|it| &it.name), text(|it| &it.label), text(|it| &it.client_id), text(|it| &it.issuer));
    let api_url = provider.as_ref().and_then(|provider| provider.api_url.clone()).unwrap_or_default();
    let (is_new, is_trusted) = (provider.is_none(), provider.as_ref().is_some_and(|provider| provider.trust_email));
    let may_trust = org.is_none() && provider.as_ref().is_none_or(|provider| provider.kind == ProviderKind::Oidc);
    let issuer_hint = match is_new {
        true => "Required of an OpenID provider.",
        false => "With another issuer, the accounts that are linked now are signed out, and can no longer sign in.",
    };
    let (back, id) = (list_page(org.as_deref()), format!("{}/{name}", org.as_deref().unwrap_or_default()));
    let title = if is_new { "Add a provider".to_owned() } else { label.clone() };
    let name = move || {
        match is_new {
        true => view! { <Field name="name" label="Name" kind=Kind::Literal autofocus=true hint="github, google, microsoft, or any other word for an OpenID provider." /> }.into_any(),
        false => view! { <Hidden name="name" value=name /> }.into_any(),
    }
    };
    let trust = move || {
        view! { <Checkbox name="trust_email" label="Trust its verified emails" checked=is_trusted hint="It can then sign in to the account that has the same address." /> }
    };
    let remove = move || {
        view! {
            <Form action=RemoveProvider::PATH class="danger-zone">
                <Hidden name="id" value=id />
                <p>"Removing it unlinks every account, and signs out everyone who came in by it. People who have no other way in will need a recovery link."</p>
                <Submit label="Remove provider" style="danger wide" />
            </Form>
        }
    };
    view! {
        <BackLink href=back label="Back" />
        <Card title glyph=Glyph::Person>
            {provider.map(|provider| view! { <Copyable label="Redirect URI" text=provider.redirect_uri /> })}
            <Form action=SaveProvider::PATH edits=!is_new>
                <Hidden name="org" value=org.unwrap_or_default() />
                {name()}
                <Field name="client_id" label="Client ID" kind=Kind::Literal value=client_id />
                <Field name="client_secret" label="Client secret" kind=Kind::Secret hint="It is never shown, so each change asks for it." />
                <Field name="issuer" label="Issuer" kind=Kind::Literal value=issuer optional=true hint=issuer_hint />
                <MoreFields label="More options">
                    <Field name="label" label="Label on its button" value=label optional=true />
                    <Field name="api_url" label="GitHub's API" kind=Kind::Literal value=api_url optional=true />
                    {may_trust.then(trust)}
                </MoreFields>
                <Submit label="Save provider" />
            </Form>
            {(!is_new).then(remove)}
        </Card>
    }
}
