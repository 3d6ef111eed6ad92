//! Writing users out, in a form that an import reads back.

use base::{Refusal, Result, passwords, request::RequestInfo, text, totp::TotpSecret};
use identity::{Core, access::Owner};
use macros::use_case;
use serde::Serialize;
use store::{
    Actor, Operator,
    audit::{Action, Event},
    export::UserRow,
    orgs::DEFAULT_ORG,
};

const COLUMNS: [&str; 9] = [
    "email",
    "username",
    "display_name",
    "role",
    "sites",
    "email_verified",
    "disabled",
    "password_hash",
    "totp_secret",
];
const PUBLIC_COLUMNS: usize = 7;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ExportFormat {
    Csv,
    Json,
}

/// An export that is under way.
pub struct UserExport {
    actor: Actor,
    format: ExportFormat,
    org: Option<String>,
    has_secrets: bool,
    /// The id of the last user written, or `None` once all are.
    position: Option<String>,
}

#[derive(Serialize)]
struct Exported {
    email: Option<String>,
    username: Option<String>,
    display_name: Option<String>,
    role: String,
    sites: Vec<String>,
    email_verified: bool,
    disabled: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    password_hash: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    totp_secret: Option<String>,
}

/// With password hashes and TOTP secrets. With `org`, only its members.
#[use_case]
pub async fn users_with_secrets(
    core: &Core,
    operator: &Operator,
    format: ExportFormat,
    org: Option<String>,
) -> Result<UserExport> {
    begin_export(core, operator.actor(), format, org, true, Action::ExportUsers.from(&RequestInfo::default())).await
}

/// Without secrets, which a stolen session must not be able to carry off.
#[use_case]
pub async fn users(core: &Core, owner: &Owner<'_>, format: ExportFormat, org: Option<String>) -> Result<UserExport> {
    begin_export(core, owner.actor(), format, org, false, owner.event(Action::ExportUsers)).await
}

async fn begin_export(
    core: &Core,
    actor: Actor,
    format: ExportFormat,
    org: Option<String>,
    has_secrets: bool,
    event: Event,
) -> Result<UserExport> {
    let org = org.filter(|slug| !slug.trim().is_empty());
    let mut tx = core.begin(&actor).await?;
    store::orgs::by_slug(tx.read(), org.as_deref().unwrap_or(DEFAULT_ORG)).await?.ok_or(Refusal::NoSuchOrganization)?;
    let event = event.detail(if has_secrets { "with secrets" } else { "without secrets" });
    tx.commit(org.iter().fold(event, |event, slug| event.org(slug))).await?;
    Ok(UserExport { actor, format, org, has_secrets, position: Some(String::new()) })
}

impl UserExport {
    /// It names the organization, if the export is of one.
    pub fn file_name(&self) -> String {
        let of = self.org.as_ref().map(|slug| format!("-{slug}")).unwrap_or_default();
        format!("users{of}.{}", if self.format == ExportFormat::Csv { "csv" } else { "json" })
    }

    /// The next part of the file, or `None` after the last.
    pub async fn next(&mut self, core: &Core) -> Result<Option<Vec<u8>>> {
        let Some(after) = self.position.take() else { return Ok(None) };
        let org = self.org.as_deref().unwrap_or(DEFAULT_ORG);
        let rows = store::export::users_after(core.store.read_slowly(""), &after, org, self.org.is_some()).await?;
        // After the read, so that nothing is sent from a time when it was no longer allowed.
        self.actor.check(core.read(), core.now()).await?;
        self.position = rows.last().map(|row| row.id.to_string());
        let (mut out, columns) = (Vec::new(), if self.has_secrets { COLUMNS.len() } else { PUBLIC_COLUMNS });
        match self.format {
            ExportFormat::Csv if after.is_empty() => text::begin_csv(&mut out, &COLUMNS[..columns])?,
            ExportFormat::Json if after.is_empty() => out.push(b'['),
            _ => {}
        }
        for (index, row) in rows.into_iter().enumerate() {
            let user = self.exported(core, row)?;
            if self.format == ExportFormat::Json {
                out.extend(if after.is_empty() && index == 0 { "\n" } else { ",\n" }.as_bytes());
                serde_json::to_writer(&mut out, &user)?;
                continue;
            }
            let [verified, disabled] = [user.email_verified, user.disabled].map(|flag| Some(flag.to_string()));
            let (role, sites) = (Some(user.role), Some(user.sites.join(" ")));
            let cells = [
                user.email,
                user.username,
                user.display_name,
                role,
                sites,
                verified,
                disabled,
                user.password_hash,
                user.totp_secret,
            ];
            text::write_csv_row(&mut out, cells[..columns].iter().map(|cell| cell.as_deref().unwrap_or_default()))?;
        }
        if self.format == ExportFormat::Json && self.position.is_none() {
            out.extend(b"\n]\n");
        }
        Ok(Some(out))
    }

    fn exported(&self, core: &Core, row: UserRow) -> Result<Exported> {
        let open = |sealed: String| core.key.unseal::<TotpSecret>(&store::second_factor::place(&row.id), &sealed);
        Ok(Exported {
            totp_secret: row
                .sealed_secret
                .filter(|_| self.has_secrets)
                .map(open)
                .transpose()?
                .map(|secret| secret.to_base32()),
            password_hash: row
                .password_hash
                .filter(|_| self.has_secrets)
                .map(|hash| passwords::export_hash(&hash).to_owned()),
            sites: row.sites.unwrap_or_default().split_whitespace().map(str::to_owned).collect(),
            // Another instance could not know that only an organization has vouched for it.
            email_verified: row.email_verified_at.is_some() && row.exposed_to.is_none(),
            disabled: row.disabled_at.is_some() || row.is_disabled == Some(1) || row.is_shut_out == 1,
            email: row.email,
            username: row.username,
            display_name: row.display_name,
            role: row.role,
        })
    }
}
