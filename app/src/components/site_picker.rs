//! Choosing sites, of which there may be thousands. A page holds a few, and a search finds the others.

use base::paging::ListQuery;
use doorward_http::{FIND_BUTTON, ListEdit};
use identity::access::User;
use leptos::prelude::*;
use machines::sites::{self, Site};
use rules::roles::{Permission, Role};

use crate::{
    ui::{
        Empty, Glyph,
        choices::{Checkboxes, Choice, Select, fixed},
        counted,
    },
    web::RequestContext,
};

const MAX_SHOWN: u32 = 50;

/// The sites on offer in one field.
#[derive(Clone)]
pub struct SitePicker {
    name: &'static str,
    pub choices: Vec<Choice>,
    chosen: Vec<String>,
    /// `None` if all of them fit.
    search: Option<Search>,
}

#[derive(Clone)]
struct Search {
    text: String,
    note: String,
    sole_match: Option<String>,
    was_just_made: bool,
}

impl SitePicker {
    /// For the field `name`, which holds `chosen`. What its user has ticked or unticked stays on show.
    pub async fn load(
        ctx: &RequestContext,
        user: &User,
        name: &'static str,
        org: Option<&str>,
        chosen: Vec<String>,
    ) -> base::Result<Self> {
        let field = search_field(name);
        let text = ctx.form.get(&field).map(str::to_owned).or_else(|| ctx.query(&field)).unwrap_or_default();
        let (is_search, query) = (!text.trim().is_empty(), ListQuery::new(Some(text.clone()), MAX_SHOWN, None));
        let found = sites::search(&ctx.engine, user, org, &query).await?;
        let has_more = found.next_cursor.is_some();
        if !is_search && !has_more {
            let choices = found.items.into_iter().map(|site| (site.id, site.name)).collect();
            return Ok(Self { name, choices, chosen, search: None });
        }

        let ListEdit { added, removed } = ctx.form.list_edit(name, &chosen);
        let ids = [&added[..], &removed[..], &chosen[..chosen.len().min(MAX_SHOWN as usize)]].concat();
        let mut kept = sites::among(&ctx.engine, user, &ids).await?;
        kept.retain(|site| org.is_none_or(|org| site.org == org));
        let note = match (found.items.len(), has_more) {
            (0, _) => "No site matches.".to_owned(),
            (count, false) => format!("{} found.", counted(count as u64, "site")),
            (count, true) => format!("Only the first {count} are listed. Search for others."),
        };
        let sole_match = found.items.first().filter(|_| found.items.len() == 1).map(|site| site.id.clone());
        let (mut sites, rest) = if is_search { (found.items, kept) } else { (kept, found.items) };
        let rest: Vec<Site> = rest.into_iter().filter(|site| !sites.contains(site)).collect();
        sites.extend(rest);
        // Among so many, some will share a name.
        let choice = |Site { id, name, .. }| (id.clone(), if id == name { name } else { format!("{name} ({id})") });
        let search = Search { text, note, sole_match, was_just_made: ctx.form.get(FIND_BUTTON) == Some(name) };
        Ok(Self { name, choices: sites.into_iter().map(choice).collect(), chosen, search: Some(search) })
    }

    /// Whether the user has no site to choose, whatever they search for.
    pub fn is_empty(&self) -> bool {
        self.choices.is_empty() && self.search.is_none()
    }

    /// The id of the site that a search found, if it found just one.
    pub fn sole_match(&self) -> Option<String> {
        self.search.as_ref()?.sole_match.clone()
    }

    /// Its button asks for the form that it is in again. As the form's first, it is also what Enter presses.
    pub fn search_box(&self) -> Option<AnyView> {
        let (Search { text, note, was_just_made, .. }, name) = (self.search.clone()?, self.name);
        let (field, note_id) = (search_field(name), format!("{name}-found"));
        let (id, described_by) = (field.clone(), note_id.clone());
        let search_box = view! {
            <div class="finder">
                <input
                    id=id name=field type="search" value=text placeholder="Site name or ID" aria-label="Find a site"
                    autocomplete="off" autocapitalize="none" autofocus=was_just_made aria-describedby=described_by
                />
                <button class="button" name=FIND_BUTTON value=name formnovalidate>"Find"</button>
                <p id=note_id class="hint">{note}</p>
            </div>
        };
        Some(search_box.into_any())
    }
}

fn search_field(name: &str) -> String {
    format!("find_{name}")
}

/// Any number of sites.
#[component]
pub fn SiteCheckboxes(picker: SitePicker, label: &'static str, hint: &'static str) -> impl IntoView {
    let search_box = picker.search_box();
    let SitePicker { name, choices, chosen, .. } = picker;
    let Some(search_box) = search_box else {
        return view! { <Checkboxes name label hint choices chosen /> }.into_any();
    };
    let unseen = chosen.iter().filter(|id| choices.iter().all(|(shown, _)| shown != *id)).count();
    let unseen = (unseen > 0).then(|| {
        view! { <p class="hint">{format!("Ticked, but not listed here: {}.", counted(unseen as u64, "more site"))}</p> }
    });
    view! { <Checkboxes name label hint choices chosen>{search_box}{unseen}</Checkboxes> }.into_any()
}

/// One site. Of several, none is chosen for the person if `asks` is set, or if they do not all fit.
#[component]
pub fn SiteSelect(picker: SitePicker, #[prop(optional)] asks: bool) -> impl IntoView {
    let search_box = picker.search_box();
    let SitePicker { name, mut choices, chosen, .. } = picker;
    if search_box.is_some() || (asks && choices.len() > 1) {
        choices = [fixed(&[("", "Choose a site")]), choices].concat();
    }
    let chosen = chosen.into_iter().next().unwrap_or_default();
    view! { {search_box}<Select name label="Site" choices chosen required=true /> }.into_any()
}

/// For a page that is of no use without a site.
#[component]
pub fn NoSites(role: Role) -> impl IntoView {
    let next_step = if role.may(Permission::ManageOrganization) {
        view! {
            <p>"Machines belong to a site, so add one first."</p>
            <a class="button primary" href="/admin/sites">"Add a site"</a>
        }
        .into_any()
    } else {
        view! { <p>"Ask an admin to give you a site. You can then pair machines on it."</p> }.into_any()
    };
    view! { <Empty glyph=Glyph::Pin title="No sites yet">{next_step}</Empty> }
}
