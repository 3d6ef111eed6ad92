use std::collections::HashSet;

use rules::{names::Username, roles::Role};
use sqlx::AssertSqlSafe;

use super::Arrival;
use crate::{
    Engine, Result,
    db::{Reader, Value, Writer, insert_rows, placeholders, sql},
    new_id, second_factor,
};

const NAMES_PER_SELECT: usize = 200;

/// Each one's id and name.
pub(super) async fn sites(db: Reader<'_>, org: &str) -> Result<Vec<(String, String)>> {
    sql("SELECT id, name FROM sites WHERE org = $1 ORDER BY id").bind(org).all(db).await
}

/// Those of the users' emails and folded usernames that have an account.
pub(super) async fn taken_names(engine: &Engine, users: &[Arrival]) -> Result<HashSet<String>> {
    let mut taken = HashSet::new();
    for batch in users.chunks(NAMES_PER_SELECT) {
        for (index, column) in ["email", "username_key"].into_iter().enumerate() {
            let select = format!(
                "SELECT {column} FROM users WHERE verify_by IS NULL AND {column} IN ({})",
                placeholders(1, batch.len())
            );
            let select =
                batch.iter().fold(sql(AssertSqlSafe(select)), |select, user| select.bind(user.keys()[index].as_ref()));
            taken.extend(select.column::<String>(engine.read()).await?);
        }
    }
    Ok(taken)
}

/// Gives those that were added, with their ids. A user whose name has been taken meanwhile is left out.
pub(super) async fn insert<'a>(
    engine: &Engine,
    tx: &mut Writer,
    org: &str,
    users: &'a [Arrival],
) -> Result<Vec<(String, &'a Arrival)>> {
    let (now, mut users): (_, Vec<_>) = (tx.now, users.iter().map(|user| (new_id(), user)).collect());
    let pending: HashSet<String> =
        sql("SELECT email FROM users WHERE verify_by IS NOT NULL").column(tx.read()).await?.into_iter().collect();
    for email in
        users.iter().filter_map(|(_, user)| user.email.as_ref()).filter(|email| pending.contains(email.as_str()))
    {
        crate::users::release_email(tx, email.as_str()).await?;
    }

    let row = |(id, user): &(String, &Arrival)| -> Vec<Value> {
        let [email, username_key] = user.keys();
        vec![
            id.into(),
            email.as_ref().into(),
            email.as_ref().filter(|_| user.is_verified).map(|_| now).into(),
            user.username.as_ref().map(Username::as_str).into(),
            username_key.as_ref().into(),
            user.display_name.as_ref().into(),
            user.display_name.as_deref().map(str::to_lowercase).as_ref().into(),
            user.password_hash.as_ref().into(),
            (user.role == Role::Owner).into(),
            user.is_disabled.then_some(now).into(),
            now.into(),
        ]
    };
    let into = "users (id, email, email_verified_at, username, username_key, display_name, display_key, password_hash, is_owner, disabled_at, created_at)";
    let added = insert_rows(tx, into, users.iter().map(row).collect(), "ON CONFLICT DO NOTHING RETURNING id").await?;
    let added: HashSet<String> = added.into_iter().collect();
    users.retain(|(id, _)| added.contains(id));

    let (mut memberships, mut sites, mut secrets) = (Vec::new(), Vec::new(), Vec::new());
    for (id, user) in &users {
        memberships.push(vec![id.into(), org.into(), user.role.min(Role::Admin).as_str().into()]);
        sites.extend(user.sites.iter().map(|site| vec![id.into(), org.into(), site.into()]));
        if let Some(secret) = &user.totp {
            secrets.push(vec![
                id.into(),
                (&engine.key.seal(&second_factor::place(id), secret)?).into(),
                0_i64.into(),
                now.into(),
            ]);
        }
    }
    insert_rows(tx, "memberships (user_id, org, role)", memberships, "").await?;
    insert_rows(tx, "membership_sites (user_id, org, site_id)", sites, "ON CONFLICT DO NOTHING").await?;
    insert_rows(tx, "totp_secrets (user_id, sealed_secret, last_step, created_at)", secrets, "").await?;
    Ok(users)
}

#[derive(sqlx::FromRow)]
pub(super) struct UserRow {
    pub id: String,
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
pub(super) async fn users_after(db: Reader<'_>, id: &str, org: &str, members_only: bool) -> Result<Vec<UserRow>> {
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
