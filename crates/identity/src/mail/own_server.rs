//! An organization's own mail server.

use base::{
    Refusal, Result,
    mail::{Mail, Sender, SmtpServer, Transport, Undelivered},
    outbound::{self, Reach},
};
use serde::{Deserialize, Serialize};
use store::Tx;
use url::Url;

use crate::Core;

#[derive(Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Smtp {
    /// As in `DOORWARD_SMTP_URL`. It is never shown again.
    pub url: String,
    pub from: String,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    smtp: Smtp,
    is_entered_by_owner: bool,
}

impl Smtp {
    /// As an http URL, whose host is read as an address where it is one.
    fn host(&self) -> Option<Url> {
        Url::parse(&format!("http://{}", Url::parse(&self.url).ok()?.host_str()?)).ok()
    }
}

fn place(org: &str) -> String {
    format!("organizations/{org}/smtp")
}

pub async fn set_own_server(
    core: &Core,
    tx: &mut Tx,
    org: &str,
    smtp: Option<Smtp>,
    is_entered_by_owner: bool,
    reach: Reach,
) -> Result<()> {
    let seal = |smtp: Smtp| {
        let invalid = |field: &str, why: rules::Message| Refusal::malformed(base::messages::not_valid(field, why));
        let server = SmtpServer::parse(&smtp.url).map_err(|why| invalid("smtp.url", why))?;
        server.token_url().map_or(Ok(()), |url| reach.check(url))?;
        smtp.from.parse::<Sender>().map_err(|why| invalid("smtp.from", why))?;
        reach.check(&smtp.host().ok_or_else(|| invalid("smtp.url", base::messages::no_smtp_host()))?)?;
        core.key.seal(&place(org), &Stored { smtp, is_entered_by_owner })
    };
    let sealed = smtp.map(seal).transpose()?;
    store::orgs::set_mail_server(tx, org, sealed.as_deref()).await
}

/// If the organization has given up its server since, the instance's takes the mail.
pub(super) async fn send_by_own_server(
    core: &Core,
    org: &str,
    id: &str,
    mail: &Mail,
) -> Result<Result<(), Undelivered>> {
    let Some((sealed, allows_private)) = store::orgs::mail_server(core.read(), org).await? else {
        return Ok(core.settings.mail.send(&super::origin(core), &super::sender(core)?, id, mail).await);
    };
    let Stored { smtp, is_entered_by_owner } = core.key.unseal(&place(org), &sealed)?;
    let send = async {
        let later = |why: &dyn std::fmt::Display| Undelivered::ServerFailed(format!("the mail server of {org}: {why}"));
        let mut server = SmtpServer::parse(&smtp.url).map_err(|why| later(&why))?;
        if !is_entered_by_owner && allows_private == 0 {
            let host = smtp.host().and_then(|url| Some(url.host_str()?.trim_matches(['[', ']']).to_owned()));
            let found = outbound::resolve_public(&host.unwrap_or_default()).await.map_err(|why| later(&why))?;
            server.reach = Reach::PublicOnly;
            server.address = found.into_iter().min_by_key(std::net::SocketAddr::is_ipv6).map(|found| found.ip());
        }
        let from: Sender = smtp.from.parse().map_err(|why| later(&why))?;
        Transport::Smtp(server).send(&super::origin(core), &from, id, mail).await
    };
    Ok(send.await)
}
