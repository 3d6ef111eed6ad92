//! Ending the access of many users at once, with a few statements whatever their number.

use crate::{
    Result, api_keys,
    db::{Writer, sql_among},
    sessions,
};

/// Disables accounts, and ends all that they hold.
pub(crate) async fn disable(tx: &mut Writer, ids: &[String]) -> Result<()> {
    sql_among("UPDATE users SET disabled_at = $then WHERE id IN ($ids)", ids).bind(tx.now).execute(tx).await?;
    api_keys::stop_all_of(tx, ids).await?;
    shut_out(tx, ids).await
}

/// Leaves nothing that could sign in to the accounts, or that has.
pub(crate) async fn remove_every_way_in(tx: &mut Writer, ids: &[String]) -> Result<()> {
    let update = "UPDATE users SET password_hash = NULL, password_came_by_mail = 0,
        password_version = password_version + 1, exposed_to = NULL WHERE id IN ($ids)";
    sql_among(update, ids).execute(tx).await?;
    api_keys::stop_all_of(tx, ids).await?;
    delete_from(tx, &["passkeys", "totp_secrets", "backup_codes", "linked_accounts", "api_keys"], ids).await?;
    shut_out(tx, ids).await
}

/// Ends their sessions, trusted devices, pending links and open phrases.
async fn shut_out(tx: &mut Writer, ids: &[String]) -> Result<()> {
    sessions::end_all_of(tx, ids).await?;
    delete_from(tx, &["trusted_devices", "links"], ids).await?;
    for text in [
        "DELETE FROM enrolments WHERE created_by IN ($ids)",
        "UPDATE pairings SET state = 'denied', site_id = NULL WHERE decided_by IN ($ids) AND state = 'approved'",
    ] {
        sql_among(text, ids).execute(tx).await?;
    }
    Ok(())
}

async fn delete_from(tx: &mut Writer, tables: &[&str], ids: &[String]) -> Result<()> {
    for table in tables {
        sql_among(&format!("DELETE FROM {table} WHERE user_id IN ($ids)"), ids).execute(tx).await?;
    }
    Ok(())
}
