//! How many of a user's groups a header or an ID token has room for.

use base::{Error, Result};
use identity::{Core, access::Admin};
use macros::use_case;
use store::services::{Entitlements, Service};

/// Of the groups joined by commas. nginx, Apache and Gunicorn refuse a header line of more than about 8 KiB.
const MAX_BYTES: usize = 8000;
const WARN_FROM_BYTES: i64 = 6000;
const SITE_PREFIX: &str = "site:";

/// The groups that fit, and how many do not. Roles come first, and then the sites that the service names.
pub(crate) fn within_limit(service: &Service, entitlements: &Entitlements) -> (Vec<String>, usize) {
    let mut groups = entitlements.groups.clone();
    if groups.iter().map(|group| group.len() + 1).sum::<usize>() <= MAX_BYTES + 1 {
        return (groups, 0);
    }
    let is_named = |site: &str| service.settings.sites.iter().any(|named| named == site);
    groups.sort_by_cached_key(|group| group.strip_prefix(SITE_PREFIX).map(|site| !is_named(site)));
    let mut bytes = 0;
    groups.retain(|group| {
        bytes += group.len() + 1;
        bytes <= MAX_BYTES + 1
    });
    let omitted = entitlements.groups.len() - groups.len();
    (groups, omitted)
}

/// Of members whose sites are near the limit or past it. With `admin`, only in that one's organizations.
#[use_case]
pub async fn warn_of_many_sites(core: &Core, admin: Option<&Admin<'_>>) -> Result<Option<String>> {
    let viewer = admin.map(|admin| admin.account());
    let db = core.store.read_slowly(viewer.map_or("", |viewer| &viewer.id));
    let crowded = match store::memberships::with_many_sites(db, viewer, WARN_FROM_BYTES).await {
        // A page is still of use without it.
        Err(Error::Refused(_)) => return Ok(None),
        crowded => crowded?,
    };
    let Some((user_id, org)) = crowded.first() else { return Ok(None) };
    let Some(account) = store::users::by_id(core.read(), user_id).await? else { return Ok(None) };
    let others = match crowded.len() - 1 {
        0 => String::new(),
        1 => " So does 1 other member.".to_owned(),
        count => format!(" So do {count} other members."),
    };
    Ok(Some(format!(
        "{} has so many sites in {org} that the list is near or past its limit of 8,000 characters.{others} \
             Past it, Remote-Groups and ID tokens leave sites out. Give them fewer sites.",
        account.sign_in_name()
    )))
}
