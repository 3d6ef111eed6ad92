//! The button behind every passkey prompt.

mod actions;
mod webauthn;

use std::time::Duration;

use gloo_net::http::Request;
use leptos::{prelude::*, task::spawn_local};
use send_wrapper::SendWrapper;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wasm_bindgen::JsCast;
use web_sys::{AbortController, AbortSignal, HtmlInputElement};

use self::{
    actions::{
        add_passkey, confirm_with_passkey, set_up_passkey, setup_passkey_options, sign_in_with_passkey,
        verify_with_passkey,
    },
    webauthn::PromptError,
};
use crate::{
    action::{Next, Problem},
    browser,
    ui::{Alert, Glyph, Icon},
};

/// A challenge lasts five minutes, and a sign-in page may stay open for longer.
const RENEW_AUTOFILL_AFTER: Duration = Duration::from_secs(4 * 60);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    SignIn,
    Confirm { name: String },
    SecondFactor { name: String },
    Add,
    Recover,
    SetUp,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Prompt {
    purpose: Purpose,
    public_url: String,
    return_url: String,
}

#[cfg(feature = "ssr")]
impl Prompt {
    pub fn new(ctx: &crate::web::RequestContext, purpose: Purpose, return_url: &rules::return_url::ReturnUrl) -> Self {
        let public_url = ctx.engine.settings.public_url.to_string();
        Self { purpose, public_url, return_url: return_url.as_str().to_owned() }
    }
}

enum CeremonyError {
    Prompt(PromptError),
    Server(Problem),
}

impl From<PromptError> for CeremonyError {
    fn from(error: PromptError) -> Self {
        Self::Prompt(error)
    }
}

impl From<Problem> for CeremonyError {
    fn from(problem: Problem) -> Self {
        Self::Server(problem)
    }
}

#[derive(Clone, PartialEq, Eq)]
enum State {
    Idle,
    Running,
    Cancelled,
    Failed(String),
}

#[derive(Deserialize)]
struct Challenge {
    challenge_id: String,
    options: Value,
}

/// The island's moving parts.
#[derive(Clone, Copy)]
struct Ceremony {
    prompt: StoredValue<Prompt>,
    state: RwSignal<State>,
    /// Aborts the autofill request. A browser allows one request at a time.
    autofill: StoredValue<Option<SendWrapper<AbortController>>>,
    use_name: StoredValue<bool>,
}

#[island]
pub fn PasskeyButton(prompt: Prompt) -> impl IntoView {
    let (label, class) = match prompt.purpose {
        Purpose::SignIn => ("Sign in with a passkey", "button primary wide"),
        Purpose::Confirm { .. } => ("Confirm with a passkey", "button primary wide"),
        Purpose::SecondFactor { .. } => ("Use a passkey", "button wide"),
        Purpose::Add => ("Add a passkey", "button"),
        Purpose::Recover | Purpose::SetUp => ("Create a passkey", "button primary wide"),
    };
    let is_live = browser::is_live();
    let ceremony = Ceremony {
        prompt: StoredValue::new(prompt),
        state: RwSignal::new(State::Idle),
        autofill: StoredValue::new(None),
        use_name: StoredValue::new(true),
    };
    Effect::new(move || ceremony.offer_autofill());

    let state = ceremony.state;
    let message = move || match state.get() {
        State::Cancelled => {
            view! { <p class="message">"No passkey was used. Try again whenever you are ready."</p> }.into_any()
        }
        State::Failed(text) => view! { <Alert text /> }.into_any(),
        State::Idle | State::Running => ().into_any(),
    };
    view! {
        <div class="passkey needs-script">
            <button
                type="button"
                class=class
                disabled=move || !is_live.get()
                aria-busy=move || (state.get() == State::Running).then_some("true")
                on:click=move |_| ceremony.start()
            >
                <Icon glyph=Glyph::Key />
                {label}
            </button>
            <div aria-live="polite">{message}</div>
        </div>
    }
}

impl Ceremony {
    fn start(self) {
        if self.state.get_untracked() == State::Running {
            return;
        }
        if let Some(obstacle) = self.obstacle() {
            return self.state.set(State::Failed(obstacle));
        }
        self.state.set(State::Running);
        self.stop_autofill();
        spawn_local(async move {
            let outcome = self.run().await;
            let is_over = outcome.is_ok();
            self.finish(outcome);
            if !is_over {
                self.offer_autofill();
            }
        });
    }

    fn obstacle(self) -> Option<String> {
        let public_url = self.prompt.with_value(|prompt| prompt.public_url.clone());
        if window().location().origin().ok()? != public_url {
            Some(format!(
                "Passkeys work only at {public_url}. Open that address, or set DOORWARD_PUBLIC_URL to this one."
            ))
        } else if !webauthn::is_supported() {
            Some("This browser cannot use passkeys.".to_owned())
        } else {
            None
        }
    }

    async fn run(self) -> Result<Next, CeremonyError> {
        let Prompt { purpose, return_url, .. } = self.prompt.get_value();
        Ok(match purpose {
            Purpose::SignIn => {
                // A name is needed only for a security key that cannot be discovered. If the
                // last try failed, the name may be why: a password manager can fill in another's.
                let name = typed("username").filter(|_| self.use_name.get_value());
                self.use_name.set_value(name.is_none());
                let (id, credential) = assert(name, None).await?;
                sign_in_with_passkey(id, credential, Some(return_url)).await?
            }
            Purpose::Confirm { name } => {
                let (id, credential) = assert(Some(name), None).await?;
                confirm_with_passkey(id, credential, typed("code"), Some(return_url)).await?
            }
            Purpose::SecondFactor { name } => {
                let (id, credential) = assert(Some(name), None).await?;
                verify_with_passkey(id, credential, Some(return_url)).await?
            }
            Purpose::Add | Purpose::Recover => {
                let challenge = fetch_challenge("/auth/passkeys/register/start", &json!({})).await?;
                let credential = webauthn::create(&challenge.options.to_string()).await?;
                add_passkey(challenge.challenge_id, credential, Some(ticked_for_removal()), Some(return_url)).await?
            }
            Purpose::SetUp => set_up_passkey(webauthn::create(&setup_passkey_options().await?).await?).await?,
        })
    }

    fn finish(self, outcome: Result<Next, CeremonyError>) {
        let is_signed_in = self.prompt.with_value(|prompt| matches!(prompt.purpose, Purpose::Add | Purpose::Recover));
        self.state.set(match outcome {
            Ok(next) => return browser::go_to(&next.location),
            Err(CeremonyError::Server(problem)) if is_signed_in => {
                browser::message_or_detour(problem).map_or(State::Running, State::Failed)
            }
            Err(CeremonyError::Server(problem)) => State::Failed(problem.0.error),
            Err(CeremonyError::Prompt(PromptError::Cancelled)) => State::Cancelled,
            Err(CeremonyError::Prompt(PromptError::AlreadyRegistered)) => {
                State::Failed("This device already has a passkey for your account.".to_owned())
            }
            Err(CeremonyError::Prompt(PromptError::Other(reason))) => {
                State::Failed(format!("The browser could not use a passkey. {reason}"))
            }
        });
    }

    /// Offers passkeys among the name field's suggestions. Nobody asked for it, so it fails quietly.
    fn offer_autofill(self) {
        let Prompt { purpose, return_url, .. } = self.prompt.get_value();
        if purpose != Purpose::SignIn || self.obstacle().is_some() {
            return;
        }
        let Ok(controller) = AbortController::new() else { return };
        let signal = controller.signal();
        self.stop_autofill();
        self.autofill.set_value(Some(SendWrapper::new(controller)));

        let renewal = signal.clone();
        set_timeout(
            move || {
                if !renewal.aborted() {
                    self.offer_autofill()
                }
            },
            RENEW_AUTOFILL_AFTER,
        );
        spawn_local(async move {
            if webauthn::has_autofill().await
                && let Ok((id, credential)) = assert(None, Some(&signal)).await
            {
                self.state.set(State::Running);
                self.finish(
                    sign_in_with_passkey(id, credential, Some(return_url)).await.map_err(CeremonyError::Server),
                );
            }
        });
    }

    fn stop_autofill(self) {
        if let Some(controller) = self.autofill.try_update_value(Option::take).flatten() {
            controller.abort();
        }
    }
}

/// Gives a challenge's id and the answer to it.
async fn assert(name: Option<String>, autofill: Option<&AbortSignal>) -> Result<(String, String), CeremonyError> {
    let challenge = fetch_challenge("/auth/passkeys/authenticate/start", &json!({ "username": name })).await?;
    let credential = webauthn::get_assertion(&challenge.options.to_string(), autofill).await?;
    Ok((challenge.challenge_id, credential))
}

async fn fetch_challenge(path: &str, body: &Value) -> Result<Challenge, Problem> {
    let unreachable = |_| Problem::unreachable();
    let response = Request::post(path).json(body).map_err(unreachable)?.send().await.map_err(unreachable)?;
    if response.ok() {
        response.json().await.map_err(unreachable)
    } else {
        Err(response.json().await.unwrap_or_else(unreachable))
    }
}

fn ticked_for_removal() -> String {
    let mut ids = String::new();
    browser::for_each("[name^=remove_passkeys]:checked", |checkbox| {
        ids += &checkbox.get_attribute("value").unwrap_or_default();
        ids += " ";
    });
    ids
}

/// What the page's field of this id holds, unless it is blank.
fn typed(id: &str) -> Option<String> {
    let field: HtmlInputElement = document().get_element_by_id(id)?.dyn_into().ok()?;
    Some(field.value()).filter(|value| !value.trim().is_empty())
}
