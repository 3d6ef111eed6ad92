//! What one site asks of its machines, and deleting it.

use identity::access::Attempt;
use leptos::{prelude::*, server_fn::ServerFn};
use machines::sites::{self, Site};

use super::actions::{ChangeSite, DeleteSite, sites_page};
use crate::{
    ui::{
        BackLink, Card, Glyph,
        choices::{Checkbox, Select, fixed},
        counted,
        form::{AreYouSure, Field, Form, Hidden, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    show(ctx, "Site settings", settings_view).await
}

pub async fn delete(ctx: RequestContext) -> PageResult {
    show(ctx, "Delete a site", delete_view).await
}

async fn show(ctx: RequestContext, title: &'static str, view: fn(Site) -> AnyView) -> PageResult {
    let user = ctx.user().await?;
    let id = ctx.query("id").unwrap_or_default();
    let admin = sites::admin_of(&ctx.engine, &user, &id, Attempt::UseAdminArea).await?;
    let site = sites::administered(&ctx.engine, &admin, &id).await?;
    Ok(Page::new(title, site, view).under(Section::Sites, &user))
}

fn settings_view(Site { id, name, org, require_key_binding, token_lifetime, .. }: Site) -> AnyView {
    let seconds = token_lifetime.unwrap_or(0).unsigned_abs();
    let mut lifetimes = fixed(&[
        ("0", "Never"),
        ("86400", "After a day"),
        ("2592000", "After 30 days"),
        ("7776000", "After 90 days"),
        ("31536000", "After a year"),
    ]);
    // The API can set any.
    if lifetimes.iter().all(|(value, _)| *value != seconds.to_string()) {
        lifetimes.push((seconds.to_string(), format!("After {}", counted(seconds, "second"))));
    }
    let (title, delete) = (name.clone(), format!("/admin/site/delete?id={id}"));
    view! {
        <BackLink href=sites_page(&org) label="Sites" />
        <Card title=title glyph=Glyph::Pin>
            <Form action=ChangeSite::PATH edits=true>
                <Hidden name="id" value=id />
                <Field name="name" label="Site name" value=name />
                <Select name="token_lifetime" label="New tokens expire" choices=lifetimes chosen=seconds.to_string() />
                <Checkbox
                    name="require_key_binding"
                    label="Require key binding"
                    hint="A copied token is then of no use. Machines that were paired without a key are refused until they pair again."
                    checked=require_key_binding
                />
                <Submit label="Save" />
            </Form>
            <div class="form danger-zone"><a class="button danger wide" href=delete>"Delete site"</a></div>
        </Card>
    }
    .into_any()
}

fn delete_view(Site { id, name, org, .. }: Site) -> AnyView {
    let lead = "Every machine on it will lose access at once. This cannot be undone.";
    view! { <AreYouSure title=format!("Delete {name}?") lead action=DeleteSite::PATH id label="Delete site" back=sites_page(&org) /> }.into_any()
}
