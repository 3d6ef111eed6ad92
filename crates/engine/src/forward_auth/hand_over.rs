//! Giving a browser a cookie for the proxied host alone, so that Doorward's own never reaches an application.
//!
//! The browser signs in, fetches a mark from the host, brings the mark's hash back here for a code, and takes
//! the code to the host. A code is of no use to a browser without that mark, or on another host.

use rules::return_url::ReturnUrl;
use serde::{Deserialize, Serialize};

use super::{AUTHORIZE_PATH, SCOPE, Target};
use crate::{
    Engine, Refusal, Result,
    access::{Client, User},
    audit::Action,
    grants::{self, NewGrant},
    oauth::{Parameters, Step},
    secrets::{Hash, Secret},
    services::addresses::with_query,
    sessions,
};

pub const CALLBACK_PATH: &str = "/.doorward/callback";

#[derive(Serialize, Deserialize)]
struct Terms {
    mark_hash: String,
    address: String,
}

/// A cookie for the proxied host to set, and where to go with it.
pub enum Handover {
    Mark { mark: Secret, then: String },
    Session { cookie: Secret, then: String },
}

impl Target {
    fn callback(&self, name: &str, value: &str) -> String {
        with_query(&format!("{}{CALLBACK_PATH}", self.url.origin().ascii_serialization()), &[(name, value)])
    }
}

impl Engine {
    /// On Doorward's own host.
    pub async fn authorize_proxied(&self, request: &Parameters, user: Option<&User>) -> Result<Step> {
        let target = Target::parse(request.require("rd")?, &self.settings.public_url)?;
        let service = target.service(self.read()).await?.ok_or(Refusal::UnknownHost)?;
        // Without the mark, which may have expired by the time that the user is back.
        let then = ReturnUrl::parse(&with_query(AUTHORIZE_PATH, &[("rd", &target.address)]));
        let then = || {
            then.ok_or(Refusal::malformed(
                "That address is too long to come back to. Open the application's first page.",
            ))
        };
        let Some(user) = user else { return Ok(Step::SignIn { then: then()?, again: false }) };

        let entry = Action::Authorize.by(user).org(&service.org).detail(&service.slug);
        let standing = self.auditing(&entry, service.admit(self.read(), &user.account).await).await?;
        if self.needs_consent(user, &service, &standing, SCOPE, None).await? {
            return Ok(Step::Consent { then: then()? });
        }
        let Some(mark_hash) = request.get("mark") else {
            return Ok(Step::Leave(target.callback("rd", &target.address)));
        };
        let terms = serde_json::to_string(&Terms { mark_hash: mark_hash.to_owned(), address: target.address.clone() })?;
        let (_, code) = self
            .commit_grant(user, NewGrant { service: &service, scope: SCOPE, host: Some(target.host()), terms })
            .await?;
        Ok(Step::Leave(target.callback("code", code.expose())))
    }

    /// On the proxied host. A mark that the browser has is kept, so that several tabs can sign in at once.
    pub async fn hand_over(&self, client: &Client, callback: &Target, mark: Option<&str>) -> Result<Handover> {
        callback.service(self.read()).await?.ok_or(Refusal::UnknownHost)?;
        let request = Parameters::from_form(callback.url.query().unwrap_or_default().as_bytes());
        let Some(code) = request.get("code") else {
            let target = Target::parse(request.require("rd")?, &self.settings.public_url)?;
            if target.host() != callback.host() {
                return Err(Refusal::UnknownHost.into());
            }
            let mark = mark.map_or_else(Secret::random, |mark| mark.to_owned().into());
            let then = with_query(&target.sign_in_url(&self.settings.public_url), &[("mark", &mark.hash().to_hex())]);
            return Ok(Handover::Mark { mark, then });
        };

        let (mut tx, grant) =
            self.spend_grant_code(client, code, |grant| grant.host.as_deref() == Some(callback.host())).await?;
        let terms: Terms = serde_json::from_str(&grant.code_terms)?;
        if mark.map(|mark| Hash::of(mark).to_hex()) != Some(terms.mark_hash) {
            tx.commit().await?;
            return Err(self
                .refuse(&Action::IssueTokens.from(client).target(&grant.user_id), Refusal::CodeOfAnotherBrowser)
                .await);
        }
        // Again, since it may have been handed on to another session before its user was locked.
        let grant = grants::queries::by_id(tx.read(), &grant.id).await?.ok_or(Refusal::GrantEnded)?;
        grants::admit(&mut tx, &grant.session_id, &grant.client_id).await?;
        let (cookie, expires_at) = (Secret::random(), tx.now + sessions::LIFETIME);
        if !grants::queries::attach_cookie(&mut tx, &grant.id, &cookie.hash(), expires_at).await? {
            return Err(Refusal::GrantEnded.into());
        }
        tx.commit().await?;
        Ok(Handover::Session { cookie, then: terms.address })
    }
}
