//! What an operator should know about how this instance is set up.

use std::net::IpAddr;

use base::{Result, mail::Transport};
use identity::{mail, setup};
use macros::use_case;
use sso::groups;

use crate::Engine;

#[use_case]
pub async fn warn_of_doubted_time(engine: &Engine) -> Result<Option<String>> {
    let now = engine.now();
    Ok(engine.doubt.last_sure_time(&engine.store).await?.map(|sure| {
        format!(
            "The clock says {now}, but the last time that this instance is sure of is {sure}. If the clock is wrong, \
                 correct it and restart. Nothing expired is deleted until the server has run for a day by it."
        )
    }))
}

/// Notes that a peer which is not a trusted proxy sent `X-Forwarded-For`.
pub fn note_untrusted_proxy(engine: &Engine, peer: IpAddr) {
    if engine.untrusted_proxy.set(peer).is_ok() {
        tracing::warn!("{}", untrusted_proxy(peer));
    }
}

#[use_case]
pub async fn warn_of_no_owner(engine: &Engine) -> Result<Option<String>> {
    Ok((setup::is_needed(engine).await? && !setup::is_untouched(engine).await?).then(|| {
        "Nobody is an owner. Open the set-up link that doorward serve prints, or add one with: \
             doorward user add EMAIL --role owner --password-stdin"
            .to_owned()
    }))
}

/// One or two sentences for each thing that looks wrong, with its fix.
#[use_case]
pub async fn all(engine: &Engine) -> Result<Vec<String>> {
    let proxy = engine.untrusted_proxy.get().copied().map(untrusted_proxy);
    let outbox = match &engine.settings.mail {
        Transport::Outbox(folder) => {
            Some(format!("No mail is sent: each is written to {}. Set DOORWARD_SMTP_URL to send it.", folder.display()))
        }
        Transport::Smtp(_) => None,
    };
    let trouble = mail::trouble(engine).await?.map(|why| format!("Mail is waiting, because sending it failed: {why}"));
    let no_owner = warn_of_no_owner(engine).await?;
    let (storage, time) =
        (engine.storage.check().err().map(|why| why.message().to_string()), warn_of_doubted_time(engine).await?);
    let many_sites = groups::warn_of_many_sites(engine, None).await?;
    Ok(engine
        .settings
        .warnings()
        .into_iter()
        .chain([storage, time, no_owner, proxy, outbox, trouble, many_sites].into_iter().flatten())
        .collect())
}

fn untrusted_proxy(peer: IpAddr) -> String {
    format!(
        "{peer} sent X-Forwarded-For, which was ignored. If that is your proxy, add it to \
         DOORWARD_TRUSTED_PROXIES: until then, everyone behind it shares one address and its limits."
    )
}
