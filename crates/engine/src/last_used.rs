//! Times of last use, gathered in memory so that a check is never a write.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard},
};

use sqlx::AssertSqlSafe;

use crate::{
    Engine, Result,
    clock::Timestamp,
    db::{Writer, placeholders, sql},
};

/// SQLite looks each placeholder up in a list, so more would be slower.
const ROWS_PER_STATEMENT: usize = 100;
const ROWS_PER_TRANSACTION: usize = 10 * ROWS_PER_STATEMENT;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Table {
    Sessions,
    Agents,
    ApiKeys,
}

#[derive(Default)]
pub(crate) struct LastUsed(Mutex<HashMap<(Table, String), Timestamp>>);

impl LastUsed {
    pub fn note(&self, table: Table, id: &str, at: Timestamp) {
        self.pending().insert((table, id.to_owned()), at);
    }

    fn pending(&self) -> MutexGuard<'_, HashMap<(Table, String), Timestamp>> {
        crate::locks::lock(&self.0)
    }
}

impl Engine {
    /// Writes the gathered times. Lists that show them call it first.
    pub(crate) async fn save_last_used(&self) -> Result<()> {
        let mut pending: Vec<_> = self.last_used.pending().clone().into_iter().collect();
        // By table, and then in the order of the rows, so that a transaction changes few pages.
        pending.sort_unstable();
        for chunk in pending.chunks(ROWS_PER_TRANSACTION) {
            let mut tx = self.write().await?;
            let of_one_table = chunk.chunk_by(|((a, _), _), ((b, _), _)| a == b);
            for uses in of_one_table.flat_map(|uses| uses.chunks(ROWS_PER_STATEMENT)) {
                update(&mut tx, uses).await?;
            }
            tx.commit().await?;

            // Forgotten only once saved, and only if no later use has come in since.
            let mut pending = self.last_used.pending();
            for (key, at) in chunk {
                if pending.get(key) == Some(at) {
                    pending.remove(key);
                }
            }
        }
        Ok(())
    }
}

/// The uses are all of one table.
async fn update(tx: &mut Writer, uses: &[((Table, String), Timestamp)]) -> Result<()> {
    let Some(((table, _), _)) = uses.first() else { return Ok(()) };
    let table: &str = table.into();
    let rows: Vec<_> = (0..uses.len()).map(|row| format!("({})", placeholders(2 * row + 1, 2))).collect();
    let text = format!(
        "WITH used (id, at) AS (VALUES {})
         UPDATE {table} SET last_used_at = (SELECT at FROM used WHERE used.id = {table}.id) WHERE id IN
             (SELECT t.id FROM used JOIN {table} t ON t.id = used.id WHERE COALESCE(t.last_used_at, 0) < used.at {})",
        rows.join(", "),
        tx.skip_locked()
    );
    let update = uses.iter().fold(sql(AssertSqlSafe(text)), |update, ((_, id), at)| update.bind(id).bind(*at));
    update.execute(tx).await.map(drop)
}
