//! What belongs to the whole instance.

use base::mail::Transport;
use engine::warnings;
use federation::providers::{self, ProviderSummary};
use identity::{access, mail};
use leptos::{prelude::*, server_fn::ServerFn};

use crate::{
    action::{Next, Problem},
    providers::settings::Providers,
    ui::{
        Caution, PageHead, Panel,
        form::{Field, Form, Kind, Submit},
    },
    web::{Page, PageResult, RequestContext, Section, act},
};

#[server(prefix = "/fn", endpoint = "send-test-mail")]
pub async fn send_test_mail(email: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        mail::send_test(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &email).await?;
        let message = match &ctx.engine.settings.mail {
            Transport::Smtp(_) => format!("The mail server took a mail for {}.", email.trim()),
            Transport::Outbox(folder) => {
                format!("No mail server is set, so the mail was written to {}.", folder.display())
            }
        };
        Next::with_notice(&ctx, message, "/admin/settings").await
    })
    .await
}

#[derive(Clone)]
struct Model {
    /// Each with its label and the variable that sets it.
    facts: Vec<(&'static str, &'static str, String)>,
    warnings: Vec<String>,
    providers: Vec<ProviderSummary>,
    email: String,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    access::as_owner(engine, &user).await?;
    let settings = &engine.settings;
    let either = |is_on: bool, on: &str, off: &str| if is_on { on } else { off }.to_owned();
    let facts = vec![
        ("Name", "DOORWARD_INSTANCE_NAME", settings.instance_name.clone()),
        ("Public URL", "DOORWARD_PUBLIC_URL", settings.public_url.to_string()),
        (
            "Registration",
            "DOORWARD_REGISTRATION",
            either(settings.is_registration_open, "Open to anyone", "By invitation"),
        ),
        (
            "Mail",
            "DOORWARD_SMTP_URL",
            either(matches!(settings.mail, Transport::Smtp(_)), "Sent by SMTP", "Written to a folder"),
        ),
        ("Access tokens last", "DOORWARD_ACCESS_TOKEN_TTL", in_words(settings.access_token_ttl)),
        ("Audit entries are kept", "DOORWARD_AUDIT_RETENTION", in_words(settings.audit_retention)),
        ("Impossible travel", "DOORWARD_GEOIP_FILE", either(settings.geo_ip.is_some(), "Checked", "Not checked")),
    ];
    let email = user.account().email.clone().unwrap_or_default();
    let model = Model {
        facts,
        email,
        warnings: warnings::all(engine).await?,
        providers: providers::offered(engine, None).await?,
    };
    Ok(Page::new("Settings", model, settings_view).under(Section::Settings, &user))
}

fn in_words(time: std::time::Duration) -> String {
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let (length, unit) =
        units.into_iter().find(|(length, _)| time.as_secs().is_multiple_of(*length)).unwrap_or((1, "second"));
    crate::ui::counted(time.as_secs() / length, unit)
}

fn settings_view(Model { facts, warnings, providers, email }: Model) -> impl IntoView {
    let fact = |(label, variable, value): (&'static str, &'static str, String)| {
        view! { <div><dt>{label}<code class="sub">{variable}</code></dt><dd>{value}</dd></div> }
    };
    view! {
        <PageHead title="Settings" lead=concat!("Doorward ", env!("CARGO_PKG_VERSION")) />
        {warnings.into_iter().map(|text| view! { <Caution text /> }).collect_view()}
        <div class="with-side">
            <div class="stack">
                <Panel title="This server" lead="Set by flags, the environment or doorward.toml, and read at each start.">
                    <dl class="settings">{facts.into_iter().map(fact).collect_view()}</dl>
                </Panel>
                <Providers providers org=None />
            </div>
            <div class="stack">
                <Panel title="Test mail" lead="Find out whether mail gets through.">
                    <Form action=SendTestMail::PATH class="panel-body">
                        <Field name="email" label="Send to" kind=Kind::OthersEmail value=email />
                        <Submit label="Send a test mail" />
                    </Form>
                </Panel>
                <Panel title="Organizations" lead="For teams with admins of their own.">
                    <div class="panel-body"><a class="button small" href="/admin/orgs">"Manage organizations"</a></div>
                </Panel>
            </div>
        </div>
    }
}
