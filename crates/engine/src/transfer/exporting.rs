//! Writing users out, in a form that an import reads back.

use serde::Serialize;

use super::queries::{self, UserRow};
use crate::{
    Engine, Refusal, Result,
    access::{Client, Owner},
    audit::{Action, Entry},
    authority::Authority,
    orgs,
    passwords::imported,
    second_factor::{self, totp::TotpSecret},
    sites::DEFAULT_ORG,
    text,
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
    authority: Authority,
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

impl Engine {
    /// On the operator's word, with password hashes and TOTP secrets. With `org`, only its members.
    pub async fn export_users(&self, format: ExportFormat, org: Option<String>) -> Result<UserExport> {
        self.begin_export(Authority::Operator, format, org, true, Action::ExportUsers.from(&Client::default())).await
    }

    /// Without secrets, which a stolen session must not be able to carry off.
    pub async fn export_user_list(
        &self,
        owner: &Owner<'_>,
        format: ExportFormat,
        org: Option<String>,
    ) -> Result<UserExport> {
        self.begin_export(owner.authority(), format, org, false, Action::ExportUsers.by(owner)).await
    }

    async fn begin_export(
        &self,
        authority: Authority,
        format: ExportFormat,
        org: Option<String>,
        has_secrets: bool,
        entry: Entry,
    ) -> Result<UserExport> {
        let org = org.filter(|slug| !slug.trim().is_empty());
        let mut tx = self.write_as(&authority).await?;
        orgs::queries::by_slug(tx.read(), org.as_deref().unwrap_or(DEFAULT_ORG))
            .await?
            .ok_or(Refusal::NoSuchOrganization)?;
        let entry = entry.detail(if has_secrets { "with secrets" } else { "without secrets" });
        tx.commit_as(org.iter().fold(entry, |entry, slug| entry.org(slug))).await?;
        Ok(UserExport { authority, format, org, has_secrets, position: Some(String::new()) })
    }
}

impl UserExport {
    /// It names the organization, if the export is of one.
    pub fn file_name(&self) -> String {
        let of = self.org.as_ref().map(|slug| format!("-{slug}")).unwrap_or_default();
        format!("users{of}.{}", if self.format == ExportFormat::Csv { "csv" } else { "json" })
    }

    /// The next part of the file, or `None` after the last.
    pub async fn next(&mut self, engine: &Engine) -> Result<Option<Vec<u8>>> {
        let Some(after) = self.position.take() else { return Ok(None) };
        let org = self.org.as_deref().unwrap_or(DEFAULT_ORG);
        let rows = queries::users_after(engine.read_slowly(""), &after, org, self.org.is_some()).await?;
        // After the read, so that nothing is sent from a time when it was no longer allowed.
        self.authority.check(engine.read(), engine.now()).await?;
        self.position = rows.last().map(|row| row.id.clone());
        let (mut out, columns) = (Vec::new(), if self.has_secrets { COLUMNS.len() } else { PUBLIC_COLUMNS });
        match self.format {
            ExportFormat::Csv if after.is_empty() => text::begin_csv(&mut out, &COLUMNS[..columns])?,
            ExportFormat::Json if after.is_empty() => out.push(b'['),
            _ => {}
        }
        for (index, row) in rows.into_iter().enumerate() {
            let user = self.exported(engine, row)?;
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

    fn exported(&self, engine: &Engine, row: UserRow) -> Result<Exported> {
        let open = |sealed: String| engine.key.unseal::<TotpSecret>(&second_factor::place(&row.id), &sealed);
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
                .map(|hash| imported::portable(&hash).to_owned()),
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
