//! Filling an empty database from a backup.

use std::io::{BufRead, BufReader, Read};

use base::{Result, secrets::InstanceKey};
use flate2::read::GzDecoder;
use sqlx::AssertSqlSafe;

use super::{BackupError, Cell, Contents, Head, Line, SEEDED_ROWS, TABLES};
use crate::{
    DatabaseUrl, Store, Tx,
    db::{self, LATEST_SCHEMA, Value, insert_rows, sql},
};

const ROWS_PER_BATCH: usize = 500;

/// Fills an empty database in one transaction, and migrates it if the backup is from an earlier version.
///
/// `key` is checked if there is one. The restored database opens with no other.
pub async fn restore(url: &DatabaseUrl, key: Option<&InstanceKey>, file: impl Read) -> Result<Contents, BackupError> {
    let (head, lines) = open(file)?;
    if head.is_newer() {
        return Err(BackupError::Newer);
    }
    if key.zip(head.key_check).is_some_and(|(key, check)| key.check_value().to_hex() != check) {
        return Err(BackupError::WrongKey);
    }

    let database = Store::connect(url).await?;
    let mut tx = db::begin_migration(&database).await?;
    clear_unused(&database, &mut tx).await?;
    db::migrate_to(&mut tx, head.schema).await?;
    for seeded in ["DELETE FROM instance", "DELETE FROM organizations"] {
        sql(seeded).execute(&mut tx).await?;
    }
    let damaged = |why: &dyn std::fmt::Display| BackupError::Damaged(why.to_string());
    let (mut contents, mut batch) = (Contents { made_at: head.made_at, ..Contents::default() }, Batch::default());
    let mut has_ended = false;
    // gzip's checksum is compared at the end of the file, and so before the commit.
    for line in lines {
        match serde_json::from_str(&line.map_err(|why| damaged(&why))?).map_err(|_| damaged(&"a line is not a row"))? {
            _ if has_ended => return Err(damaged(&"it goes on after its end")),
            Line::End { rows_in_all } if rows_in_all == contents.rows => has_ended = true,
            Line::End { rows_in_all } => {
                return Err(damaged(&format!("it has {} rows, and should have {rows_in_all}", contents.rows)));
            }
            Line::Table { table, columns } if are_names(&table, &columns) => {
                batch.write(&mut tx).await?;
                batch = Batch { table, columns, rows: Vec::new() };
            }
            Line::Row(cells) if cells.len() == batch.columns.len() => {
                contents.count(&batch.table);
                batch.rows.push(cells);
            }
            _ => return Err(damaged(&"a line does not fit its table")),
        }
        if batch.rows.len() == ROWS_PER_BATCH {
            batch.write(&mut tx).await?;
        }
    }
    if !has_ended && head.doorward_backup > 1 {
        return Err(damaged(&format!("it stops after {} rows, without its last line", contents.rows)));
    }
    batch.write(&mut tx).await?;
    db::migrate_to(&mut tx, LATEST_SCHEMA).await?;
    // A number that a running server has not seen, so that it loads the restored signing keys.
    let generation = i64::from(rand::random::<u32>()) + 1;
    sql("UPDATE instance SET key_generation = key_generation + $1").bind(generation).execute(&mut tx).await?;
    tx.commit_rows().await?;
    database.close().await;
    Ok(contents)
}

pub(super) fn open(file: impl Read) -> Result<(Head, impl Iterator<Item = std::io::Result<String>>), BackupError> {
    let mut lines = BufReader::new(GzDecoder::new(file)).lines();
    let head = lines.next().and_then(|line| serde_json::from_str(&line.ok()?).ok());
    Ok((head.ok_or(BackupError::NotABackup)?, lines))
}

/// They go into SQL as they are.
fn are_names(table: &str, columns: &[String]) -> bool {
    let is_name =
        |name: &String| name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_');
    TABLES.split_whitespace().any(|known| known == table) && columns.iter().all(is_name)
}

/// A database that a server has only started on counts as empty.
async fn clear_unused(database: &Store, tx: &mut Tx) -> Result<(), BackupError> {
    let present: Vec<(String, i64)> = database.catalogue().all(tx.read()).await?;
    let has = |table: &&str| present.iter().any(|(name, _)| name == table);
    if !has(&"instance") {
        return Ok(());
    }
    for (table, seeded_rows) in SEEDED_ROWS.into_iter().filter(|(table, _)| has(table)) {
        if sql(AssertSqlSafe(format!("SELECT COUNT(*) FROM {table}"))).count(tx.read()).await? > seeded_rows {
            return Err(BackupError::NotEmpty);
        }
    }
    let views = ["live_memberships", "governance"].map(|view| format!("DROP VIEW {view}"));
    let tables = TABLES
        .split_whitespace()
        .rev()
        .chain(["_sqlx_migrations"])
        .filter(has)
        .map(|table| format!("DROP TABLE {table}"));
    for statement in views.into_iter().chain(tables).collect::<Vec<_>>() {
        sql(AssertSqlSafe(statement)).execute(tx).await?;
    }
    Ok(())
}

#[derive(Default)]
struct Batch {
    table: String,
    columns: Vec<String>,
    rows: Vec<Vec<Option<Cell>>>,
}

impl Batch {
    async fn write(&mut self, tx: &mut Tx) -> Result<()> {
        let rows = std::mem::take(&mut self.rows);
        // PostgreSQL wants a type for a null too. A column's other values have it; one without any is left out.
        let is_text =
            |column: usize| rows.iter().find_map(|row| row[column].as_ref()).map(|cell| matches!(cell, Cell::Text(_)));
        let kinds: Vec<Option<bool>> = (0..self.columns.len()).map(is_text).collect();
        let names: Vec<&str> =
            self.columns.iter().zip(&kinds).filter_map(|(name, kind)| kind.map(|_| name.as_str())).collect();
        let value = |(cell, is_text): (Option<Cell>, &Option<bool>)| {
            Some(match cell {
                Some(Cell::Text(text)) => Value::Text(Some(text)),
                Some(Cell::Integer(integer)) => integer.into(),
                None if (*is_text)? => Value::Text(None),
                None => Value::Integer(None),
            })
        };
        let rows = rows.into_iter().map(|row| row.into_iter().zip(&kinds).filter_map(value).collect()).collect();
        insert_rows(tx, &format!("{} ({})", self.table, names.join(", ")), rows, "").await.map(drop)
    }
}
