//! The route table: which page is at which address.

use axum::{
    Router,
    response::Response,
    routing::{MethodRouter, post},
};
use doorward_http::{AppState, BrowserFlow, RequestContext, RouteFlag, RouteGroup};
use futures_util::future::BoxFuture;

use crate::{
    account, admin, agents, api_keys, audit, enrolments, home, import, mailed_links, oauth, orgs, pairing, passkeys,
    providers, recovery, registration, second_factor, services, sessions, setup, sign_in, sites, users,
    web::{
        IMPORT_PAGE, actions,
        page::{forms, page, show},
        upload,
    },
};

const BRANDING_PAGE: &str = "/admin/org";

pub const GROUPS: &[RouteGroup] = &[
    RouteGroup { paths: &["/fn/*"], flags: &[RouteFlag::JsonErrors] },
    RouteGroup { paths: &["/auth/verify-email*"], flags: &[RouteFlag::SignsIn] },
    RouteGroup { paths: &[IMPORT_PAGE, BRANDING_PAGE], flags: &[RouteFlag::Upload] },
];

pub fn router() -> Router<AppState> {
    // Leptos renders on this executor. A second router in one process finds it already set.
    let _ = any_spawner::Executor::init_tokio();
    let router = pages().into_iter().fold(Router::new(), |router, (path, page)| router.route(path, page));
    router.route("/fn/{name}", post(actions::handle))
}

pub fn pages() -> Vec<(&'static str, MethodRouter<AppState>)> {
    vec![
        ("/", page(home::page)),
        ("/setup", page(setup::page::page)),
        ("/login", page(sign_in::page::login)),
        ("/mfa", page(sign_in::second_factor::page)),
        ("/confirm", page(sign_in::page::confirm)),
        ("/recover", page(recovery::page::page)),
        ("/register", page(registration::page::register)),
        ("/auth/verify-email", page(registration::page::verify_email)),
        ("/resend-verification", page(mailed_links::page::resend_verification)),
        ("/invitation", page(registration::page::invitation)),
        ("/join", page(registration::page::join)),
        ("/forgot-password", page(mailed_links::page::forgot_password)),
        ("/reset-password", page(mailed_links::page::reset_password)),
        ("/magic-link", page(mailed_links::page::request_magic_link)),
        ("/api/auth/magic-link/verify", forms(mailed_links::page::use_magic_link)),
        ("/add", page(pairing::page::page)),
        ("/add/install", page(enrolments::page::page)),
        ("/account", page(account::page::page)),
        ("/account/password", page(account::password::page)),
        ("/account/passkey", page(passkeys::page::page)),
        ("/account/totp", page(second_factor::page::totp)),
        ("/account/backup-codes", page(second_factor::page::backup_codes)),
        ("/account/second-factor", page(second_factor::page::required)),
        ("/account/name", page(account::profile::name)),
        ("/account/email", page(account::profile::email)),
        ("/account/verify", page(account::profile::verify)),
        ("/account/sessions", page(sessions::page::sessions)),
        ("/account/activity", page(sessions::page::activity)),
        ("/account/keys", page(api_keys::page::list)),
        ("/account/keys/new", page(api_keys::page::new)),
        ("/account/export", page(account::data::export)),
        ("/account/delete", page(account::data::delete)),
        ("/admin", page(admin::overview::page)),
        ("/admin/settings", page(admin::settings::page)),
        ("/admin/audit", page(audit::page)),
        ("/admin/orgs", page(orgs::list::page)),
        (BRANDING_PAGE, upload::route(orgs::page::page, orgs::branding::receive, orgs::branding::MAX_BYTES)),
        ("/admin/org/delete", page(orgs::list::delete)),
        ("/admin/provider", page(providers::settings::page)),
        ("/admin/services", page(services::list::page)),
        ("/admin/services/new", page(services::list::new)),
        ("/admin/service", page(services::connect::page)),
        ("/admin/service/settings", page(services::settings::page)),
        ("/admin/service/secret", page(services::settings::replace_secret)),
        ("/admin/service/delete", page(services::settings::delete)),
        (IMPORT_PAGE, upload::route(import::page::page, import::actions::receive, import::actions::MAX_BYTES)),
        ("/admin/user/delete", page(users::user_page::delete)),
        ("/admin/users", page(users::page::page)),
        ("/admin/user", page(users::user_page::page)),
        ("/admin/sites", page(sites::page::page)),
        ("/admin/site", page(sites::settings::page)),
        ("/admin/site/delete", page(sites::settings::delete)),
        ("/admin/tokens", page(agents::page::page)),
        ("/admin/arrived", page(providers::page::arrived)),
        ("/account/link", page(providers::page::link)),
        ("/device", page(oauth::device::page)),
        ("/oauth/consent", page(oauth::page::consent)),
        ("/oauth/sign-out", page(oauth::page::sign_out)),
        ("/proxy/authorize", page(oauth::page::authorize_proxied)),
    ]
}

pub fn show_flow(flow: BrowserFlow, ctx: RequestContext) -> BoxFuture<'static, Response> {
    match flow {
        BrowserFlow::MagicLink => Box::pin(show(mailed_links::page::use_magic_link, ctx)),
        BrowserFlow::Authorize => Box::pin(show(oauth::page::authorize, ctx)),
        BrowserFlow::Logout => Box::pin(show(oauth::page::logout, ctx)),
        BrowserFlow::ToProvider => Box::pin(show(providers::page::depart, ctx)),
        BrowserFlow::FromProvider => Box::pin(show(providers::page::callback, ctx)),
    }
}
