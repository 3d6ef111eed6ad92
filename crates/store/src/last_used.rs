//! Noting times of last use, and saving them in batches.

use std::sync::Arc;

use base::{Result, clock::Timestamp};
use sqlx::AssertSqlSafe;

use crate::{
    Store, Table, Tx,
    db::{placeholders, sql},
};

/// SQLite looks each placeholder up in a list, so more would be slower.
const ROWS_PER_STATEMENT: usize = 100;
const ROWS_PER_TRANSACTION: usize = 10 * ROWS_PER_STATEMENT;

impl Store {
    /// Costs no write until [`Self::save_last_used`].
    pub fn note_use(&self, table: Table, id: &str, at: Timestamp) {
        self.last_used.lock().insert((table, id.to_owned()), at);
    }

    /// Writes the gathered times. Lists that show them call it first.
    pub async fn save_last_used(self: &Arc<Self>) -> Result<()> {
        let mut pending: Vec<_> = self.last_used.lock().clone().into_iter().collect();
        // By table, and then in the order of the rows, so that a transaction changes few pages.
        pending.sort_unstable();
        for chunk in pending.chunks(ROWS_PER_TRANSACTION) {
            let mut tx = self.write().await?;
            let of_one_table = chunk.chunk_by(|((a, _), _), ((b, _), _)| a == b);
            for uses in of_one_table.flat_map(|uses| uses.chunks(ROWS_PER_STATEMENT)) {
                update(&mut tx, uses).await?;
            }
            tx.commit_rows().await?;

            // Forgotten only once saved, and only if no later use has come in since.
            let mut pending = self.last_used.lock();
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
async fn update(tx: &mut Tx, uses: &[((Table, String), Timestamp)]) -> Result<()> {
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
