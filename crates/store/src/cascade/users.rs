//! Ending the access of many users at once, with a few statements whatever their number.

use base::{
    Refusal, Result,
    ids::{SessionId, UserId},
};
use rules::roles::Role;

use super::{grants, narrowing, sessions};
use crate::{
    Tx, api_keys, audit,
    db::sql_among,
    memberships,
    orgs::{Organization, Status},
    providers,
    users::{self, Account, TIME_TO_VERIFY},
};

/// Ends memberships, in a change of policy. Gives the users whose accounts this has disabled.
pub(super) async fn end_memberships(
    tx: &mut Tx,
    user_ids: &[UserId],
    org: &str,
    is_suspended: bool,
) -> Result<Vec<UserId>> {
    let were_disabled = memberships::leave(tx, user_ids, org).await?;
    let mut accounts = users::by_ids(tx.read(), user_ids).await?;
    let still_barred = ids_where(&accounts, |account| account.check_active() == Err(Refusal::MembershipDisabled));
    accounts.retain(|account| !account.has_membership);
    // Or an admin could make accounts that outlast their organization.
    let within_reach = ids_where(&accounts, Account::is_within_admins_reach);
    // Someone in no organization may sign in, and these could not.
    let shut_out = ids_where(&accounts, |account| {
        account.role != Role::Owner && !account.is_disabled && (is_suspended || were_disabled.contains(&account.id))
    });

    end_access(tx, &still_barred).await?;
    delete_credentials(tx, &within_reach).await?;
    disable_users(tx, &shut_out).await?;
    narrowing::narrow_users(tx, user_ids).await?;
    Ok(shut_out)
}

fn ids_where(accounts: &[Account], applies: impl Fn(&Account) -> bool) -> Vec<UserId> {
    accounts.iter().filter(|account| applies(account)).map(|account| account.id.clone()).collect()
}

/// For users all of whose memberships are disabled.
pub(super) async fn end_access(tx: &mut Tx, user_ids: &[UserId]) -> Result<()> {
    sessions::end_sessions_of(tx, user_ids, None).await?;
    api_keys::stop_all_of(tx, user_ids).await
}

/// Disables accounts, and ends all that they hold.
pub async fn disable_users(tx: &mut Tx, ids: &[UserId]) -> Result<()> {
    sql_among("UPDATE users SET disabled_at = $then WHERE id IN ($ids)", ids).bind(tx.now).execute(tx).await?;
    api_keys::stop_all_of(tx, ids).await?;
    revoke_other_sessions(tx, ids, None).await
}

/// Leaves nothing that could sign in to the accounts, or that has.
pub async fn remove_credentials(tx: &mut Tx, ids: &[UserId]) -> Result<()> {
    // One by one, which remembers them, so that no email links them again.
    let linked = sql_among("SELECT DISTINCT user_id FROM linked_accounts WHERE user_id IN ($ids)", ids);
    for user_id in linked.column::<UserId>(tx.read()).await? {
        providers::unlink(tx, &user_id, None).await?;
    }
    delete_credentials(tx, ids).await
}

async fn delete_credentials(tx: &mut Tx, ids: &[UserId]) -> Result<()> {
    let update = "UPDATE users SET password_hash = NULL, password_came_by_mail = 0,
        password_version = password_version + 1, exposed_to = NULL,
        verify_by = CASE WHEN verify_by IS NULL THEN NULL ELSE $then END WHERE id IN ($ids)";
    sql_among(update, ids).bind(tx.now + TIME_TO_VERIFY).execute(tx).await?;
    api_keys::stop_all_of(tx, ids).await?;
    delete_from(tx, &["passkeys", "totp_secrets", "backup_codes", "linked_accounts", "api_keys"], ids).await?;
    revoke_other_sessions(tx, ids, None).await
}

/// Ends their sessions, trusted devices, pending links, open phrases, and approvals that no machine has collected.
pub async fn revoke_other_sessions(tx: &mut Tx, ids: &[UserId], except_session: Option<&SessionId>) -> Result<()> {
    sessions::end_sessions_of(tx, ids, except_session).await?;
    delete_from(tx, &["trusted_devices", "links"], ids).await?;
    for text in [
        "DELETE FROM enrolments WHERE created_by IN ($ids)",
        "UPDATE pairings SET state = 'denied', site_id = NULL WHERE decided_by IN ($ids) AND state = 'approved'",
    ] {
        sql_among(text, ids).execute(tx).await?;
    }
    Ok(())
}

async fn delete_from(tx: &mut Tx, tables: &[&str], ids: &[UserId]) -> Result<()> {
    for table in tables {
        sql_among(&format!("DELETE FROM {table} WHERE user_id IN ($ids)"), ids).execute(tx).await?;
    }
    Ok(())
}

/// The machines that the user paired stay paired.
pub(super) async fn delete_user(tx: &mut Tx, id: &UserId) -> Result<()> {
    let account = users::lock(tx, id).await?;
    remove_credentials(tx, &[id.to_owned()]).await?;
    audit::forget_user(tx, &account).await?;
    users::delete_row(tx, id).await
}

/// Tells whether the account is disabled now, because this membership had shut the user out.
pub async fn end_membership(tx: &mut Tx, user_id: &UserId, org: &Organization) -> Result<bool> {
    let disabled = end_memberships(tx, &[user_id.to_owned()], &org.slug, org.status == Status::Suspended).await?;
    grants::end_unadmitted_of_user(tx, user_id).await?;
    narrowing::cancel_beyond_access(tx, user_id).await?;
    Ok(!disabled.is_empty())
}
