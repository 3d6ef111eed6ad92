//! What an operator should know about how this instance is set up.

use std::net::IpAddr;

use crate::{Engine, Result, mail::Transport};

impl crate::settings::Settings {
    /// What looks wrong in the settings alone.
    pub fn warnings(&self) -> Vec<String> {
        let limits = self
            .limits
            .are_off()
            .then(|| "DOORWARD_RATE_LIMITS is off, so passwords and codes can be guessed without end.".to_owned());
        let passkeys = self.public_url.host_name().is_none().then(|| crate::Refusal::PasskeysNeedHostName.sentence());
        [limits, passkeys].into_iter().flatten().collect()
    }
}

impl Engine {
    /// Notes that a peer which is not a trusted proxy sent `X-Forwarded-For`.
    pub fn note_untrusted_proxy(&self, peer: IpAddr) {
        if self.untrusted_proxy.set(peer).is_ok() {
            tracing::warn!("{}", untrusted_proxy(peer));
        }
    }

    pub async fn warn_of_no_owner(&self) -> Result<Option<String>> {
        Ok((self.needs_setup().await? && !self.is_untouched().await?).then(|| {
            "Nobody is an owner. Open the set-up link that doorward serve prints, or add one with: \
             doorward user add EMAIL --role owner --password-stdin"
                .to_owned()
        }))
    }

    /// One or two sentences for each thing that looks wrong, with its fix.
    pub async fn warnings(&self) -> Result<Vec<String>> {
        let proxy = self.untrusted_proxy.get().copied().map(untrusted_proxy);
        let outbox = match &self.settings.mail {
            Transport::Outbox(folder) => Some(format!(
                "No mail is sent: each is written to {}. Set DOORWARD_SMTP_URL to send it.",
                folder.display()
            )),
            Transport::Smtp(_) => None,
        };
        let trouble =
            self.mail_trouble().await?.map(|why| format!("Mail is waiting, because sending it failed: {why}"));
        let no_owner = self.warn_of_no_owner().await?;
        let (storage, time) =
            (self.check_storage().err().map(|why| why.sentence()), self.warn_of_doubted_time().await?);
        let many_sites = self.warn_of_many_sites(None).await?;
        Ok(self
            .settings
            .warnings()
            .into_iter()
            .chain([storage, time, no_owner, proxy, outbox, trouble, many_sites].into_iter().flatten())
            .collect())
    }
}

fn untrusted_proxy(peer: IpAddr) -> String {
    format!(
        "{peer} sent X-Forwarded-For, which was ignored. If that is your proxy, add it to \
         DOORWARD_TRUSTED_PROXIES: until then, everyone behind it shares one address and its limits."
    )
}
