//! An application, as it talks to Doorward.

use std::collections::HashMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use sqlx::{AssertSqlSafe, Executor};

use super::*;

/// With a query of its own, which must be kept.
pub const CALLBACK: &str = "https://app.example.com/cb?tenant=a%2Fb";
/// The pair is the example of RFC 7636, appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

/// The parameters of an address.
pub fn query(address: &str) -> Value {
    json!(serde_urlencoded::from_str::<HashMap<String, String>>(address.split_once('?').unwrap_or_default().1).unwrap())
}

pub struct Service {
    pub id: String,
    pub secret: String,
    /// Where admins change it.
    pub path: String,
    /// Its own server, which sends its credentials by Basic.
    pub backend: Visitor,
}

impl Service {
    /// By default it is `app`, with every grant type and the redirect URI [`CALLBACK`].
    pub async fn add(app: &TestApp, admin: &Visitor, org: &str, more: Value) -> Self {
        let grant_types = ["authorization_code", "refresh_token", "client_credentials", "device_code"];
        let mut fields =
            json!({ "slug": "app", "name": "The App", "redirect_uris": [CALLBACK], "grant_types": grant_types });
        fields.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let added = admin.post(&format!("/api/v1/orgs/{org}/services"), fields).await.status(201).json();
        let (id, secret) =
            (added.text("client_id").to_owned(), added["client_secret"].as_str().unwrap_or_default().to_owned());
        let backend = app
            .stranger()
            .header("authorization", &format!("Basic {}", BASE64_STANDARD.encode(format!("{id}:{secret}"))));
        Self { path: format!("/api/v1/orgs/{org}/services/{}", added.text("slug")), id, secret, backend }
    }

    /// An authorization request. A change to "" leaves that parameter out.
    pub fn request(&self, changes: &[(&str, &str)]) -> String {
        let usual = [
            ("response_type", "code"),
            ("client_id", &self.id),
            ("redirect_uri", CALLBACK),
            ("scope", "openid profile email groups"),
            ("state", "a b&c"),
            ("nonce", "n-1"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        let parameters: HashMap<_, _> = usual.into_iter().chain(changes.iter().copied()).collect();
        format!("/oauth/authorize?{}", serde_urlencoded::to_string(parameters).unwrap())
    }

    /// Follows a request through the consent page, if that comes, and gives what the service is sent.
    pub async fn answer(&self, browser: &Visitor, changes: &[(&str, &str)]) -> Value {
        query(&browser.consenting(&self.request(changes)).await)
    }

    pub async fn code(&self, browser: &Visitor) -> String {
        self.answer(browser, &[]).await.text("code").to_owned()
    }

    pub async fn token(&self, fields: &[(&str, &str)]) -> Reply {
        self.backend.form("/auth/token", fields).await
    }

    pub async fn trade(&self, code: &str) -> Reply {
        self.token(&[
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", CALLBACK),
            ("code_verifier", VERIFIER),
        ])
        .await
    }

    pub async fn tokens(&self, browser: &Visitor) -> Value {
        self.trade(&self.code(browser).await).await.ok()
    }

    pub async fn refresh(&self, tokens: &Value) -> Reply {
        self.token(&[("grant_type", "refresh_token"), ("refresh_token", tokens.text("refresh_token"))]).await
    }

    pub async fn own_token(&self) -> String {
        self.token(&[("grant_type", "client_credentials")]).await.ok().text("access_token").to_owned()
    }

    pub async fn introspect(&self, token: &str) -> Value {
        self.backend.form("/oauth/introspect", &[("token", token)]).await.ok()
    }

    pub async fn is_active(&self, token: &str) -> bool {
        self.introspect(token).await["active"] == true
    }
}

impl TestDatabase {
    /// For [`Self::changing_policy`].
    pub const REQUIRING_MFA: [&str; 2] =
        ["UPDATE organizations SET require_mfa = 1", "UPDATE organizations SET require_mfa = 0"];

    /// Does `work` while every statement that sets this column of an existing row fails.
    pub async fn failing_to_set<T>(&self, table: &str, column: &str, work: impl Future<Output = T>) -> T {
        let (trigger, mend) = match self.is_postgres() {
            true => (
                format!(
                    "CREATE FUNCTION broken() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''broken''; END';
                     CREATE TRIGGER broken BEFORE UPDATE OF {column} ON {table} FOR EACH ROW EXECUTE FUNCTION broken()"
                ),
                "DROP FUNCTION broken CASCADE",
            ),
            false => (
                format!(
                    "CREATE TRIGGER broken BEFORE UPDATE OF {column} ON {table} BEGIN SELECT RAISE(ABORT, 'broken'); END"
                ),
                "DROP TRIGGER broken",
            ),
        };
        self.execute(&trigger).await;
        let outcome = work.await;
        self.execute(mend).await;
        outcome
    }

    /// On PostgreSQL, makes a change of policy that commits only once `request` is waiting for it, and then undoes it.
    pub async fn changing_policy<T>(&self, [change, undo]: [&str; 2], request: impl Future<Output = T>) -> T {
        let mut connection = self.connect().await;
        let begin = format!("BEGIN; SELECT 1 FROM pg_advisory_xact_lock(hashtextextended('policy', 0)); {change}");
        connection.execute(AssertSqlSafe(begin)).await.unwrap();
        let waiting = "pg_locks WHERE NOT granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
        let commit = async {
            until("the request to wait", async || self.count(waiting).await > 0).await;
            connection.execute("COMMIT").await.unwrap();
        };
        let (outcome, ()) = tokio::join!(request, commit);
        self.execute(undo).await;
        outcome
    }
}

impl Visitor {
    /// Takes this device through the device flow. Gives the tokens, or the first refusal.
    pub async fn approved_by(&self, user: &Visitor, client_id: &str) -> Reply {
        let offer = self.form("/auth/device/code", &[("client_id", client_id), ("scope", "openid")]).await;
        if offer.status != 200 {
            return offer;
        }
        let offer = offer.json();
        let approval =
            user.post("/auth/device/approve", json!({ "user_code": offer["user_code"], "approve": true })).await;
        if approval.status != 200 {
            return approval;
        }
        let grant_type = ("grant_type", rules::wire::DEVICE_CODE_GRANT);
        self.form("/auth/token", &[grant_type, ("client_id", client_id), ("device_code", offer.text("device_code"))])
            .await
    }

    /// Answers yes on a page that asks for a decision, as the account that `shown` named.
    pub async fn allow(&self, page: &str, shown: &Reply, function: &str, field: (&str, &str)) -> Reply {
        let (_, rest) = shown.body.split_once(r#"name="user_id" value=""#).unwrap();
        self.submit(page, function, &[field, ("user_id", rest.split('"').next().unwrap()), ("allow", "true")]).await
    }

    /// Gives where a request leads, after agreeing if consent is asked.
    pub async fn consenting(&self, request: &str) -> String {
        let next = self.get(request).await.found().to_owned();
        if !next.starts_with("/oauth/consent") {
            return next;
        }
        let back = self
            .submit(&next, "decide-consent", &[("return_url", query(&next).text("returnUrl")), ("allow", "true")])
            .await;
        self.get(back.status(303).header("location").unwrap()).await.found().to_owned()
    }
}
