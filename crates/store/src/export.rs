//! Reading users for an export.

use base::{Result, ids::UserId};

use crate::{Reader, db::sql};

#[derive(macros::FromRow)]
pub struct UserRow {
    pub id: UserId,
    pub email: Option<String>,
    pub email_verified_at: Option<i64>,
    pub username: Option<String>,
    pub display_name: Option<String>,
    pub password_hash: Option<String>,
    pub sealed_secret: Option<String>,
    pub role: String,
    pub sites: Option<String>,
    pub disabled_at: Option<i64>,
    pub exposed_to: Option<String>,
    /// 1 if they are a member somewhere, and disabled or suspended wherever that is.
    pub is_shut_out: i64,
    pub is_disabled: Option<i64>,
}

/// The next users, each with their role and sites in `org`.
pub async fn users_after(db: Reader<'_>, id: &str, org: &str, members_only: bool) -> Result<Vec<UserRow>> {
    sql("SELECT u.*, t.sealed_secret, m.is_disabled,
                CAST(CASE WHEN u.is_owner = 0 AND EXISTS (SELECT 1 FROM memberships o WHERE o.user_id = u.id)
                     AND NOT EXISTS (SELECT 1 FROM live_memberships l WHERE l.user_id = u.id) THEN 1 ELSE 0 END AS BIGINT) AS is_shut_out,
                CASE WHEN u.is_owner = 1 THEN 'owner' ELSE COALESCE(m.role, 'member') END AS role,
                (SELECT STRING_AGG(s.site_id, ' ' ORDER BY s.site_id) FROM membership_sites s WHERE s.user_id = u.id AND s.org = $2) AS sites
         FROM users u
         LEFT JOIN memberships m ON m.user_id = u.id AND m.org = $2
         LEFT JOIN totp_secrets t ON t.user_id = u.id
         WHERE u.id > $1 AND u.verify_by IS NULL AND ($3 = 0 OR m.org IS NOT NULL)
         ORDER BY u.id LIMIT 1000")
    .bind(id)
    .bind(org)
    .bind(members_only)
    .all(db)
    .await
}
