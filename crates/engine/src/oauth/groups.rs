//! How many of a user's groups a header or an ID token has room for.

use rules::roles::Role;
use sqlx::AssertSqlSafe;

use crate::{
    Engine, Error, Result,
    access::Admin,
    db::sql,
    services::{Service, Standing},
};

/// Of the groups joined by commas. nginx, Apache and Gunicorn refuse a header line of more than about 8 KiB.
const MOST_BYTES: usize = 8000;
const WARN_FROM_BYTES: i64 = 6000;
const SITE_PREFIX: &str = "site:";

/// The groups that fit, and how many do not. Roles come first, and then the sites that the service names.
pub(crate) fn within_limit(service: &Service, standing: &Standing) -> (Vec<String>, usize) {
    let mut groups = standing.groups.clone();
    if groups.iter().map(|group| group.len() + 1).sum::<usize>() <= MOST_BYTES + 1 {
        return (groups, 0);
    }
    let is_named = |site: &str| service.settings.sites.iter().any(|named| named == site);
    groups.sort_by_cached_key(|group| group.strip_prefix(SITE_PREFIX).map(|site| !is_named(site)));
    let mut bytes = 0;
    groups.retain(|group| {
        bytes += group.len() + 1;
        bytes <= MOST_BYTES + 1
    });
    let omitted = standing.groups.len() - groups.len();
    (groups, omitted)
}

impl Engine {
    /// Of members whose sites are near the limit or past it. With `admin`, only in that one's organizations.
    pub async fn warn_of_many_sites(&self, admin: Option<&Admin<'_>>) -> Result<Option<String>> {
        let select = |narrowing: &str| {
            let text = format!(
                "SELECT user_id, org FROM membership_sites {narrowing}
                 GROUP BY user_id, org HAVING SUM(LENGTH('site:,' || site_id)) >= $1
                 ORDER BY SUM(LENGTH('site:,' || site_id)) DESC, user_id"
            );
            sql(AssertSqlSafe(text)).bind(WARN_FROM_BYTES)
        };
        let select = match admin.filter(|admin| admin.account.role != Role::Owner) {
            Some(admin) => {
                select("WHERE org IN (SELECT org FROM live_memberships WHERE user_id = $2 AND role = 'admin')")
                    .bind(&admin.account.id)
            }
            None => select(""),
        };
        let crowded: Vec<(String, String)> =
            match select.all(self.read_slowly(admin.map_or("", |admin| &admin.account.id))).await {
                // A page is still of use without it.
                Err(Error::Refused(_)) => return Ok(None),
                crowded => crowded?,
            };
        let Some((user_id, org)) = crowded.first() else { return Ok(None) };
        let Some(account) = crate::users::queries::by_id(self.read(), user_id).await? else { return Ok(None) };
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
}
