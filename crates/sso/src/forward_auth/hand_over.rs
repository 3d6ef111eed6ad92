//! Giving a browser a cookie for the proxied host alone, so that Doorward's own never reaches an application.
//!
//! The browser signs in, fetches a mark from the host, brings the mark's hash back here for a code, and takes
//! the code to the host. A code is of no use to a browser without that mark, or on another host.

use base::{
    Refusal, Result,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use identity::{Core, access::User, refusals};
use macros::use_case;
use rules::{addresses::with_query, parameters::Parameters, return_url::ReturnUrl};
use serde::{Deserialize, Serialize};
use store::{Housekeeping, audit::Action, grants::NewGrant, sessions::LIFETIME};

use super::{AUTHORIZE_PATH, SCOPE, Target};
use crate::{grants, oauth::Step};

pub const CALLBACK_PATH: &str = "/.doorward/callback";

#[derive(Serialize, Deserialize)]
struct CodeParams {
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

/// On Doorward's own host.
#[use_case]
pub async fn authorize_proxied(core: &Core, request: &Parameters, user: Option<&User>) -> Result<Step> {
    let target = Target::parse(request.require("rd")?, &core.settings.public_url)?;
    let service = target.service(core.read()).await?.ok_or(Refusal::UnknownHost)?;
    // Without the mark, which may have expired by the time that the user is back.
    let then = ReturnUrl::parse(&with_query(AUTHORIZE_PATH, &[("rd", &target.address)]));
    let then = || then.ok_or(Refusal::malformed(base::messages::return_address_too_long()));
    let Some(user) = user else { return Ok(Step::SignIn { then: then()?, again: false }) };

    let event = user.event(Action::Authorize).org(&service.org).detail(&service.slug);
    let entitlements =
        refusals::auditing(core, &event, service.authorize_user(core.read(), user.account()).await).await?;
    if grants::needs_consent(core, user, &service, &entitlements, SCOPE, None).await? {
        return Ok(Step::Consent { then: then()? });
    }
    let Some(mark_hash) = request.get("mark") else {
        return Ok(Step::Leave(target.callback("rd", &target.address)));
    };
    let params =
        serde_json::to_string(&CodeParams { mark_hash: mark_hash.to_owned(), address: target.address.clone() })?;
    let (_, code) = grants::commit_grant(
        core,
        user,
        NewGrant { service: &service, scope: SCOPE, host: Some(target.host()), params },
    )
    .await?;
    Ok(Step::Leave(target.callback("code", code.expose())))
}

/// On the proxied host. A mark that the browser has is kept, so that several tabs can sign in at once.
#[use_case]
pub async fn hand_over(core: &Core, client: &RequestInfo, callback: &Target, mark: Option<&str>) -> Result<Handover> {
    callback.service(core.read()).await?.ok_or(Refusal::UnknownHost)?;
    let request = Parameters::from_form(callback.url.query().unwrap_or_default().as_bytes());
    let Some(code) = request.get("code") else {
        let target = Target::parse(request.require("rd")?, &core.settings.public_url)?;
        if target.host() != callback.host() {
            return Err(Refusal::UnknownHost.into());
        }
        let mark = mark.map_or_else(Secret::random, |mark| mark.to_owned().into());
        let then = with_query(&target.sign_in_url(&core.settings.public_url), &[("mark", &mark.hash().to_hex())]);
        return Ok(Handover::Mark { mark, then });
    };

    let (mut tx, grant) =
        grants::spend_grant_code(core, client, code, |grant| grant.host.as_deref() == Some(callback.host())).await?;
    let params: CodeParams = serde_json::from_str(&grant.code_terms)?;
    if mark.map(|mark| Hash::of(mark).to_hex()) != Some(params.mark_hash) {
        tx.commit(Housekeeping::SpendOnce).await?;
        return Err(refusals::refuse(
            core,
            &Action::IssueTokens.from(client).target(&grant.user_id),
            Refusal::CodeOfAnotherBrowser,
        )
        .await);
    }
    // Again, since it may have been handed on to another session before its user was locked.
    let grant = store::grants::by_id(tx.read(), &grant.id).await?.ok_or(Refusal::GrantEnded)?;
    grants::authorize(&mut tx, &grant.session_id, &grant.client_id).await?;
    let (cookie, expires_at) = (Secret::random(), tx.now + LIFETIME);
    if !store::grants::attach_cookie(&mut tx, &grant.id, &cookie.hash(), expires_at).await? {
        return Err(Refusal::GrantEnded.into());
    }
    tx.commit(Housekeeping::IssueTokens).await?;
    Ok(Handover::Session { cookie, then: params.address })
}
