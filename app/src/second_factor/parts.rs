//! What the wizard and the account page both show.

use base::totp::TotpEnrolment;
use identity::second_factor::BackupCodes;
use leptos::prelude::*;
use rules::return_url::query_value;

use crate::{
    ui::{
        Card, CopyButton, Glyph, Icon,
        form::{Field, Kind},
    },
    web::RequestContext,
};

/// The QR code, the key for those who cannot scan it, and the field that proves either.
#[component]
pub fn TotpFields(totp: TotpEnrolment) -> impl IntoView {
    let groups: Vec<String> =
        totp.secret.as_bytes().chunks(4).map(|group| String::from_utf8_lossy(group).into()).collect();
    view! {
        <div class="totp">
            <img src=totp.qr_code_url alt="QR code for your authenticator app" width="168" height="168" />
            <div>
                <p>"Scan this with an authenticator app, or enter the key:"</p>
                <code class="totp-key">{groups.join(" ")}</code>
                <CopyButton text=totp.secret />
            </div>
        </div>
        <Field name="code" label="Six-digit code from the app" kind=Kind::Totp />
    }
    .into_any()
}

#[derive(Clone)]
pub struct CodeSheet {
    codes: BackupCodes,
    heading: String,
}

impl CodeSheet {
    pub fn new(ctx: &RequestContext, name: &str, codes: BackupCodes) -> Self {
        let url = &ctx.engine.settings.public_url;
        Self { codes, heading: format!("Backup codes for {name} at {url}. Each works once.") }
    }
}

#[component]
pub fn BackupCodeSheet(sheet: CodeSheet, next: String) -> impl IntoView {
    let text = format!("{}\n\n{}\n", sheet.heading, sheet.codes.join("\n"));
    let file = format!("data:text/plain;charset=utf-8,{}", query_value(&text));
    view! {
        <Card
            title="Save your backup codes"
            lead="Each gets you in once if you lose your passkey or your phone. Keep them somewhere safe: they are not shown again."
            glyph=Glyph::Sheet
        >
            <div class="code-sheet">
                <ul aria-label="Backup codes">
                    {sheet.codes.into_iter().map(|code| view! { <li><code>{code}</code></li> }).collect_view()}
                </ul>
                <div class="actions">
                    <CopyButton text />
                    <a class="button small" href=file download="backup-codes.txt"><Icon glyph=Glyph::Download />"Download"</a>
                </div>
            </div>
            <a class="button primary wide" href=next>"I have saved them"</a>
        </Card>
    }
    .into_any()
}
