//! An organization's colour and logo.

use base64::prelude::*;
use engine::policies::OrganizationChange;
use identity::{
    access::{self, Attempt},
    orgs::{self, Branding},
};
use leptos::prelude::*;

use crate::{
    action::Next,
    ui::{
        Panel,
        choices::Checkbox,
        form::{Field, Form, Kind, Submit, UPLOAD_ACTION},
    },
    web::{RequestContext, Upload, nothing_changed},
};

pub const MAX_BYTES: usize = Branding::MAX_LOGO_BYTES;

pub async fn receive(
    ctx: RequestContext,
    Upload { mut fields, file, media_type, is_too_large }: Upload,
) -> base::Result<Next> {
    let (user, org) = (ctx.user().await?, fields.remove("org").unwrap_or_default());
    let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::UseAdminArea).await?;
    let before = orgs::get(&ctx.engine, &admin).await?.branding;
    if is_too_large {
        return Err(Branding::bad_logo().into());
    }
    if file.is_empty() && ctx.form.changes_nothing() {
        return nothing_changed(&ctx).await;
    }
    let Branding { color, logo } = before.unwrap_or_default();
    let kept = logo.filter(|_| !fields.contains_key("remove_logo"));
    let typed = rules::names::non_blank(fields.get("color").map(|color| color.trim())).map(str::to_owned);
    let branding = Branding {
        logo: (!file.is_empty()).then(|| format!("data:{media_type};base64,{}", BASE64_STANDARD.encode(file))).or(kept),
        color: ctx.form.changed("color", typed).unwrap_or(color),
    };
    let branding = Some(Some(branding).filter(|branding| *branding != Branding::default()));
    super::actions::change(&ctx, &org, OrganizationChange { branding, ..Default::default() }, "The branding is saved.")
        .await
}

#[component]
pub fn BrandingPanel(org: String, branding: Branding) -> impl IntoView {
    let current = move |logo: String| {
        view! {
            <img class="logo" src=logo alt="The current logo" />
            <Checkbox name="remove_logo" label="Remove this logo" hint="The instance's own is shown in its place." checked=false />
        }
    };
    view! {
        <Panel title="Branding" lead="For the sign-in page, on the way to a service.">
            <Form action=UPLOAD_ACTION class="panel-body" edits=true>
                <input type="hidden" name="org" value=org />
                <Field name="color" label="Button colour" kind=Kind::Literal placeholder="#0d6b5e" value=branding.color.unwrap_or_default() optional=true />
                <Field name="logo" label="Logo" kind=Kind::File optional=true hint="PNG, JPEG, WebP or SVG, up to 24 KiB." />
                {branding.logo.map(current)}
                <Submit label="Save branding" style="" />
            </Form>
        </Panel>
    }
}
