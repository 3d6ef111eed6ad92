//! Which organization a page is about, and searching within it.

use base::{Refusal, paging::ListQuery};
use engine::Engine;
use identity::{
    access::{self, Admin, Attempt, OrgAdmin},
    orgs::{self, DEFAULT_ORG},
};
use leptos::prelude::*;
use rules::{return_url::query_value, roles::Role};

use crate::{
    ui::choices::{Choice, Select},
    web::RequestContext,
};

pub const ROWS_PER_PAGE: u32 = 50;
/// In place of a slug, for a list of every organization's rows.
pub const ALL_ORGS: &str = "*";

/// What a page can be about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Span {
    One,
    OneOrAll,
    /// All, unless its address names one.
    AllOrOne,
}

/// The address holds the one choice of organization. With only one organization, pages do not mention it.
#[derive(Clone)]
pub struct Scope {
    pub org: String,
    /// The name of `org`, if the instance has others.
    pub name: Option<String>,
    /// Whether the page is about all of the viewer's organizations, and not about `org`.
    pub is_all: bool,
    /// Some of those that the viewer administers, `org` among them.
    pub orgs: Vec<Choice>,
    /// What was searched for among them, if they do not all fit.
    pub(super) org_search: Option<String>,
    pub(super) span: Span,
    pub viewer: Role,
    pub query: ListQuery,
}

impl Scope {
    pub async fn load(ctx: &RequestContext, admin: &Admin<'_>) -> base::Result<Self> {
        Self::spanning(Span::One, ctx, admin).await
    }

    pub async fn spanning(span: Span, ctx: &RequestContext, admin: &Admin<'_>) -> base::Result<Self> {
        let (engine, viewer, asked) = (&ctx.engine, admin.account().role, ctx.query("org"));
        let mut orgs = orgs::list(engine, admin, &ListQuery::new(None, ROWS_PER_PAGE, None)).await?;
        let wants_all = asked.as_ref().map_or(span == Span::AllOrOne, |org| org == ALL_ORGS && span != Span::One);
        let is_all = wants_all && orgs.items.len() > 1;
        let slug = match asked.filter(|_| !wants_all) {
            Some(slug) => slug,
            None if viewer == Role::Owner || orgs.items.iter().any(|org| org.slug == DEFAULT_ORG) => {
                DEFAULT_ORG.to_owned()
            }
            None => orgs.items.first().ok_or(Refusal::NotAnAdmin)?.slug.clone(),
        };
        let chosen =
            orgs::get(engine, &access::as_admin_of(engine, admin, &slug, Attempt::UseAdminArea).await?).await?;

        let org_search = orgs.next_cursor.is_some().then(|| ctx.query("find_org").unwrap_or_default());
        if let Some(text) = org_search.clone().filter(|text| !text.is_empty()) {
            orgs = orgs::list(engine, admin, &ListQuery::new(Some(text), ROWS_PER_PAGE, None)).await?;
        }
        let mut orgs: Vec<Choice> = orgs.items.into_iter().map(|org| (org.slug, org.name)).collect();
        if orgs.iter().all(|(listed, _)| *listed != slug) {
            orgs.push((slug.clone(), chosen.name.clone()));
        }
        orgs.sort_by_key(|(slug, _)| slug != DEFAULT_ORG);
        Ok(Self {
            name: orgs::are_several(engine).await?.then_some(chosen.name),
            query: ListQuery::new(ctx.query("q"), ROWS_PER_PAGE, ctx.query("cursor")),
            org: slug,
            is_all,
            orgs,
            org_search,
            span,
            viewer,
        })
    }

    /// The organization that a list is kept to. While there is only one, an owner also sees what belongs to none.
    pub fn filter(&self) -> Option<&str> {
        (self.name.is_some() && !self.is_all).then_some(self.org.as_str())
    }

    /// What the address says of the choice.
    pub fn choice(&self) -> &str {
        if self.is_all { ALL_ORGS } else { &self.org }
    }

    /// The name of an organization, or its slug if it is not at hand.
    pub fn name_of(&self, slug: &str) -> String {
        self.orgs.iter().find(|(listed, _)| listed == slug).map_or(slug, |(_, name)| name).to_owned()
    }

    /// The list at `path`, as it is on show.
    pub fn list(&self, path: &str) -> String {
        format!("{path}?org={}&{}", query_value(self.choice()), self.search())
    }

    /// The search, as part of a query string.
    pub fn search(&self) -> String {
        format!("q={}", query_value(self.query.q.as_deref().unwrap_or_default()))
    }

    /// Carries the page's choice through one of its forms.
    pub fn hidden_field(&self) -> AnyView {
        view! { <input type="hidden" name="org" value=self.choice().to_owned() /> }.into_any()
    }

    /// For a form that is all of its page, and so holds the choice itself.
    pub fn org_field(&self) -> AnyView {
        let (choices, chosen) = (self.orgs.clone(), self.org.clone());
        match self.name {
            None => self.hidden_field(),
            Some(_) => view! { <Select name="org" label="Organization" choices chosen /> }.into_any(),
        }
    }
}

/// An organization's name, if the instance has others.
pub async fn name_among_several(engine: &Engine, admin: &OrgAdmin<'_>) -> base::Result<Option<String>> {
    let name = orgs::get(engine, admin).await?.name;
    Ok(orgs::are_several(engine).await?.then_some(name))
}

/// As in " to Acme", or nothing if the organization is not to be named.
pub fn naming(preposition: &str, name: Option<&str>) -> String {
    name.map(|name| format!(" {preposition} {name}")).unwrap_or_default()
}

/// `children` are further filters.
#[component]
pub fn SearchBar(
    placeholder: &'static str,
    search: Option<String>,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    view! {
        <form class="toolbar" method="get" role="search">
            <div class="field grow">
                <label for="q">"Search"</label>
                <input id="q" name="q" type="search" placeholder=placeholder autocapitalize="none" value=search />
            </div>
            {children.map(|children| children())}
            <button class="button">"Search"</button>
        </form>
    }
    .into_any()
}

pub fn org_page(slug: &str) -> String {
    format!("/admin/org?org={}", query_value(slug))
}
