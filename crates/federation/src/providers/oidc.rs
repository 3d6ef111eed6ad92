//! OpenID providers, and where Google and Microsoft depart from the standard.

use base::Refusal;
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation, jwk::Jwk};
use serde::Deserialize;
use serde_json::Value;
use store::providers::Kind;

use super::upstream::{Person, Upstream, failed, refused, text};

pub(super) const SCOPE: &str = "openid email profile";
const CLOCK_SKEW_SECONDS: i64 = 60;
const TENANT: &str = "{tenantid}";

#[derive(Deserialize)]
pub(super) struct Discovery {
    issuer: String,
    pub authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    #[serde(default)]
    authorization_response_iss_parameter_supported: bool,
}

impl Upstream<'_> {
    pub async fn discover(&self) -> Result<Discovery, Refusal> {
        let url = self.discovery_url();
        self.read_discovery(self.document(&url).await?).inspect_err(|_| self.forget_document(&url))
    }

    fn discovery_url(&self) -> String {
        format!("{}/.well-known/openid-configuration", self.provider.settings.issuer)
    }

    fn read_discovery(&self, document: Value) -> Result<Discovery, Refusal> {
        let settings = &self.provider.settings;
        let discovery = Discovery::deserialize(document).map_err(|_| failed("its discovery document is incomplete"))?;
        // Microsoft's names a template, or the tenant's id where the address has its domain.
        let is_own = match settings.kind {
            Kind::Microsoft => store::providers::have_one_origin(&discovery.issuer, &settings.issuer),
            _ => discovery.issuer.trim_end_matches('/') == settings.issuer,
        };
        if !is_own {
            return Err(failed("its discovery document names another issuer"));
        }
        self.check_address(&discovery.authorization_endpoint)?;
        Ok(discovery)
    }

    pub async fn oidc_person(&self, code: &str, iss: Option<&str>) -> Result<Person, Refusal> {
        let discovery = self.discover().await?;
        // RFC 9207. A template has no one value to compare with, until the ID token fills it.
        let is_another =
            iss.map_or(discovery.authorization_response_iss_parameter_supported, |iss| iss != discovery.issuer);
        if is_another && !discovery.issuer.contains(TENANT) {
            return Err(refused("the callback names another issuer, or none"));
        }
        let methods = discovery.token_endpoint_auth_methods_supported.as_ref();
        let by_basic = self.provider.settings.kind == Kind::Oidc
            && methods.is_none_or(|methods| methods.iter().any(|method| method == "client_secret_basic"));
        let tokens = self.trade_code(&discovery.token_endpoint, code, by_basic).await;
        if matches!(tokens, Err(Refusal::ProviderFailed(_))) {
            // The endpoint may have moved.
            self.forget_document(&self.discovery_url());
        }
        let tokens = tokens?;
        let (issuer, mut claims) =
            self.verify_id_token(&discovery, tokens["id_token"].as_str().unwrap_or_default()).await?;

        // A provider may keep the whole profile out of the ID token, or as Okta does, only `email_verified`.
        let (settings, mut failure) = (&self.provider.settings, None);
        let is_thin = claims["email"].is_null() || (settings.trust_email && claims["email_verified"].is_null());
        if let (Kind::Oidc, true, Some(url)) = (settings.kind, is_thin, &discovery.userinfo_endpoint) {
            match self.optional(self.userinfo(url, tokens["access_token"].as_str())).await {
                Ok(profile) if profile["sub"] == claims["sub"] => fill_in(&mut claims, &profile),
                Ok(_) => return Err(refused("its userinfo is about someone else")),
                // Unless its emails are trusted, it could have given no more than a name.
                Err(why) => failure = Some(why).filter(|_| settings.trust_email),
            }
        }
        let email = text(&claims["email"]);
        let proven_email = email.clone().filter(|email| self.is_authority_for(email, &claims));
        Ok(Person {
            issuer,
            subject: text(&claims["sub"])
                .filter(|sub| sub.len() <= 255)
                .ok_or_else(|| refused("its ID token has no subject"))?,
            proven_email: failure.map_or(Ok(proven_email), Err),
            handle: email.or_else(|| text(&claims["preferred_username"])),
            name: text(&claims["name"]),
        })
    }

    async fn userinfo(&self, url: &str, access_token: Option<&str>) -> Result<Value, Refusal> {
        let profile = self.get(url, access_token).await?;
        if profile["sub"].is_string() { Ok(profile) } else { Err(failed("its userinfo has no subject")) }
    }

    /// Gives the issuer in its one spelling, and the claims.
    async fn verify_id_token(&self, discovery: &Discovery, token: &str) -> Result<(String, Value), Refusal> {
        let settings = &self.provider.settings;
        let header =
            jsonwebtoken::decode_header(token).ok().filter(|header| header.alg.family() != AlgorithmFamily::Hmac);
        let header = header.ok_or_else(|| refused("it gave no ID token under a public key"))?;
        let mut validation = Validation::new(header.alg);
        validation.set_audience(&[&settings.client_id]);
        validation.set_required_spec_claims(&["aud", "exp"]);
        // Checked below, against the injected clock.
        validation.validate_exp = false;

        let verify = |set: Value| {
            let keys = set["keys"].as_array().into_iter().flatten().filter_map(|key| Jwk::deserialize(key).ok());
            let mut keys = keys.filter(|key| header.kid.is_none() || key.common.key_id == header.kid).take(8);
            keys.find_map(|key| {
                jsonwebtoken::decode::<Value>(token, &DecodingKey::from_jwk(&key).ok()?, &validation).ok()
            })
        };
        let mut verified = verify(self.document(&discovery.jwks_uri).await?);
        if verified.is_none() {
            // The provider may have a new key.
            self.forget_document(&discovery.jwks_uri);
            verified = verify(self.document(&discovery.jwks_uri).await?);
        }
        let claims = verified.ok_or_else(|| refused("its ID token has the wrong signature or audience"))?.claims;

        let issuer = match (settings.kind, claims["tid"].as_str()) {
            (Kind::Microsoft, Some(tenant)) => discovery.issuer.replace(TENANT, tenant),
            _ => discovery.issuer.clone(),
        };
        let without_scheme = issuer.split_once("://").map(|(_, rest)| rest).filter(|_| settings.kind == Kind::Google);
        let checks = [
            (
                claims["iss"] == issuer || without_scheme.is_some_and(|bare| claims["iss"] == bare),
                "is from another issuer",
            ),
            (claims["azp"].is_null() || claims["azp"] == settings.client_id, "was issued to another client"),
            (claims["nonce"] == self.nonce, "is for another sign-in"),
            (
                claims["exp"].as_i64().is_some_and(|exp| exp > self.core.now().seconds() - CLOCK_SKEW_SECONDS),
                "has expired",
            ),
            (
                claims["nbf"].as_i64().is_none_or(|nbf| nbf <= self.core.now().seconds() + CLOCK_SKEW_SECONDS),
                "is not valid yet",
            ),
        ];
        match checks.into_iter().find(|(holds, _)| !holds) {
            Some((_, flaw)) => Err(refused(&format!("its ID token {flaw}"))),
            None => Ok((issuer, claims)),
        }
    }

    fn is_authority_for(&self, email: &str, claims: &Value) -> bool {
        let is_true = |name: &str| claims[name] == true || claims[name] == "true" || claims[name] == "1";
        match self.provider.settings.kind {
            // Anyone can make a Google account for an address that they held once.
            Kind::Google => {
                email.to_lowercase().ends_with("@gmail.com") || (is_true("email_verified") && claims["hd"].is_string())
            }
            // Without it, a tenant's admin can enter any address.
            Kind::Microsoft => is_true("xms_edov"),
            Kind::Oidc | Kind::Github => self.provider.settings.trust_email && is_true("email_verified"),
        }
    }
}

/// Adds userinfo's claims to the ID token's.
fn fill_in(claims: &mut Value, profile: &Value) {
    let Some(claims) = claims.as_object_mut() else { return };
    // The token's word is not about an address that only userinfo gives.
    if !profile["email"].is_null() {
        claims.remove("email_verified");
    }
    for name in ["email", "email_verified", "name", "preferred_username"] {
        if !profile[name].is_null() {
            claims.insert(name.to_owned(), profile[name].clone());
        }
    }
}
