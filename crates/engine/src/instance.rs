//! The one row that describes the instance itself.

use crate::{
    Engine, Fault, OpenError, Result,
    clock::{STEP_DOUBTED_FOR, Timestamp},
    db::{Database, Reader, Writer, sql},
    secrets::InstanceKey,
    settings::PublicUrl,
};

/// Ties a new database to `key`, and refuses any other key afterwards.
pub(crate) async fn check_key(db: &Database, key: &InstanceKey, now: Timestamp) -> Result<(), OpenError> {
    let mut tx = db.write(now).await?;
    let matches = sql("UPDATE instance SET key_check = $1 WHERE key_check IS NULL OR key_check = $1")
        .bind(&key.check_value())
        .changes_a_row(&mut tx)
        .await?;
    tx.commit().await?;
    if matches { Ok(()) } else { Err(OpenError::WrongKey) }
}

impl Engine {
    /// Fails for a while after the clock has jumped: if the new time is wrong, it ends sessions or revives tokens.
    pub fn check_clock(&self) -> Result<()> {
        match self.clock.last_step() {
            Some(age) if age < STEP_DOUBTED_FOR => Err(Fault::ClockStepped.into()),
            _ => Ok(()),
        }
    }

    /// Notes where this instance is served, for commands that print links and were not told.
    pub async fn remember_public_url(&self) -> Result<()> {
        let mut tx = self.write().await?;
        sql("UPDATE instance SET public_url = $1").bind(self.settings.public_url.as_str()).execute(&mut tx).await?;
        tx.commit().await
    }

    pub async fn last_served_url(&self) -> Result<Option<PublicUrl>> {
        let url: Option<Option<String>> = sql("SELECT public_url FROM instance").value(self.read()).await?;
        Ok(url.flatten().and_then(|url| url.parse().ok()))
    }

    /// Ends when a backup of another instance key is restored under this process, which must then seal nothing more.
    pub async fn until_replaced(&self) {
        self.db.signals.replaced.notified().await;
    }

    /// Saves what is still in memory and disconnects.
    pub async fn close(&self) {
        if let Err(error) = self.save_last_used().await {
            tracing::warn!(%error, "the latest times of use were not saved");
        }
        if let Err(error) = self.leave_nodes().await {
            tracing::warn!(%error, "this process's machines will show as online for a little longer");
        }
        self.db.close().await;
    }
}

pub(crate) async fn is_claimed(db: Reader<'_>) -> Result<bool> {
    Ok(sql("SELECT COUNT(claimed_at) FROM instance").count(db).await? > 0)
}

/// Notes when the wizard or the operator first added a user. The instance's id follows from that time.
pub(crate) async fn claim(tx: &mut Writer) -> Result<()> {
    sql("UPDATE instance SET claimed_at = $1 WHERE claimed_at IS NULL").bind(tx.now).execute(tx).await.map(drop)
}
