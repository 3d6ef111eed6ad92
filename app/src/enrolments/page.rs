use base::clock::Timestamp;
use leptos::{prelude::*, server_fn::ServerFn};
use machines::{
    enrolments::{self, Enrolment},
    sites,
};
use rules::roles::Permission;

use super::actions::{CancelInstallCommand, MakeInstallCommand, NEW_COMMAND};
use crate::{
    components::site_picker::{SitePicker, SiteSelect},
    pairing::page::AddTabs,
    ui::{
        Card, Command, Glyph, Moment, Panel, Row, When,
        choices::{Choice, Select, fixed},
        counted,
        form::{Field, Form, Kind, RowAction, Submit},
    },
    web::{Page, PageError, PageResult, RequestContext, Section},
};

const MAX_SHOWN: u32 = 50;

#[derive(Clone)]
struct Model {
    picker: SitePicker,
    /// Those of the open commands.
    sites: Vec<Choice>,
    may_enrol_several: bool,
    open: Vec<Enrolment>,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    if let Some(made) = ctx.take_flash(NEW_COMMAND).await? {
        return Ok(Page::new("Your install command", made, made_view).under(Section::Home, &user));
    }
    let picker = SitePicker::load(&ctx, &user, "site", None, ctx.query("site").into_iter().collect()).await?;
    if picker.is_empty() {
        return Err(PageError::go_to("/add"));
    }
    let open = enrolments::newest(engine, &user, MAX_SHOWN).await?;
    let site_ids: Vec<_> = open.iter().map(|enrolment| enrolment.site_id.clone()).collect();
    let model = Model {
        picker,
        sites: sites::among(engine, &user, &site_ids).await?.into_iter().map(|site| (site.id, site.name)).collect(),
        may_enrol_several: user.account().role.may(Permission::ManageOrganization),
        open,
        now: engine.now(),
    };
    Ok(Page::new("Get an install command", model, install_view).under(Section::Home, &user))
}

fn install_view(Model { picker, sites, may_enrol_several, open, now }: Model) -> impl IntoView {
    let rows: Vec<_> = open.into_iter().map(|enrolment| open_row(enrolment, &sites, now)).collect();
    let lifetimes = fixed(&[("600", "10 minutes"), ("3600", "An hour"), ("86400", "24 hours")]);
    let uses = || view! { <Field name="uses" label="Number of machines" kind=Kind::Number value="1" /> };
    view! {
        <Card title="Add a machine" lead="Get a command that pairs without anyone approving it." glyph=Glyph::Machine>
            <AddTabs current="/add/install" />
            <Form action=MakeInstallCommand::PATH>
                <SiteSelect picker />
                {may_enrol_several.then(uses)}
                <Select name="lifetime" label="Works for" choices=lifetimes />
                <Submit label="Get command" />
            </Form>
        </Card>
        {(!rows.is_empty()).then(|| view! {
            <Panel title="Open commands" lead="Anyone who has one can pair a machine.">
                <ul class="rows" aria-label="Open commands">{rows}</ul>
            </Panel>
        })}
    }
}

fn open_row(enrolment: Enrolment, sites: &[Choice], now: Timestamp) -> AnyView {
    let Enrolment { id, site_id, uses_left, expires_at, .. } = enrolment;
    let site = sites.iter().find(|(id, _)| *id == site_id).map_or(&site_id, |(_, name)| name).clone();
    let (id, subject) = (format!("{site_id}/{id}"), format!("the command for {site}"));
    let detail = move || view! { {counted(uses_left.unsigned_abs(), "use")}" left · Expires "<When moment=Moment::ahead(expires_at, now) /> };
    view! {
        <Row glyph=Glyph::Pin title=site detail>
            <RowAction action=CancelInstallCommand::PATH id label="Cancel" subject />
        </Row>
    }
    .into_any()
}

fn made_view((command, reach): (String, String)) -> impl IntoView {
    view! {
        <Card title="Your install command" lead=format!("It pairs {reach}. Treat it as a password: it is not shown again.") glyph=Glyph::Machine>
            <Command text=command />
            <div class="form">
                <a class="button primary wide" href="/">"Done"</a>
                <a class="button quiet wide" href="/add/install">"Get another"</a>
            </div>
        </Card>
    }
}
