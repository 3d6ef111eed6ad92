//! What outlasts a one-time link: where its user was going, and which browser spent it.
//!
//! A second tap on a link's button makes a browser drop the answer to the first, cookie and all. So the
//! browser that spent a link, and no other, can have the outcome again for a moment.

use std::time::Duration;

use rules::{
    return_url::ReturnUrl,
    sign_in::{Proof, Stage},
};

use crate::{
    Engine, Result,
    access::Client,
    clock::{days, minutes},
    db::{Reader, Writer, sql},
    secrets::{Hash, Secret},
    sessions,
    sign_in::{Admission, Arrival},
    users,
};

const TIME_TO_REPEAT: Duration = minutes(2);
/// Well past the links that have one, so that the page of an expired link still leads on.
const DESTINATION_LIFETIME: Duration = days(7);

/// Anyone can ask for a user's links.
const MOST_PER_USER: i64 = 10;

/// One browser's sending of a link's form.
pub(crate) struct Tap {
    token: Hash,
    /// Of the browser's mark, which is random and not stored, and of any password that the form sent.
    hash: Hash,
}

impl Tap {
    /// Gives `None` for a program, which has no mark.
    pub fn of(client: &Client, token: &Hash, password: Option<&str>) -> Option<Self> {
        let mark = client.link_mark.as_ref()?.expose();
        let sent = password.map(|password| format!("\0{password}")).unwrap_or_default();
        Some(Self { token: token.clone(), hash: Hash::of(format!("{mark}{sent}")) })
    }
}

#[derive(sqlx::FromRow)]
struct Use {
    user_id: String,
    session_id: Option<String>,
    stage: Option<String>,
}

pub(crate) async fn note_destination(tx: &mut Writer, token: &Hash, user_id: &str, then: &ReturnUrl) -> Result<()> {
    if then.is_home() {
        return Ok(());
    }
    sql("INSERT INTO link_trails (token_hash, user_id, return_url, expires_at) VALUES ($1, $2, $3, $4)")
        .bind(token)
        .bind(user_id)
        .bind(then.as_str())
        .bind(tx.now + DESTINATION_LIFETIME)
        .execute(tx)
        .await?;
    let trim = sql("DELETE FROM link_trails WHERE user_id = $1 AND return_url IS NOT NULL AND token_hash <> $2
         AND token_hash NOT IN (SELECT token_hash FROM link_trails WHERE user_id = $1 AND token_hash <> $2
                                ORDER BY expires_at DESC LIMIT $3)");
    trim.bind(user_id).bind(token).bind(MOST_PER_USER - 1).execute(tx).await.map(drop)
}

/// Notes which browser has spent a link, and the session that it began, if any. A repeat gains no time.
pub(crate) async fn note_use(
    tx: &mut Writer,
    tap: Option<Tap>,
    user_id: &str,
    session: Option<(&str, Stage)>,
) -> Result<()> {
    let Some(tap) = tap else { return Ok(()) };
    sql("INSERT INTO link_trails (token_hash, user_id, tap_hash, session_id, stage, repeat_until, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $6)
         ON CONFLICT (token_hash) DO UPDATE SET tap_hash = $3, session_id = $4, stage = $5,
             repeat_until = COALESCE(link_trails.repeat_until, $6)")
    .bind(&tap.token)
    .bind(user_id)
    .bind(&tap.hash)
    .bind(session.map(|(id, _)| id))
    .bind(session.map(|(_, stage)| stage.as_str()))
    .bind(tx.now + TIME_TO_REPEAT)
    .execute(tx)
    .await
    .map(drop)
}

impl Client {
    /// What a browser keeps when it opens a link's page: the mark that it has, or a new one.
    pub fn link_mark_to_keep(&self) -> Secret {
        self.link_mark.clone().unwrap_or_else(Secret::random)
    }
}

impl Engine {
    /// Where whoever asked for this link was going, even if it has been used or has expired.
    pub async fn link_destination(&self, token: &str) -> Result<Option<ReturnUrl>> {
        let select = sql("SELECT return_url FROM link_trails WHERE token_hash = $1 AND return_url IS NOT NULL");
        let found: Option<String> = select.bind(&Hash::of(token.trim())).value(self.read()).await?;
        Ok(found.as_deref().and_then(ReturnUrl::parse))
    }

    /// Whether this browser has just spent the link. If the form has a `password`, it must have had the same.
    pub async fn has_just_used_link(&self, client: &Client, token: &str, password: Option<&str>) -> Result<bool> {
        let tap = Tap::of(client, &Hash::of(token.trim()), password);
        Ok(self.recent_use(self.read(), tap.as_ref()).await?.is_some())
    }

    /// Signs this browser in again by a link that it has just spent, unless that sign-in has ended or moved on.
    ///
    /// The earlier session stays: taps can overtake each other, so its cookie may be the one that is kept.
    pub async fn repeat_sign_in(
        &self,
        client: &Client,
        token: &str,
        password: Option<&str>,
    ) -> Result<Option<Admission>> {
        if !self.has_just_used_link(client, token, password).await? {
            return Ok(None);
        }
        let (mut tx, tap) = (self.write().await?, Tap::of(client, &Hash::of(token.trim()), password));
        let Some(Use { user_id, session_id: Some(id), stage }) = self.recent_use(tx.read(), tap.as_ref()).await? else {
            return Ok(None);
        };
        let (account, now) = (users::lock(&mut tx, &user_id).await?, tx.now);
        let earlier = sessions::queries::live(tx.read(), &id, now).await?;
        let began_with = earlier.filter(|row| Some(&row.stage) == stage.as_ref()).and_then(|row| row.first_proof);
        let proofs = [Proof::MailedLink, Proof::RecoveryLink, Proof::Invitation];
        let Some(proof) = proofs.into_iter().find(|proof| began_with.as_deref() == Some(proof.as_str())) else {
            return Ok(None);
        };
        self.admit(tx, &account, Arrival { tap, ..Arrival::new(client, proof) }).await.map(Some)
    }

    async fn recent_use(&self, db: Reader<'_>, tap: Option<&Tap>) -> Result<Option<Use>> {
        let Some(tap) = tap else { return Ok(None) };
        sql("SELECT user_id, session_id, stage FROM link_trails
             WHERE token_hash = $1 AND tap_hash = $2 AND repeat_until > $3")
        .bind(&tap.token)
        .bind(&tap.hash)
        .bind(self.now())
        .optional(db)
        .await
    }
}
