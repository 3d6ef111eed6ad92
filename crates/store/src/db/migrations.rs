//! The schema's history. A migration that has been released is never edited.

use std::sync::Arc;

use sqlx::{
    AssertSqlSafe, SqlSafeStr,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
};

use super::{Dialect, Store, connect::OpenError, deadline::Deadline, locks::Lock, statement::sql, tx::Tx};

const MIGRATIONS: &[(i64, &str, &str)] = &[
    (1, "initial", include_str!("../../migrations/0001_initial.sql")),
    (2, "single sign-on", include_str!("../../migrations/0002_single_sign_on.sql")),
    (3, "lasting records", include_str!("../../migrations/0003_lasting_records.sql")),
];
pub(crate) const LATEST_SCHEMA: i64 = MIGRATIONS[MIGRATIONS.len() - 1].0;

fn migration(version: i64, name: &'static str, text: &str) -> Migration {
    // A checkout may turn line ends into CRLF, which must not change the checksum.
    let text = AssertSqlSafe(text.replace("\r\n", "\n")).into_sql_str();
    Migration::new(version, name.into(), MigrationType::Simple, text, false)
}

/// Migrates in one transaction, so processes that start together take turns and a failure leaves nothing.
pub(super) async fn migrate(database: &Arc<Store>) -> Result<(), OpenError> {
    let mut tx = begin_migration(database).await?;
    migrate_to(&mut tx, LATEST_SCHEMA).await?;
    Ok(tx.commit_rows().await?)
}

/// A transaction that may take long, and that has the schema to itself.
pub(crate) async fn begin_migration(database: &Arc<Store>) -> Result<Tx, OpenError> {
    let mut tx = database.write().await?;
    tx.deadline = Deadline::NONE;
    if database.dialect == Dialect::Postgres {
        sql("SET LOCAL statement_timeout = 0").execute(&mut tx).await?;
    }
    tx.lock(Lock::Migrations).await?;
    Ok(tx)
}

pub(crate) async fn migrate_to(tx: &mut Tx, version: i64) -> Result<(), OpenError> {
    let all = MIGRATIONS.iter().map(|(version, name, text)| migration(*version, name, text));
    let mut migrator = Migrator::with_migrations(all.collect());
    migrator.set_locking(false);
    migrator.run_direct(Some(version), &mut *tx.transaction, false).await.map_err(|error| match error {
        MigrateError::VersionMissing(version) => OpenError::NewerDatabase(version),
        other => OpenError::Migrate(other),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_ends_do_not_change_a_checksum() {
        for (version, name, text) in MIGRATIONS {
            let unix = text.replace("\r\n", "\n");
            let windows = unix.replace('\n', "\r\n");
            assert_eq!(migration(*version, name, &windows).checksum, migration(*version, name, &unix).checksum);
        }
    }
}
