use base::{
    Refusal,
    clock::Timestamp,
    paging::{self, ListQuery},
};
use leptos::{prelude::*, server_fn::ServerFn};
use machines::api_keys::{self, ApiKey};

use super::actions::{AddApiKey, DeleteApiKey, NEW_KEY};
use crate::{
    account::page::AccountFrame,
    ui::{
        BackLink, Card, Command, Glyph, Icon, Moment, NextPage, Panel, Row, Rows, When,
        choices::{Select, fixed},
        form::{AreYouSure, Field, Form, Kind, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

const KEYS_PER_PAGE: u32 = 25;

pub async fn list(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    let page = match ctx.query("revoke") {
        Some(id) => {
            let keys = api_keys::list(engine, &user, &ListQuery::default().whole_by_default()).await?.items;
            Page::new(
                "Revoke an API key",
                keys.into_iter().find(|key| key.id == id).ok_or(Refusal::NoSuchKey)?,
                revoke_view,
            )
        }
        None => {
            let keys = api_keys::list(engine, &user, &ListQuery::new(None, KEYS_PER_PAGE, ctx.query("cursor"))).await?;
            Page::new("API keys", (keys, engine.now()), list_view)
        }
    };
    Ok(page.under(Section::Account, &user))
}

fn list_view((keys, now): (paging::Page<ApiKey>, Timestamp)) -> impl IntoView {
    let rows: Vec<_> = keys.items.into_iter().map(|key| key_row(key, now)).collect();
    view! {
        <AccountFrame tab="/account/keys">
            <Panel title="API keys" lead="A key tells services who is calling. It cannot change your account.">
                <Rows label="API keys" rows empty="You have no keys yet. Make one for each script or service." />
                <div class="panel-foot"><a class="button" href="/account/keys/new"><Icon glyph=Glyph::Plus />"Make a key"</a></div>
            </Panel>
            <NextPage path="/account/keys" cursor=keys.next_cursor />
        </AccountFrame>
    }
}

fn key_row(key: ApiKey, now: Timestamp) -> AnyView {
    let (href, label) = (format!("/account/keys?revoke={}", key.id), format!("Revoke {}", key.name));
    let has_expired = key.expires_at.is_some_and(|at| at <= now);
    let last_use = key
        .last_used_at
        .map_or("Never used".into_any(), |at| view! { "Last used "<When moment=Moment::ago(at, now) /> }.into_any());
    let expiry =
        key.expires_at.filter(|_| !has_expired).map(|at| view! { " · Expires "<When moment=Moment::date(at) /> });
    let detail = move || view! { "Made "<When moment=Moment::ago(key.created_at, now) />" · "{last_use}{expiry} };
    view! {
        <Row glyph=Glyph::Key title=key.name detail>
            {has_expired.then(|| view! { <span class="badge caution">"Expired"</span> })}
            <a class="button small danger" href=href aria-label=label>"Revoke"</a>
        </Row>
    }
    .into_any()
}

fn revoke_view(ApiKey { id, name, .. }: ApiKey) -> impl IntoView {
    let lead = "Whatever uses this key will lose access at once.";
    view! { <AreYouSure title=format!("Revoke {name}?") lead action=DeleteApiKey::PATH id label="Revoke key" back="/account/keys" /> }
}

pub async fn new(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let page = match ctx.take_flash(NEW_KEY).await? {
        Some(key) => Page::new("Copy your API key", key, made_view),
        None => {
            user.recently_authenticated()?;
            Page::new("Make an API key", (), new_view)
        }
    };
    Ok(page.under(Section::Account, &user))
}

fn new_view((): ()) -> impl IntoView {
    let lifetimes = fixed(&[("30", "In 30 days"), ("90", "In 90 days"), ("365", "In a year"), ("0", "Never")]);
    view! {
        <BackLink href="/account/keys" label="API keys" />
        <Card title="Make an API key" lead="It never has more access than you do." glyph=Glyph::Key>
            <Form action=AddApiKey::PATH>
                <Field name="name" label="Name" placeholder="Nightly backup" autofocus=true />
                <Select name="lifetime" label="Expires" choices=lifetimes chosen="365" />
                <Field name="rate_limit" label="Requests a minute" kind=Kind::Number optional=true hint="Left empty, the server's own limit applies." />
                <Submit label="Make key" />
            </Form>
        </Card>
    }
}

fn made_view(key: String) -> impl IntoView {
    view! {
        <Card title="Copy your API key" lead="Send it as a bearer token. It is not shown again." glyph=Glyph::Key>
            <Command text=key />
            <a class="button primary wide" href="/account/keys">"Done"</a>
        </Card>
    }
}
