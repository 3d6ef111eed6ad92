//! Importing users in the browser, with a preview.

pub mod actions;
pub mod page;

use crate::web::IMPORT_PAGE as PAGE;

const USERS_PAGE: &str = "/admin/users";

/// A page, with the organization that was chosen, unless that is the one that it shows anyway.
fn of_org(page: &str, org: &str) -> String {
    match org {
        "" | identity::orgs::DEFAULT_ORG => page.to_owned(),
        _ => format!("{page}?org={}", rules::return_url::query_value(org)),
    }
}
