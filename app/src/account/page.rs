use crate::{
    components::passkey_button::{PasskeyButton, Prompt, Purpose},
    passkeys::page::PasskeyFacts,
    providers::page::LinkedAccounts,
    ui::{Glyph, PageHead, Panel, Row, Tabs, counted},
    web::{Page, PageResult, RequestContext, Section},
};
use base::clock::Timestamp;
use federation::providers;
use identity::{
    account::{self, Methods},
    passkeys::Passkey,
    users::Account,
};
use leptos::prelude::*;

#[derive(Clone)]
struct Model {
    account: Account,
    methods: Methods,
    providers: Vec<federation::providers::ProviderSummary>,
    prompt: Prompt,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let model = Model {
        account: user.account().clone(),
        methods: account::methods(&ctx.engine, &user).await?,
        providers: providers::linkable(&ctx.engine, &user).await?,
        prompt: Prompt::new(&ctx, Purpose::Add, &ctx.here()),
        now: ctx.engine.now(),
    };
    Ok(Page::new("Account", model, account_view).under(Section::Account, &user))
}

fn account_view(Model { account, methods, providers, prompt, now }: Model) -> impl IntoView {
    view! {
        <AccountFrame tab="/account">
            <Profile account=account.clone() />
            <Passkeys passkeys=methods.passkeys prompt now />
            <Fallbacks account codes_left=methods.backup_codes_left />
            <LinkedAccounts linked=methods.linked_accounts providers />
            <Panel title="Your data" lead="It is yours to take or to remove.">
                <ul class="rows">
                    <Row glyph=Glyph::Download title="Export" detail=|| "All that is kept about you, as one file.">
                        <a class="button small" href="/account/export">"Export"</a>
                    </Row>
                    <Row glyph=Glyph::Cross title="Delete account" detail=|| "This cannot be undone.">
                        <a class="button small danger" href="/account/delete">"Delete"</a>
                    </Row>
                </ul>
            </Panel>
        </AccountFrame>
    }
}

/// The head and the tabs of the account's pages. `tab` is the path of the one on show.
#[component]
pub fn AccountFrame(tab: &'static str, children: Children) -> impl IntoView {
    let tabs = [
        ("/account", "Profile"),
        ("/account/sessions", "Sessions"),
        ("/account/keys", "API keys"),
        ("/account/activity", "Activity"),
    ];
    view! {
        <div class="narrow">
            <PageHead title="Account" lead="Who you are here, and how you prove it." />
            <Tabs label="Account" tabs=tabs.to_vec() current=tab />
            {children()}
        </div>
    }
    .into_any()
}

#[component]
fn Profile(account: Account) -> impl IntoView {
    let initial: String = account.name().chars().take(1).flat_map(char::to_uppercase).collect();
    let (name, title, role) = (account.display_name.clone(), account.name().to_owned(), account.role.label());
    let verify = (account.email.is_some() && account.is_within_admins_reach()).then(|| {
        view! {
            <Row glyph=Glyph::Warning title="Verify your email" detail=|| "Until you do, this account works only within its organization.">
                <a class="button small" href="/account/verify">"Verify"</a>
            </Row>
        }
    });
    let username = account.username.filter(|username| *username != title);
    let email = match account.email {
        Some(email) if account.is_email_verified => email,
        Some(email) => format!("{email} (not verified)"),
        None => "Not set".to_owned(),
    };
    view! {
        <section class="panel" aria-label="Profile">
            <div class="panel-head profile">
                <span class="avatar" aria-hidden="true">{initial}</span>
                <div class="row-text"><strong>{title}</strong><span>{username}</span></div>
                <span class="badge">{role}</span>
            </div>
            <ul class="rows">
                <Row glyph=Glyph::Person title="Name" detail=move || name.unwrap_or_else(|| "Not set".to_owned())>
                    <a class="button small" href="/account/name" aria-label="Change name">"Change"</a>
                </Row>
                <Row glyph=Glyph::Mail title="Email" detail=move || email>
                    <a class="button small" href="/account/email" aria-label="Change email">"Change"</a>
                </Row>
                {verify}
            </ul>
        </section>
    }
    .into_any()
}

#[component]
fn Passkeys(passkeys: Vec<Passkey>, prompt: Prompt, now: Timestamp) -> impl IntoView {
    let row = move |passkey: Passkey| {
        let (href, name) = (format!("/account/passkey?id={}", passkey.id), passkey.name.clone());
        let label = format!("Edit {name}");
        view! {
            <Row glyph=Glyph::Key title=name detail=move || view! { <PasskeyFacts passkey now /> }>
                <a class="button small" href=href aria-label=label>"Edit"</a>
            </Row>
        }
    };
    let list = if passkeys.is_empty() {
        view! { <p class="panel-note">"You have no passkeys yet. Add one to sign in without typing."</p> }.into_any()
    } else {
        view! { <ul class="rows">{passkeys.into_iter().map(row).collect_view()}</ul> }.into_any()
    };
    view! {
        <Panel title="Passkeys" lead="Sign in with your fingerprint, face or device PIN.">
            {list}
            <div class="panel-foot needs-script"><PasskeyButton prompt /></div>
        </Panel>
    }
}

#[component]
fn Fallbacks(account: Account, codes_left: u64) -> impl IntoView {
    let (password, password_action) =
        if account.has_password() { ("Set", "Change password") } else { ("Not set", "Add a password") };
    let (totp, totp_action) = match account.guards.has_totp {
        true => ("On. Signing in with a password also takes a code.", "Turn off"),
        false if account.should_enrol_totp() => ("Off. Your password alone opens everything.", "Set up"),
        false => ("Off", "Set up"),
    };
    let backup_codes = account.can_use_backup_codes().then(|| {
        view! {
            <Row glyph=Glyph::Sheet title="Backup codes" detail=move || format!("{} left", counted(codes_left, "code"))>
                <a class="button small" href="/account/backup-codes">"Make new codes"</a>
            </Row>
        }
    });
    view! {
        <Panel title="Password and codes" lead="For wherever a passkey is not at hand.">
            <ul class="rows">
                <Row glyph=Glyph::Lock title="Password" detail=move || password>
                    <a class="button small" href="/account/password">{password_action}</a>
                </Row>
                <Row glyph=Glyph::Phone title="Authenticator app" detail=move || totp>
                    <a class="button small" href="/account/totp?returnUrl=%2Faccount">{totp_action}</a>
                </Row>
                {backup_codes}
            </ul>
        </Panel>
    }
}
