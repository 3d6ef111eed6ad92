//! What the log keeps of someone whose account is deleted.

use base::Result;
use sqlx::AssertSqlSafe;
use strum::IntoEnumIterator;

use super::action::Action;
use crate::{
    Tx,
    db::{sql, sql_among},
    users::Account,
};

/// Of the addresses that one user has had or asked for.
const MAX_ADDRESSES: i64 = 200;

/// Whom an action concerns, when its target is not the actor's own account.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Concern {
    /// Other people, or what they share.
    Others,
    /// A site, which keeps the machines that the actor let in.
    Machines,
    /// The actor alone. Its detail may be theirs too: an email, or what they called a passkey.
    Own,
    /// The actor alone, and its detail is only ever a method or a service. Most of the log is of this kind.
    Routine,
}

impl Action {
    /// There is no default, so that each new action has to be placed.
    #[rustfmt::skip]
    fn concern(self) -> Concern {
        use Action::*;
        match self {
            SetUp | IssueRecoveryLink | AddUser | DeleteUser | DisableUser | EnableUser | GrantOwner | RevokeOwner
            | ImportUsers | ExportUsers | ExportAuditLog | SendTestMail
            | AddOrganization | ChangeOrganization | DeleteOrganization
            | InviteToOrganization | ChangeMembership | RemoveMember
            | AddService | ChangeService | ReplaceClientSecret | DeleteService | ChangeProvider | RotateKeys
            | AddSite | ChangeSite | DeleteSite | RevokeAgents => Concern::Others,

            AddEnrolment | CancelEnrolment | ApprovePairing | DenyPairing | CollectAgentTokens => Concern::Machines,

            EndSessions | ForgetDevice | Register | VerifyEmail | RemoveEarlierMethods | RequestAddressProof
            | RequestEmailChange | ChangeEmail | RequestMagicLink | RequestPasswordReset | ResetPassword | BounceMail
            | SetPassword | AddPasskey | RenamePasskey | RemovePasskey | EnableTotp | DisableTotp | RenewBackupCodes
            | ChangeProfile | ExportAccount | JoinOrganization | LinkProvider | UnlinkProvider
            | AddApiKey | DeleteApiKey => Concern::Own,

            SignIn | FirstFactor | SignOut | Reauthenticate | RefreshSession | UseAdminArea | UseSite
            | Authorize | GiveConsent | IssueTokens | EndGrant
            | BeginDeviceFlow | FindDevice | ApproveDevice | DenyDevice
            | BeginPairing | FindPairing | RefreshAgent | SignOutAgent => Concern::Routine,
        }
    }
}

impl Concern {
    /// Its actions, for SQL's `IN`.
    fn actions(self) -> String {
        let actions = Action::iter().filter(|action| action.concern() == self);
        actions.map(|action| format!("'{}'", <&str>::from(action))).collect::<Vec<_>>().join(", ")
    }
}

/// For an account that is about to be deleted. What the user did to others keeps their name for as long as the
/// entry lasts. What concerns only their own account loses it, and its details.
pub(crate) async fn forget_user(tx: &mut Tx, account: &Account) -> Result<()> {
    // First, since it reads the details that are then erased.
    forget_mail_to(tx, account).await?;
    let erase = format!(
        "UPDATE audit_log SET detail = NULL WHERE (actor_id = $1 OR target = $1) AND detail IS NOT NULL
            AND (action IN ({}) OR (action IN ({}) AND cause IS NOT NULL))",
        Concern::Own.actions(),
        Concern::Routine.actions(),
    );
    sql(AssertSqlSafe(erase)).bind(&account.id).execute(tx).await?;

    // Any member pairs machines, which is no reason to keep an email where there is a username.
    // A profile is someone else's if the entry has a target.
    let keep = format!(
        "UPDATE audit_log SET deleted_actor_name = CASE WHEN action IN ({machines}) THEN $3 ELSE $2 END
         WHERE actor_id = $1 AND COALESCE(target, '') <> $1
            AND (action IN ({machines}, {others}) OR (action = 'change_profile' AND target IS NOT NULL))",
        machines = Concern::Machines.actions(),
        others = Concern::Others.actions(),
    );
    let name = account.email.as_deref().unwrap_or(account.sign_in_name());
    sql(AssertSqlSafe(keep)).bind(&account.id).bind(name).bind(account.sign_in_name()).execute(tx).await.map(drop)
}

/// Entries about mail name an address, and no user.
async fn forget_mail_to(tx: &mut Tx, account: &Account) -> Result<()> {
    let changes: Vec<(String, String)> = sql("SELECT action, detail FROM audit_log
        WHERE actor_id = $1 AND action IN ('change_email', 'request_email_change') AND detail IS NOT NULL
        GROUP BY action, detail ORDER BY action, MAX(id) DESC LIMIT $2")
    .bind(&account.id)
    .bind(MAX_ADDRESSES)
    .all(tx.read())
    .await?;
    let earlier = changes.iter().flat_map(|(action, detail)| {
        detail.split(' ').filter(|word| word.contains('@')).map(move |address| (address, action == "change_email"))
    });
    let addresses: Vec<(&str, bool)> =
        account.email.as_deref().map(|email| (email, true)).into_iter().chain(earlier).collect();
    // An address that they only asked for may be someone else's, whose invitation is not theirs to erase.
    for (actions, takes_any) in [("'invite_to_organization', 'send_test_mail'", false), ("'bounce_mail'", true)] {
        let chosen = addresses.iter().filter(|(_, was_theirs)| *was_theirs || takes_any);
        let chosen: Vec<String> = chosen.map(|(address, _)| (*address).to_owned()).collect();
        // The first list is the index's. A detail is an address, alone or before a colon.
        let erase = format!(
            "UPDATE audit_log SET detail = NULL
             WHERE action IN ('invite_to_organization', 'bounce_mail', 'send_test_mail') AND action IN ({actions})
                AND SUBSTR(detail, 1, {}(detail || ':', ':') - 1) IN ($ids)",
            tx.position_function()
        );
        sql_among(&erase, &chosen).execute(tx).await?;
    }
    Ok(())
}
