//! Taking one's data away, and deleting it.

use leptos::{prelude::*, server_fn::ServerFn};

use super::actions::DeleteAccount;
use crate::{
    ui::{
        BackLink, Card, Glyph, Icon,
        form::{Form, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn export(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    user.recently_authenticated()?;
    Ok(Page::new("Export your data", (), export_view).under(Section::Account, &user))
}

fn export_view((): ()) -> impl IntoView {
    view! {
        <BackLink href="/account" label="Account" />
        <Card
            title="Export your data"
            lead="One JSON file with your profile, sign-in methods, sessions and activity. It holds no passwords, codes or tokens."
            glyph=Glyph::Download
        >
            <a class="button primary wide" href="/api/v1/account/export"><Icon glyph=Glyph::Download />"Download"</a>
        </Card>
    }
}

pub async fn delete(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let name = user.recently_authenticated()?.account().sign_in_name().to_owned();
    Ok(Page::new("Delete your account", name, delete_view).under(Section::Account, &user))
}

fn delete_view(name: String) -> impl IntoView {
    let lead = format!(
        "{name} will be signed out everywhere, and cannot be brought back. Machines that you paired stay paired. \
         What you did to other people, sites and services keeps your name in the audit log, until those entries \
         expire. Entries about your own account lose your name and email, and keep the network address."
    );
    view! {
        <BackLink href="/account" label="Account" />
        <Card title="Delete your account?" lead=lead glyph=Glyph::Warning>
            <Form action=DeleteAccount::PATH>
                <Submit label="Delete my account" style="danger solid wide" />
                <a class="button quiet wide" href="/account">"Keep it"</a>
            </Form>
        </Card>
    }
}
