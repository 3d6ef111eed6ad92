//! The browser's WebAuthn API, which takes and gives bytes where the server has base64url.
//!
//! Browsers have their own converters, but those of password managers' extensions often throw.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use js_sys::{Array, Function, JSON, Object, Promise, Reflect, Uint8Array};
use leptos::prelude::window;
use wasm_bindgen::{JsCast, JsValue};
use wasm_bindgen_futures::JsFuture;
use web_sys::AbortSignal;

/// Why a prompt gave no credential.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PromptError {
    /// The person closed it or let it time out. Browsers do not say which.
    Cancelled,
    AlreadyRegistered,
    Other(String),
}

impl From<JsValue> for PromptError {
    fn from(error: JsValue) -> Self {
        let text = |key| get(&error, key).as_string().unwrap_or_default();
        match text("name").as_str() {
            "NotAllowedError" | "AbortError" => Self::Cancelled,
            "InvalidStateError" => Self::AlreadyRegistered,
            _ => Self::Other(text("message")),
        }
    }
}

pub fn is_supported() -> bool {
    get(&window(), "PublicKeyCredential").is_truthy()
}

/// Whether the browser can offer passkeys among a name field's suggestions.
pub async fn has_autofill() -> bool {
    let class = get(&window(), "PublicKeyCredential");
    let Ok(ask) = get(&class, "isConditionalMediationAvailable").dyn_into::<Function>() else { return false };
    let Ok(answer) = ask.call0(&class) else { return false };
    JsFuture::from(Promise::resolve(&answer)).await.is_ok_and(|answer| answer.is_truthy())
}

/// Prompts for a new passkey. Both the options and the credential are JSON.
pub async fn create(options: &str) -> Result<String, PromptError> {
    let options = read_options(options, "excludeCredentials")?;
    decode_in_place(&get(&options, "user"), "id");
    let request = object(&[("publicKey", options)]);
    let promise = window().navigator().credentials().create_with_options(request.unchecked_ref())?;
    write_credential(&JsFuture::from(promise).await?)
}

/// Prompts for an existing passkey, or with `autofill`, waits until one is picked or that signal aborts.
pub async fn get_assertion(options: &str, autofill: Option<&AbortSignal>) -> Result<String, PromptError> {
    let request = object(&[("publicKey", read_options(options, "allowCredentials")?)]);
    if let Some(signal) = autofill {
        set(&request, "mediation", &"conditional".into());
        set(&request, "signal", signal);
    }
    let promise = window().navigator().credentials().get_with_options(request.unchecked_ref())?;
    write_credential(&JsFuture::from(promise).await?)
}

fn read_options(json: &str, credential_list: &str) -> Result<JsValue, JsValue> {
    let options = JSON::parse(json)?;
    decode_in_place(&options, "challenge");
    if let Ok(list) = get(&options, credential_list).dyn_into::<Array>() {
        list.iter().for_each(|descriptor| decode_in_place(&descriptor, "id"));
    }
    Ok(options)
}

fn write_credential(credential: &JsValue) -> Result<String, PromptError> {
    if !credential.is_object() {
        return Err(PromptError::Cancelled);
    }
    let (source, response) = (get(credential, "response"), object(&[]));
    for key in ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"] {
        let bytes = get(&source, key);
        if bytes.is_object() {
            set(&response, key, &encode(&bytes));
        }
    }
    let json = object(&[
        ("id", get(credential, "id")),
        ("rawId", encode(&get(credential, "rawId"))),
        ("type", get(credential, "type")),
        ("response", response),
    ]);
    Ok(JSON::stringify(&json)?.into())
}

fn decode_in_place(target: &JsValue, key: &str) {
    if let Some(bytes) = get(target, key).as_string().and_then(|text| BASE64_URL_SAFE_NO_PAD.decode(text).ok()) {
        set(target, key, &Uint8Array::from(&bytes[..]));
    }
}

fn encode(buffer: &JsValue) -> JsValue {
    BASE64_URL_SAFE_NO_PAD.encode(Uint8Array::new(buffer).to_vec()).into()
}

fn object(entries: &[(&str, JsValue)]) -> JsValue {
    let object = Object::new().into();
    entries.iter().for_each(|(key, value)| set(&object, key, value));
    object
}

fn get(target: &JsValue, key: &str) -> JsValue {
    Reflect::get(target, &key.into()).unwrap_or(JsValue::UNDEFINED)
}

fn set(target: &JsValue, key: &str, value: &JsValue) {
    let _ = Reflect::set(target, &key.into(), value);
}
