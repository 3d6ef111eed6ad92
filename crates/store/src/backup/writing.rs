//! Writing a backup.

use std::io::{BufWriter, Write};

use base::{Error, clock::Timestamp};
use flate2::{Compression, write::GzEncoder};
use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Column, Connection, Row, any::AnyRow};

use super::{BackupError, Cell, Contents, FORMAT, Head, Line, NOT_COPIED, TABLES};
use crate::{DatabaseUrl, Reader, Store, db::Deadline};

/// Copies the database as it is at one moment, while servers go on using it. It migrates nothing.
pub async fn write(url: &DatabaseUrl, out: impl Write, now: Timestamp) -> Result<Contents, BackupError> {
    let database = Store::connect(url).await?;
    let mut snapshot = database.snapshot().await?;
    let (schema, key_check) = super::describe(&database, &mut snapshot).await?.ok_or(BackupError::NoDatabase)?;
    let present: Vec<(String, i64)> =
        database.catalogue().all(Reader::Transaction(&mut snapshot, Deadline::NONE)).await?;

    let mut out = BufWriter::new(GzEncoder::new(out, Compression::fast()));
    let mut contents = Contents { made_at: now.to_string(), ..Contents::default() };
    write_line(&mut out, &Head { doorward_backup: FORMAT, schema, key_check, made_at: contents.made_at.clone() })?;
    let is_copied = |table: &&str| !NOT_COPIED.contains(table) && present.iter().any(|(name, _)| name == table);
    for table in TABLES.split_whitespace().filter(is_copied) {
        let mut rows = sqlx::query(AssertSqlSafe(format!("SELECT * FROM {table}"))).fetch(&mut snapshot);
        let mut is_first = true;
        while let Some(row) = rows.try_next().await.map_err(Error::from)? {
            if std::mem::take(&mut is_first) {
                let columns = row.columns().iter().map(|column| column.name().to_owned()).collect();
                write_line(&mut out, &Line::Table { table: table.to_owned(), columns })?;
            }
            write_line(&mut out, &Line::Row(cells(&row).map_err(Error::from)?))?;
            contents.count(table);
        }
    }
    write_line(&mut out, &Line::End { rows_in_all: contents.rows })?;
    out.into_inner().map_err(std::io::Error::from)?.finish()?.flush()?;
    snapshot.close().await.map_err(Error::from)?;
    database.close().await;
    Ok(contents)
}

fn cells(row: &AnyRow) -> sqlx::Result<Vec<Option<Cell>>> {
    let cell = |column| match row.try_get::<Option<String>, _>(column) {
        Ok(text) => Ok(text.map(Cell::Text)),
        Err(_) => Ok(row.try_get::<Option<i64>, _>(column)?.map(Cell::Integer)),
    };
    (0..row.len()).map(cell).collect()
}

fn write_line(out: &mut impl Write, line: &impl serde::Serialize) -> std::io::Result<()> {
    serde_json::to_writer(&mut *out, line)?;
    out.write_all(b"\n")
}
