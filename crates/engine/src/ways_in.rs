//! What counts as a way to sign in. A mailed link does not: mail may never arrive.

use crate::{Engine, Refusal, Result, db::Writer, users};

impl Engine {
    /// Refuses a change, made in `tx`, that has taken a user's last way in.
    pub(crate) async fn check_way_in_left(&self, tx: &mut Writer, user_id: &str) -> Result<()> {
        let account = users::lock(tx, user_id).await?;
        let has_one = account.has_password()
            || account.guards.has_passkey
            || self.links_of(tx.read(), &account).await?.iter().any(|link| link.can_sign_in);
        if has_one { Ok(()) } else { Err(Refusal::LastSignInMethod.into()) }
    }
}
