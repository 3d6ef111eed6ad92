use base::{Refusal, clock::Timestamp};
use identity::passkeys::{self, DeviceType, Passkey};
use leptos::{prelude::*, server_fn::ServerFn};

use super::actions::{RemovePasskey, RenamePasskey};
use crate::{
    ui::{
        BackLink, Card, Glyph, Moment, When,
        form::{Field, Form, Hidden, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let id = ctx.query("id").unwrap_or_default();
    let passkeys = passkeys::list(&ctx.engine, &user).await?;
    let passkey = passkeys.into_iter().find(|passkey| passkey.id == id).ok_or(Refusal::NoSuchPasskey)?;
    Ok(Page::new("Edit passkey", (passkey, ctx.engine.now()), edit_view).under(Section::Account, &user))
}

fn edit_view((passkey, now): (Passkey, Timestamp)) -> impl IntoView {
    let (id, id_to_remove, name) = (passkey.id.clone(), passkey.id.clone(), passkey.name.clone());
    view! {
        <BackLink href="/account" label="Account" />
        <Card title="Edit passkey" glyph=Glyph::Key>
            <p class="lead centred close-up"><PasskeyFacts passkey now /></p>
            <Form action=RenamePasskey::PATH edits=true>
                <Hidden name="id" value=id />
                <Field name="name" label="Name" value=name hint="Something that tells you where it is kept." />
                <Submit label="Save name" />
            </Form>
            <Form action=RemovePasskey::PATH class="danger-zone">
                <Hidden name="id" value=id_to_remove />
                <p>"Once it is removed, this passkey can no longer sign in to your account."</p>
                <Submit label="Remove passkey" style="danger wide" />
            </Form>
        </Card>
    }
}

#[component]
pub fn PasskeyFacts(passkey: Passkey, now: Timestamp) -> impl IntoView {
    let kind = match passkey.device_type {
        DeviceType::MultiDevice => "Synced",
        DeviceType::SingleDevice => "On one device",
    };
    let last_use = match passkey.last_used_at {
        Some(at) => view! { "Last used "<When moment=Moment::ago(at, now) /> }.into_any(),
        None => "Never used".into_any(),
    };
    view! { {kind}" · Added "<When moment=Moment::ago(passkey.created_at, now) />" · "{last_use} }.into_any()
}
