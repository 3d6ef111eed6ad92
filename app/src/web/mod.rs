//! From a request to a page or a server function, and back.

mod actions;
mod bounded;
mod failure;
mod page;
mod posted;
mod shell;
mod upload;
mod visit;

use crate::{admin, audit, oauth, orgs, providers, services, transfer};
use axum::routing::MethodRouter;
use std::sync::Arc;

use axum::{Router, response::Response, routing::post};
use engine::Engine;

pub(crate) use actions::{Refused, act, nothing_changed};
pub use bounded::BodyBounds;
pub use failure::{Failure, REQUEST_ID};
pub use page::error_page;
pub(crate) use page::{Page, Section, Shown, Stop};
pub(crate) use posted::{FIND_BUTTON, ListEdit, Posted, SHOWN_PREFIX};
pub use upload::is_upload;
pub(crate) use upload::{IMPORT_PAGE, UPLOAD_ACTION, Upload};
pub use visit::{SESSION_COOKIE, Visit};

use self::page::{forms, page, show};
use crate::{
    account, agents, home, mailed_links, pairing, passkeys, recovery, registration, second_factor, sessions, setup,
    sign_in, sites, users,
};

/// What every handler shares.
#[derive(Clone)]
pub struct Web {
    pub engine: Arc<Engine>,
    pub assets: Assets,
}

/// The hashed names of the files under `/assets`.
#[derive(Clone, Copy)]
pub struct Assets {
    pub stylesheet: &'static str,
    pub icon: &'static str,
    /// Names both `<bundle>.js` and `<bundle>_bg.wasm`.
    pub bundle: &'static str,
}

pub fn routes() -> Router<Web> {
    // Leptos renders on this executor. A second router in one process finds it already set.
    let _ = any_spawner::Executor::init_tokio();
    let router = pages().into_iter().fold(Router::new(), |router, (path, page)| router.route(path, page));
    router.route("/fn/{name}", post(actions::handle))
}

pub fn pages() -> Vec<(&'static str, MethodRouter<Web>)> {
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
        ("/add/install", page(crate::enrolments::page::page)),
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
        ("/account/keys", page(crate::api_keys::page::list)),
        ("/account/keys/new", page(crate::api_keys::page::new)),
        ("/account/export", page(account::data::export)),
        ("/account/delete", page(account::data::delete)),
        ("/admin", page(admin::overview::page)),
        ("/admin/settings", page(admin::settings::page)),
        ("/admin/audit", page(audit::page)),
        ("/admin/orgs", page(orgs::list::page)),
        (upload::BRANDING_PAGE, upload::route(orgs::page::page, orgs::branding::receive, orgs::branding::MOST_BYTES)),
        ("/admin/org/delete", page(orgs::list::delete)),
        ("/admin/provider", page(providers::settings::page)),
        ("/admin/services", page(services::list::page)),
        ("/admin/services/new", page(services::list::new)),
        ("/admin/service", page(services::connect::page)),
        ("/admin/service/settings", page(services::settings::page)),
        ("/admin/service/secret", page(services::settings::replace_secret)),
        ("/admin/service/delete", page(services::settings::delete)),
        (
            upload::IMPORT_PAGE,
            upload::route(transfer::page::page, transfer::actions::receive, transfer::actions::MOST_BYTES),
        ),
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

/// Addresses that are part of the API's description, and answer a browser with a redirect or a page.
pub mod flows {
    use super::{Response, Visit, mailed_links, oauth, providers, show};

    pub async fn magic_link(visit: Visit) -> Response {
        show(mailed_links::page::use_magic_link, visit).await
    }

    pub async fn authorize(visit: Visit) -> Response {
        show(oauth::page::authorize, visit).await
    }

    pub async fn logout(visit: Visit) -> Response {
        show(oauth::page::logout, visit).await
    }

    pub async fn to_provider(visit: Visit) -> Response {
        show(providers::page::depart, visit).await
    }

    pub async fn from_provider(visit: Visit) -> Response {
        show(providers::page::callback, visit).await
    }
}
