use leptos::prelude::*;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use {
    crate::web::{act, links::sign_in_by_link, session::proceed},
    identity::recovery,
};

#[server(prefix = "/fn", endpoint = "recover-with-code")]
pub async fn recover_with_code(username: String, code: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let admission = recovery::recover_with_backup_code(&ctx.engine, &ctx.client, &username, &code).await?;
        proceed(&ctx, &admission, return_url).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "recover-with-link")]
pub async fn recover_with_link(token: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        sign_in_by_link(&ctx, &token, None, recovery::recover_with_link(&ctx.engine, &ctx.client, &token), None).await
    })
    .await
}
