//! The document around every page.

use axum::http::{HeaderValue, header};
use doorward_http::Assets;
use leptos::{nonce::use_nonce, prelude::*, server_fn::ServerFn};
use leptos_axum::ResponseOptions;
use rules::{
    return_url,
    roles::{Permission, Role},
};

use super::{Page, Section, page::Layout, session::SignOut};
use crate::ui::{Alert, Glyph, Icon, Logo, Notice, Refused, form::Form};

#[derive(Clone)]
pub(super) struct Frame {
    pub assets: Assets,
    pub instance_name: String,
    pub notice: Option<String>,
    pub may_lead_away: bool,
    pub has_several_orgs: bool,
}

pub(super) fn document(page: &Page, frame: Frame) -> AnyView {
    set_content_security_policy(frame.may_lead_away);
    let Frame { assets, instance_name, notice, has_several_orgs, .. } = frame;
    let branding = page.brand.as_ref().and_then(|org| org.branding.clone());
    let (color, logo) = branding.map(|branding| (branding.color, branding.logo)).unwrap_or_default();
    let options = LeptosOptions::builder().output_name(assets.bundle).site_pkg_dir("assets").build();
    // First, because it tells Leptos that only islands are hydrated.
    let scripts = view! { <HydrationScripts options islands=true /> }.into_any();

    let content = (page.content)();
    let refused = use_context::<Refused>().filter(Refused::is_error);
    let title = format!("{}{} · {instance_name}", if refused.is_some() { "Error: " } else { "" }, page.title);
    // A refused form has been through it already, and would be lost.
    let early_script = early_script(page.is_on_the_way && refused.is_none());
    let unplaced_error = refused.and_then(|refused| refused.claim());
    let (class, top) = match page.layout.clone() {
        Layout::Alone if logo.is_some() => {
            let name = page.brand.as_ref().map(|org| org.name.clone());
            (
                "alone",
                view! { <header><p class="brand"><img class="logo" src=logo alt="" /><span>{name}</span></p></header> }
                    .into_any(),
            )
        }
        Layout::Alone => ("alone", view! { <header><Brand name=instance_name /></header> }.into_any()),
        Layout::SignedIn { section, name, role } => {
            let admin_bar = section.is_admin().then(|| view! { <AdminBar section role has_several_orgs /> });
            ("signed-in", view! { <TopBar instance_name section name role />{admin_bar} }.into_any())
        }
    };

    view! {
        <!DOCTYPE html>
        <html lang="en">
            <head>
                <meta charset="utf-8" />
                <meta name="viewport" content="width=device-width, initial-scale=1" />
                <meta name="color-scheme" content="light dark" />
                <meta name="robots" content="noindex" />
                <title>{title}</title>
                {early_script}
                <link rel="icon" type="image/svg+xml" href=format!("/assets/{}", assets.icon) />
                <link rel="stylesheet" href=format!("/assets/{}", assets.stylesheet) />
                {color.map(brand_style)}
                {scripts}
            </head>
            <body class=class>
                {top}
                <main id="main">
                    {notice.map(|text| view! { <Notice text /> })}
                    {unplaced_error.map(|text| view! { <Alert text /> })}
                    {content}
                </main>
            </body>
        </html>
    }
    .into_any()
}

/// What cannot wait for the WASM on a slow line.
///
/// A form that is on its way shows it, and is not sent twice. And a deep link's `#fragment`, which the browser
/// keeps through redirects but never sends, moves into `returnUrl`, so that every way in carries it.
fn early_script(keeps_fragment: bool) -> AnyView {
    let mut script = include_str!("send-once.js").to_owned();
    if keeps_fragment {
        script += &include_str!("keep-fragment.js").replace("MAX_BYTES", &return_url::MAX_BYTES.to_string());
    }
    view! { <script nonce=use_nonce() inner_html=script></script> }.into_any()
}

/// `color` has been checked to be six hexadecimal digits.
fn brand_style(color: String) -> AnyView {
    let rule = format!(".button.primary, .button.primary:hover {{ background: {color}; color: #fff; }}");
    view! { <style nonce=use_nonce() inner_html=rule></style> }.into_any()
}

fn set_content_security_policy(may_lead_away: bool) {
    // Browsers hold every redirect after a form to this, and nobody can list where a service sends its users next.
    let forms = if may_lead_away { "" } else { "form-action 'self'; " };
    let (Some(nonce), Some(response)) = (use_nonce(), use_context::<ResponseOptions>()) else { return };
    let policy = format!(
        "default-src 'none'; script-src 'self' 'nonce-{nonce}' 'wasm-unsafe-eval'; style-src 'self' 'nonce-{nonce}'; \
         img-src 'self' data:; connect-src 'self'; {forms}base-uri 'none'; frame-ancestors 'none'"
    );
    if let Ok(policy) = HeaderValue::from_str(&policy) {
        response.insert_header(header::CONTENT_SECURITY_POLICY, policy);
    }
}

#[component]
fn Brand(name: String) -> impl IntoView {
    view! { <a class="brand" href="/"><Logo /><span>{name}</span></a> }
}

#[component]
fn TopBar(instance_name: String, section: Section, name: String, role: Role) -> impl IntoView {
    let tabs = [
        (Section::Home, "/", "Home", true),
        (Section::Overview, "/admin", "Admin", role.may(Permission::ManageOrganization)),
        (Section::Account, "/account", "Account", true),
    ];
    let tabs = links(&tabs, if section.is_admin() { Section::Overview } else { section });
    view! {
        <header class="top-bar">
            <a class="skip-link" href="#main">"Skip to content"</a>
            <Brand name=instance_name />
            <nav aria-label="Main">{tabs}</nav>
            <div class="who">
                <span class="who-name">{name}</span>
                <Form action=SignOut::PATH>
                    <button class="button quiet small"><Icon glyph=Glyph::SignOut />"Sign out"</button>
                </Form>
            </div>
        </header>
    }
}

#[component]
fn AdminBar(section: Section, role: Role, has_several_orgs: bool) -> impl IntoView {
    let is_owner = role.may(Permission::ManageInstance);
    let tabs = [
        (Section::Overview, "/admin", "Overview", true),
        (Section::Users, "/admin/users", "Users", true),
        (Section::Sites, "/admin/sites", "Sites", true),
        (Section::Tokens, "/admin/tokens", "Tokens", is_owner),
        (Section::Services, "/admin/services", "Services", true),
        (Section::Organizations, "/admin/orgs", "Organizations", has_several_orgs),
        (Section::Organizations, "/admin/org", "Policies", !has_several_orgs),
        (Section::Audit, "/admin/audit", "Audit log", true),
        (Section::Settings, "/admin/settings", "Settings", is_owner),
    ];
    view! { <nav class="admin-bar" aria-label="Admin">{links(&tabs, section)}</nav> }
}

/// Each tab is its section, its path, its label, and whether it is open to the user.
fn links(tabs: &[(Section, &'static str, &'static str, bool)], current: Section) -> AnyView {
    let open = tabs.iter().copied().filter(|(.., is_open)| *is_open);
    let link =
        |(tab, href, label, _)| view! { <a href=href aria-current=(tab == current).then_some("page")>{label}</a> };
    open.map(link).collect_view().into_any()
}
