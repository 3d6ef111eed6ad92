use crate::{
    account::page::AccountFrame,
    oauth::actions::DisconnectService,
    ui::{
        Glyph, Moment, NextPage, Panel, Row, When,
        form::{Form, RowAction, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};
use base::{
    clock::Timestamp,
    paging::{self, ListQuery},
};
use identity::{audit, devices, sessions};
use identity::{audit::Activity, devices::TrustedDevice, sessions::ListedSession};
use leptos::{prelude::*, server_fn::ServerFn};
use sso::consent::{self, Connected};

use super::actions::{EndOtherSessions, EndSession, ForgetDevice};

const ENTRIES_PER_PAGE: u32 = 25;

pub async fn sessions(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    let model = (
        sessions::list(engine, &user).await?,
        devices::list(engine, &user).await?,
        consent::connected_services(engine, &user).await?,
        engine.now(),
    );
    Ok(Page::new("Sessions", model, sessions_view).under(Section::Account, &user))
}

fn sessions_view(
    (mut sessions, devices, services, now): (Vec<ListedSession>, Vec<TrustedDevice>, Vec<Connected>, Timestamp),
) -> impl IntoView {
    sessions.sort_by_key(|session| !session.current);
    let has_others = sessions.len() > 1;
    let devices = match devices.is_empty() {
        true => view! { <p class="panel-note">"None. A browser becomes trusted when you next sign in on it."</p> }
            .into_any(),
        false => {
            view! { <ul class="rows">{devices.into_iter().map(|device| device_row(device, now)).collect_view()}</ul> }
                .into_any()
        }
    };
    view! {
        <AccountFrame tab="/account/sessions">
            <Panel title="Sessions" lead="Where you are signed in. Ending one takes effect at once.">
                <ul class="rows" aria-label="Sessions">{sessions.into_iter().map(|session| session_row(session, now)).collect_view()}</ul>
                {has_others.then(|| view! {
                    <div class="panel-foot">
                        <Form action=EndOtherSessions::PATH class="inline"><Submit label="End all other sessions" style="small danger" /></Form>
                    </div>
                })}
            </Panel>
            {(!services.is_empty()).then(|| view! {
                <Panel title="Services" lead="Applications that you are signed in to, or have allowed.">
                    <ul class="rows" aria-label="Services">{services.into_iter().map(service_row).collect_view()}</ul>
                </Panel>
            })}
            <Panel title="Trusted devices" lead="A stranger's wrong guesses cannot lock you out of these.">{devices}</Panel>
        </AccountFrame>
    }
}

fn glyph_of(device: &str) -> Glyph {
    if device.ends_with("iPhone") || device.ends_with("Android") { Glyph::Phone } else { Glyph::Machine }
}

fn session_row(session: ListedSession, now: Timestamp) -> impl IntoView {
    let ListedSession { id, device, ip, created_at, last_used, current, .. } = session;
    let detail = move || {
        view! {
            {ip.map(|ip| format!("{ip} · "))}"Signed in "<When moment=Moment::ago(created_at, now) />
            " · Last used "<When moment=Moment::ago(last_used, now) />
        }
    };
    let end = match current {
        true => view! { <span class="badge good">"This session"</span> }.into_any(),
        false => view! { <RowAction action=EndSession::PATH id label="End" subject=device.clone() /> }.into_any(),
    };
    view! { <Row glyph=glyph_of(&device) title=device detail>{end}</Row> }
}

fn service_row(Connected { client_id, name, org }: Connected) -> impl IntoView {
    let subject = name.clone();
    view! {
        <Row glyph=Glyph::Grid title=name detail=move || org>
            <RowAction action=DisconnectService::PATH id=client_id label="Disconnect" subject />
        </Row>
    }
}

fn device_row(TrustedDevice { id, device, last_used, current, .. }: TrustedDevice, now: Timestamp) -> impl IntoView {
    let detail = move || view! { {current.then_some("This device · ")}"Last sign-in "<When moment=Moment::ago(last_used, now) /> };
    let subject = device.clone();
    view! {
        <Row glyph=glyph_of(&device) title=device detail><RowAction action=ForgetDevice::PATH id label="Forget" subject /></Row>
    }
}

pub async fn activity(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let entries =
        audit::activity(&ctx.engine, &user, &ListQuery::new(None, ENTRIES_PER_PAGE, ctx.query("cursor"))).await?;
    Ok(Page::new("Recent activity", (entries, ctx.engine.now()), activity_view).under(Section::Account, &user))
}

fn activity_view((entries, now): (paging::Page<Activity>, Timestamp)) -> impl IntoView {
    let row = move |Activity { at, description, refused, address, .. }| {
        let detail =
            move || view! { <When moment=Moment::ago(at, now) />{address.map(|address| format!(" · {address}"))} };
        view! {
            <Row glyph=if refused { Glyph::Cross } else { Glyph::Check } title=description detail>
                {refused.then(|| view! { <span class="badge caution">"Refused"</span> })}
            </Row>
        }
    };
    let list = match entries.items.is_empty() {
        true => {
            view! { <p class="panel-note">"Nothing yet. Your next sign-in or change will appear here."</p> }.into_any()
        }
        false => view! { <ul class="rows">{entries.items.into_iter().map(row).collect_view()}</ul> }.into_any(),
    };
    view! {
        <AccountFrame tab="/account/activity">
            <Panel title="Recent activity" lead="If something here was not you, change your password and end your other sessions.">{list}</Panel>
            <NextPage path="/account/activity" cursor=entries.next_cursor />
        </AccountFrame>
    }
}
