use base::Refusal;
use federation::import::{self, ImportOptions};
use identity::access;
use leptos::prelude::*;

use super::{PAGE, USERS_PAGE, of_org};
use crate::{
    action::{Next, Problem},
    web::{RequestContext, Upload, act},
};

pub const MAX_BYTES: usize = 32 * 1024 * 1024;

pub async fn receive(ctx: RequestContext, Upload { mut fields, file, is_too_large, .. }: Upload) -> base::Result<Next> {
    let user = ctx.user().await?;
    let owner = access::as_owner(&ctx.engine, &user).await?;
    if is_too_large {
        return Err(Refusal::FileTooLarge.into());
    }
    let [org, encoding, firebase_hash_config] =
        ["org", "encoding", "firebase_hash_config"].map(|name| fields.remove(name));
    let org = org.or_else(|| ctx.query("org"));
    let page = of_org(PAGE, org.as_deref().unwrap_or_default());
    let unverified_by_default = fields.contains_key("unverified_by_default");
    let options = ImportOptions { org, encoding, firebase_hash_config, unverified_by_default };
    import::upload_users(&ctx.engine, &owner, &file, options).await?;
    Ok(Next::to(page))
}

#[server(prefix = "/fn", endpoint = "import-users")]
pub async fn import_users(
    #[server(default)] id: String,
    #[server(default)] skip_invalid: bool,
    #[server(default)] trust_emails: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        import::import_upload(
            &ctx.engine.core,
            &access::as_owner(&ctx.engine, &user).await?,
            &id,
            skip_invalid,
            trust_emails,
        )
        .await?;
        Ok(Next::to(PAGE))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "discard-import")]
pub async fn discard_import(#[server(default)] is_done: bool, #[server(default)] org: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        import::discard_upload(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?).await?;
        Ok(Next::to(of_org(if is_done { USERS_PAGE } else { PAGE }, &org)))
    })
    .await
}
