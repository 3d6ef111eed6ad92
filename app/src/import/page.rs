use std::sync::Arc;

use federation::import::{self, ImportedUser as Arrival, Joined, Plan, Summary, Upload};
use identity::{access, orgs};
use leptos::{prelude::*, server_fn::ServerFn};

use super::{
    USERS_PAGE,
    actions::{DiscardImport, ImportUsers},
    of_org,
};
use crate::{
    components::Scope,
    ui::{
        Alert, BackLink, Card, Caution, Glyph, PageHead, Panel, Table,
        choices::Checkbox,
        counted,
        form::{Field, Form, Hidden, Kind, MoreFields, Submit, UPLOAD_ACTION},
        grouped,
    },
    web::{Page, PageResult, RequestContext, Section},
};

const TITLE: &str = "Import users";
const MAX_USERS_SHOWN: usize = 20;
const MAX_PROBLEMS_SHOWN: usize = 200;

/// The organization of an import that is under way.
#[derive(Clone)]
struct Org {
    slug: String,
    /// As in " into Acme". With only one organization, pages do not mention it.
    into: String,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    let Some((upload, Joined { slug, name })) = import::upload(engine, &access::as_owner(engine, &user).await?).await?
    else {
        // Asked now, so that the file need not be chosen twice.
        user.recently_authenticated()?;
        let scope = Scope::load(&ctx, &access::as_admin(engine, &user).await?).await?;
        return Ok(Page::new(TITLE, scope, choose_view).under(Section::Users, &user));
    };
    let is_named = !name.is_empty() && orgs::are_several(engine).await?;
    let org = Org { slug, into: if is_named { format!(" into {name}") } else { String::new() } };
    let page = match upload {
        Upload::Waiting { id, plan } => Page::new(TITLE, (id, Arc::new(plan), org), preview_view),
        Upload::Running { written, total } => Page::new(TITLE, (written, total, org), running_view),
        Upload::Stopped { written, total } => Page::new(TITLE, (written, total, org), stopped_view),
        Upload::Finished(summary) => Page::new(TITLE, (summary, org), finished_view),
    };
    Ok(page.under(Section::Users, &user))
}

fn choose_view(scope: Scope) -> impl IntoView {
    let back = of_org(USERS_PAGE, &scope.org);
    view! {
        <BackLink href=back label="Users" />
        <Card title=TITLE lead="People keep their passwords. You see a preview before anything is written." glyph=Glyph::Person>
            <Form action=UPLOAD_ACTION>
                <Field name="file" label="File" kind=Kind::File hint="CSV, JSON or htpasswd, or an export of Keycloak, Auth0, Firebase, Supabase or Authelia." />
                {scope.org_field()}
                <MoreFields label="More options">
                    <Field name="firebase_hash_config" label="Firebase's hash parameters" kind=Kind::SecretLines optional=true
                        hint="The hash_config block that its console shows." />
                    <Field name="encoding" label="Encoding" kind=Kind::Literal optional=true placeholder="windows-1252" hint="Left empty, it is detected." />
                    <Checkbox name="unverified_by_default" label="Take emails as unverified unless stated" checked=false
                        hint="For a file of people who chose their own addresses." />
                </MoreFields>
                <Submit label="Preview" />
            </Form>
        </Card>
    }
}

fn preview_view((id, plan, Org { slug, into }): (String, Arc<Plan>, Org)) -> impl IntoView {
    let Summary { new, existing, invalid } = plan.summary();
    let tile = |(label, count): (&'static str, u64)| view! { <div class="panel tile"><span>{label}</span><strong>{grouped(count)}</strong></div> };
    let tiles = [("New users", new), ("Already here", existing), ("Not valid", invalid)];
    let unverified = plan.unverified();
    let tiles: Vec<_> =
        tiles.into_iter().chain((unverified > 0).then_some(("Not verified", unverified))).map(tile).collect();
    let trust = move || view! { <Checkbox name="trust_emails" label=format!("Take the {} as verified", counted(unverified, "unverified email")) checked=false hint="Only if you know that each is its user's own. Otherwise applications may refuse these users until they verify it, which removes their imported password." /> };
    let problems: Vec<_> = plan.problems.iter().take(MAX_PROBLEMS_SHOWN).map(|problem| view! { <li><strong>{format!("Line {}", problem.line)}</strong><span>{problem.cause.clone()}</span></li> }).collect();
    let rows: Vec<_> = plan.new.iter().take(MAX_USERS_SHOWN).map(cells).collect();
    let more = |shown: usize, all: u64| {
        (all > shown as u64)
            .then(|| view! { <p class="panel-foot">{format!("And {} more.", grouped(all - shown as u64))}</p> })
    };
    let skip = move || view! { <Checkbox name="skip_invalid" label=format!("Skip the {} that cannot be read", counted(invalid, "row")) checked=false hint="Otherwise nobody is imported until the file is corrected." /> };
    let bound = if into.is_empty() { into } else { format!(", to go{into}") };
    view! {
        <PageHead title="Preview" lead=format!("Read as {}{bound}. Nothing has been written yet.", plan.format) />
        {plan.notes.iter().map(|text| view! { <Caution text=text.clone() /> }).collect_view()}
        <div class="tiles">{tiles}</div>
        {(invalid > 0).then(|| view! {
            <Panel title="Rows that are not valid" lead="Each with its line in the file."><ul class="problems">{problems}</ul>{more(MAX_PROBLEMS_SHOWN, invalid)}</Panel>
        })}
        {(new > 0).then(|| view! {
            <Panel title="New users" lead="Those who are already here are left alone.">
                <Table label="New users" headings=&["User", "Role", "Signs in with", "Sites"] rows />
                {more(MAX_USERS_SHOWN, new)}
            </Panel>
        })}
        <div class="decision">
            {(new > 0).then(|| view! { <Form action=ImportUsers::PATH class="inline"><Hidden name="id" value=id />{(invalid > 0).then(skip)}{(unverified > 0).then(trust)}<Submit label="Import" style="primary" /></Form> })}
            <Form action=DiscardImport::PATH><Hidden name="org" value=slug /><Submit label="Choose another file" style="" /></Form>
        </div>
    }
}

fn cells(user: &Arrival) -> Vec<AnyView> {
    let names = [
        user.display_name.as_deref(),
        user.email.as_ref().map(|email| email.as_str()),
        user.username.as_ref().map(|name| name.as_str()),
    ];
    let mut names = names.into_iter().flatten().map(str::to_owned);
    let (name, others) = (names.next(), names.collect::<Vec<_>>().join(" · "));
    let marks = [(user.is_disabled, "Disabled"), (user.email.is_some() && !user.is_verified, "Not verified")];
    let marks = marks
        .into_iter()
        .filter(|(holds, _)| *holds)
        .map(|(_, mark)| view! { <span class="badge caution">{mark}</span> })
        .collect_view();
    let way_in = match (user.has_password(), user.has_totp()) {
        (true, true) => "Password and code",
        (true, false) => "Password",
        (false, _) if user.email.is_some() => "A mailed link",
        (false, _) => "A recovery link",
    };
    vec![
        view! { <span class="machine"><strong>{name}</strong>{marks}</span><span class="sub">{others}</span> }
            .into_any(),
        user.role.label().into_any(),
        way_in.into_any(),
        if user.sites.is_empty() { "None".to_owned() } else { user.sites.join(", ") }.into_any(),
    ]
}

fn running_view((written, total, org): (u64, u64, Org)) -> impl IntoView {
    view! {
        <Card title=format!("Importing{}", org.into) lead=format!("{} of {} so far. You can leave this page.", grouped(written), counted(total, "user")) glyph=Glyph::Person>
            <progress value=written max=total aria-label="Users imported" data-reload></progress>
            <a class="button wide without-script" href="">"Check again"</a>
        </Card>
    }
}

fn stopped_view((written, total, Org { slug, into }): (u64, u64, Org)) -> impl IntoView {
    view! {
        <Card title=format!("The import{into} stopped") glyph=Glyph::Warning>
            <Alert text=format!("{} of {} are in. Import the same file again to add the rest.", grouped(written), counted(total, "user")) />
            <Form action=DiscardImport::PATH><Hidden name="org" value=slug /><Submit label="Choose the file" /></Form>
        </Card>
    }
}

fn finished_view((Summary { new, existing, invalid }, Org { slug, into }): (Summary, Org)) -> impl IntoView {
    let lead = format!("{} already here, and {} skipped.", grouped(existing), grouped(invalid));
    view! {
        <Card title=format!("Imported {}{into}", counted(new, "user")) lead glyph=Glyph::Check>
            <Form action=DiscardImport::PATH><Hidden name="is_done" value="true" /><Hidden name="org" value=slug /><Submit label="Done" /></Form>
        </Card>
    }
}
