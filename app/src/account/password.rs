use identity::users::Account;
use leptos::{prelude::*, server_fn::ServerFn};

use super::actions::{ChangePassword, SetPassword};
use crate::{
    ui::{
        BackLink, Card, Glyph,
        form::{Field, Form, Kind, NewPasswordField, Submit, WhosePassword},
    },
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let account = user.account().clone();
    // Asked before the form is filled in, so that nothing has to be typed twice.
    if !account.has_password() {
        user.recently_authenticated()?;
    }
    Ok(Page::new("Password", account, password_view).under(Section::Account, &user))
}

fn password_view(account: Account) -> impl IntoView {
    let is_change = account.has_password();
    let (title, lead, action, label) = if is_change {
        ("Change your password", "Your other devices will be signed out.", ChangePassword::PATH, "Change password")
    } else {
        ("Add a password", "It gets you in where your passkey is not at hand.", SetPassword::PATH, "Set password")
    };
    view! {
        <BackLink href="/account" label="Account" />
        <Card title=title lead=lead glyph=Glyph::Lock>
            <Form action>
                <WhosePassword name=account.sign_in_name() />
                {is_change.then(|| view! { <Field name="current_password" label="Current password" kind=Kind::CurrentPassword /> })}
                <NewPasswordField name="new_password" label="New password" role=account.role />
                <Submit label />
            </Form>
        </Card>
    }
}
