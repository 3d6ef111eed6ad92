use leptos::prelude::*;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use crate::web::act;

#[server(prefix = "/fn", endpoint = "link-provider")]
pub async fn link_provider(name: String) -> Result<Next, Problem> {
    act(|visit| async move {
        let (user, mark) = (visit.user().await?, visit.provider_mark());
        Ok(Next::to(visit.depart(visit.engine.begin_linking(&user.confirmed()?, &name, mark.as_deref()).await?)))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "unlink-provider")]
pub async fn unlink_provider(id: String) -> Result<Next, Problem> {
    act(|visit| async move {
        visit.engine.unlink_account(&visit.user().await?.confirmed()?, &id).await?;
        Next::with_notice(&visit, "That account is unlinked.", "/account").await
    })
    .await
}
