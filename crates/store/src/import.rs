//! Writing imported users, many in a statement.

use std::collections::HashSet;

use base::{Result, ids::UserId, secrets::InstanceKey, totp::TotpSecret};
use rules::{
    names::{Email, Username},
    roles::Role,
};
use sqlx::AssertSqlSafe;

use crate::{
    Lock, Reader, Store, Tx,
    db::{Value, insert_rows, placeholders, sql},
    second_factor, users,
};

const NAMES_PER_SELECT: usize = 200;

/// A user who is about to be added.
pub struct ImportedUser {
    pub line: usize,
    pub email: Option<Email>,
    pub username: Option<Username>,
    pub display_name: Option<String>,
    pub role: Role,
    pub sites: Vec<String>,
    pub is_verified: bool,
    pub is_disabled: bool,
    pub password_hash: Option<String>,
    pub totp: Option<TotpSecret>,
}

impl ImportedUser {
    pub fn has_password(&self) -> bool {
        self.password_hash.is_some()
    }

    pub fn has_totp(&self) -> bool {
        self.totp.is_some()
    }

    pub fn name(&self) -> String {
        self.keys().into_iter().flatten().next().unwrap_or_default()
    }

    /// The email and the folded username.
    pub fn keys(&self) -> [Option<String>; 2] {
        [self.email.as_ref().map(|email| email.as_str().to_owned()), self.username.as_ref().map(Username::key)]
    }
}

/// Each one's id and name.
pub async fn sites(db: Reader<'_>, org: &str) -> Result<Vec<(String, String)>> {
    sql("SELECT id, name FROM sites WHERE org = $1 ORDER BY id").bind(org).all(db).await
}

/// Those of the users' emails and folded usernames that have an account.
pub async fn taken_names(store: &Store, users: &[ImportedUser]) -> Result<HashSet<String>> {
    let mut taken = HashSet::new();
    for batch in users.chunks(NAMES_PER_SELECT) {
        for (index, column) in ["email", "username_key"].into_iter().enumerate() {
            let select = format!(
                "SELECT {column} FROM users WHERE verify_by IS NULL AND {column} IN ({})",
                placeholders(1, batch.len())
            );
            let select =
                batch.iter().fold(sql(AssertSqlSafe(select)), |select, user| select.bind(user.keys()[index].as_ref()));
            taken.extend(select.column::<String>(store.read()).await?);
        }
    }
    Ok(taken)
}

/// Gives those that were added, with their ids. A user whose name has been taken meanwhile is left out.
pub async fn insert<'a>(
    key: &InstanceKey,
    tx: &mut Tx,
    org: &str,
    users: &'a [ImportedUser],
) -> Result<Vec<(UserId, &'a ImportedUser)>> {
    let (now, mut users): (_, Vec<_>) = (tx.now, users.iter().map(|user| (UserId::generate(), user)).collect());
    let pending: HashSet<String> =
        sql("SELECT email FROM users WHERE verify_by IS NOT NULL").column(tx.read()).await?.into_iter().collect();
    let emails = users.iter().filter_map(|(_, user)| Some(user.email.as_ref()?.as_str()));
    let claimed: Vec<&str> = emails.filter(|email| pending.contains(*email)).collect();
    // All of them before any of their holders, which is the order of locks.
    for email in &claimed {
        tx.lock(Lock::Email(email)).await?;
    }
    for email in claimed {
        users::release_email(tx, email).await?;
    }

    let row = |(id, user): &(UserId, &ImportedUser)| -> Vec<Value> {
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
    users.retain(|(id, _)| added.contains(id.as_str()));

    let (mut memberships, mut sites, mut secrets) = (Vec::new(), Vec::new(), Vec::new());
    for (id, user) in &users {
        memberships.push(vec![id.into(), org.into(), user.role.min(Role::Admin).as_str().into()]);
        sites.extend(user.sites.iter().map(|site| vec![id.into(), org.into(), site.into()]));
        if let Some(secret) = &user.totp {
            secrets.push(vec![
                id.into(),
                (&key.seal(&second_factor::place(id), secret)?).into(),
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
