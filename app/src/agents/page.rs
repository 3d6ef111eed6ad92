use identity::access;
use leptos::prelude::*;
use rules::roles::Role;

use super::{
    model::{Filter, Listing, Pending},
    panel::TokenPanel,
};
use crate::{
    components::site_picker::{NoSites, SitePicker},
    ui::{PageHead, form::Hidden},
    web::{Page, PageResult, RequestContext, Section},
};

#[derive(Clone)]
struct Model {
    picker: SitePicker,
    listing: Listing,
    pending: Option<Pending>,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let owner = access::as_owner(&ctx.engine, &user).await?;
    let picker = SitePicker::load(&ctx, &user, "site", None, ctx.query("site").into_iter().collect()).await?;

    let mut model = None;
    if let Some(site) =
        picker.sole_match().or_else(|| ctx.query("site")).or_else(|| Some(picker.choices.first()?.0.clone()))
    {
        let parameter = |name| ctx.query(name).unwrap_or_default();
        let filter = Filter { site, q: parameter("q"), cursor: parameter("cursor") };
        let listing = Listing::load(&ctx.engine, &owner, filter).await?;
        // Without a script, "Revoke" is a link that comes back here to ask.
        let pending = match parameter("revoke").as_str() {
            "all" => Some(Pending::All),
            id => {
                listing.tokens.iter().find(|token| token.id == id).map(|token| Pending::Token(Box::new(token.clone())))
            }
        };
        model = Some(Model { picker, listing, pending });
    }
    Ok(Page::new("Tokens", model, tokens_view).under(Section::Tokens, &user))
}

fn tokens_view(model: Option<Model>) -> impl IntoView {
    let panel = match model {
        Some(Model { picker, listing, pending }) => {
            let Filter { site, q, .. } = listing.filter.clone();
            let find = picker.search_box().map(|search_box| {
                view! { <form method="get" action="/admin/tokens"><Hidden name="site" value=site /><Hidden name="q" value=q />{search_box}</form> }
            });
            view! { {find}<TokenPanel sites=picker.choices listing pending /> }.into_any()
        }
        None => view! { <div class="panel"><NoSites role=Role::Owner /></div> }.into_any(),
    };
    view! {
        <PageHead title="Tokens" lead="Each paired machine holds a token. Revoke it, and that access ends at once." />
        {panel}
    }
}
