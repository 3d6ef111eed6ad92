use crate::{
    components::site_picker::{NoSites, SitePicker, SiteSelect},
    ui::{
        Card, Command, Glyph, Moment, Refused, Tabs, When,
        form::{FieldError, Form, Hidden, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};
use base::Error;
use identity::access::User;
use leptos::{prelude::*, server_fn::ServerFn};
use machines::pairing::{self, AskingMachine, Outcome, Progress};
use rules::phrases::Phrase;

use super::{
    actions::{ApprovePairing, DenyPairing},
    phrase_input::PhraseInput,
    progress::Connection,
};

const TITLE: &str = "Add a machine";

pub fn pair_command(ctx: &RequestContext) -> String {
    format!("doorward-agent pair {}", ctx.engine.settings.public_url)
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    Ok(step(&ctx, &user).await?.under(Section::Home, &user))
}

async fn step(ctx: &RequestContext, user: &User) -> PageResult {
    if let Some(id) = ctx.query("pairing") {
        return Ok(Page::new(TITLE, (pairing::outcome(&ctx.engine, user, &id).await?, id), outcome_view));
    }
    let sites = SitePicker::load(ctx, user, "site_id", None, Vec::new()).await?;
    if sites.is_empty() {
        return Ok(Page::new(TITLE, user.account().role, |role| view! { <Card title=TITLE><NoSites role /></Card> }));
    }
    let entry = Entry { typed: String::new(), error: None, command: pair_command(ctx) };
    let Some(typed) = ctx.query("code") else {
        return Ok(Page::new(TITLE, entry, entry_view));
    };
    match pairing::find(&ctx.engine, user, &typed).await {
        Ok(machine) => {
            let asked = Moment::ago(machine.asked_at, ctx.engine.now());
            Ok(Page::new("Approve this machine?", Review { machine, asked, typed, sites }, review_view))
        }
        Err(error @ Error::Refused(_)) => {
            Ok(Page::new(TITLE, Entry { typed, error: Some(error.message().to_string()), ..entry }, entry_view)
                .answering(error))
        }
        Err(fault) => Err(fault.into()),
    }
}

#[component]
pub fn AddTabs(current: &'static str) -> impl IntoView {
    view! { <Tabs label="Ways to add a machine" tabs=vec![("/add", "Enter a phrase"), ("/add/install", "Install command")] current /> }
}

#[derive(Clone)]
struct Entry {
    typed: String,
    error: Option<String>,
    command: String,
}

fn entry_view(Entry { typed, error, command }: Entry) -> impl IntoView {
    // An approval that came too late has the same sentence as the look-up, and needs showing once.
    let error = use_context::<Refused>().and_then(|refused| refused.claim()).or(error);
    // It comes from the word list alone, and so tells nothing about which machines are waiting.
    let correction = Phrase::parse(&typed).ok().and_then(|phrase| phrase.correction()).map(|phrase| {
        let (href, words) = (format!("/add?code={}", phrase.as_str()), phrase.as_str().replace('-', " "));
        view! { <p class="suggestion">"Did you mean "<a href=href>{words}</a>"?"</p> }
    });
    view! {
        <Card title=TITLE lead="Enter the three words that the machine shows." glyph=Glyph::Machine>
            <AddTabs current="/add" />
            <form method="get" action="/add" class="form">
                <div class="field">
                    <label for="code">"Pairing phrase"</label>
                    <PhraseInput value=typed is_refused=error.is_some() />
                    <FieldError name="code" error=error.clone() />
                    {correction}
                </div>
                <Submit label="Continue" />
            </form>
            <div class="card-foot">
                <p class="hint">"No words yet? Run this on the machine:"</p>
                <Command text=command />
            </div>
        </Card>
    }
}

#[derive(Clone)]
struct Review {
    machine: AskingMachine,
    asked: Moment,
    typed: String,
    sites: SitePicker,
}

fn review_view(Review { machine, asked, typed, sites }: Review) -> impl IntoView {
    let phrase = Phrase::parse(&typed).map_or(typed, |phrase| phrase.as_str().to_owned());
    let (words, phrase_to_deny) = (phrase.replace('-', " "), phrase.clone());
    // With several sites, none is chosen for the person: the wrong one is hard to notice.
    let asks = true;
    let unknown = || "Unknown".to_owned();
    view! {
        <Card
            title="Approve this machine?"
            lead="Approve it only if you started this pairing, and it shows these words."
            glyph=Glyph::Machine
        >
            <dl class="facts">
                <dt>"Machine"</dt><dd><strong>{machine.machine_id}</strong></dd>
                <dt>"Words"</dt><dd>{words}</dd>
                <dt>"Version"</dt><dd>{machine.version.unwrap_or_else(unknown)}</dd>
                <dt>"Address"</dt><dd>{machine.address.unwrap_or_else(unknown)}</dd>
                <dt>"Asked"</dt><dd><When moment=asked /></dd>
            </dl>
            <Form action=ApprovePairing::PATH>
                <Hidden name="phrase" value=phrase />
                <SiteSelect picker=sites asks />
                <Submit label="Approve" />
            </Form>
            <Form action=DenyPairing::PATH class="close-up">
                <Hidden name="phrase" value=phrase_to_deny />
                <Submit label="Deny" style="wide" />
            </Form>
        </Card>
    }
}

fn outcome_view((outcome, pairing_id): (Outcome, String)) -> impl IntoView {
    let Outcome { machine_id, site_name, progress } = outcome;
    let (title, glyph, lead) = match site_name {
        Some(site) => ("Machine approved", Glyph::Check, format!("{machine_id} may join {site}.")),
        None => ("Machine denied", Glyph::Cross, format!("{machine_id} was given no access.")),
    };
    let connected = (progress != Progress::AwaitingMachine).then_some(progress == Progress::Connected);
    view! {
        <Card title=title lead=lead glyph>
            {(progress != Progress::Denied).then(|| view! { <Connection pairing_id machine_id connected /> })}
            <div class="form">
                <a class="button primary wide" href="/">"Done"</a>
                <a class="button quiet wide" href="/add">"Add another machine"</a>
            </div>
        </Card>
    }
}
