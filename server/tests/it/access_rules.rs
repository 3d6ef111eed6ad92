//! Every route, page and server function against every kind of caller, by the rules in `access_rules.txt`.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Caller {
    Nobody,
    IdToken,
    PreAuthToken,
    HalfSignedIn,
    Agent,
    ApiKey,
    ServiceToken,
    UsersServiceToken,
    OtherAdmin,
    Member,
    Admin,
    Owner,
}

fn allowed(rule: &str) -> Option<&'static [Caller]> {
    use Caller::*;
    Some(match rule {
        "anyone" => return None,
        "credential" => &[Agent, ApiKey, ServiceToken, UsersServiceToken, OtherAdmin, Member, Admin, Owner],
        "session" => &[HalfSignedIn, OtherAdmin, Member, Admin, Owner],
        "user" => &[OtherAdmin, Member, Admin, Owner],
        "site" => &[Member, Admin, Owner],
        "some-admin" => &[OtherAdmin, Admin, Owner],
        "admin" => &[Admin, Owner],
        "owner" => &[Owner],
        "feed" => &[ApiKey, ServiceToken],
        "userinfo" => &[UsersServiceToken],
        other => panic!("there is no rule {other}"),
    })
}

/// The causes that turn a caller away for who they are. To an admin, an outsider does not exist.
const TURNED_AWAY: [&str; 10] = [
    "no_credential",
    "bad_token",
    "sign_in_unfinished",
    "not_a_user",
    "not_their_site",
    "not_an_admin",
    "not_an_owner",
    "no_such_user_id",
    "not_an_api_key",
    "openid_scope_missing",
];

fn stated_rules() -> BTreeMap<&'static str, &'static str> {
    let (mut rules, mut rule) = (BTreeMap::new(), "");
    for line in include_str!("access_rules.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        match line.strip_prefix('[') {
            Some(heading) => rule = heading.trim_end_matches(']'),
            None => rules.extend(line.split(", ").map(|route| (route, rule))),
        }
    }
    rules
}

/// One caller of each kind, and things of the default organization to aim at.
struct World {
    app: TestApp,
    /// Those who may do least come first, so that they find everything still in place.
    callers: Vec<(Caller, Visitor)>,
    target_id: String,
}

impl World {
    async fn new() -> Self {
        let app = TestApp::with(|settings, _| settings.limits = rules::rate_limits::Limits::off()).await;
        let (owner, service, member) = app.with_service(json!({})).await;
        app.enable_totp(&app.user("guarded", Role::Owner).await).await;
        let (tokens, pending) =
            (service.tokens(&app.browser("owner").await).await, app.stranger().sign_in("guarded", PASSWORD).await.ok());
        let callers = vec![
            (Caller::Nobody, app.stranger()),
            (Caller::IdToken, app.bearing(tokens.text("id_token"))),
            (Caller::PreAuthToken, app.bearing(pending.text("access_token"))),
            (Caller::HalfSignedIn, app.browser("guarded").await),
            (Caller::Agent, app.pair(&owner, "lab", "kiosk").await.agent),
            (Caller::ApiKey, app.bearing(&owner.add_key(json!({})).await.0)),
            (Caller::ServiceToken, app.bearing(&service.own_token().await)),
            (Caller::UsersServiceToken, app.bearing(tokens.text("access_token"))),
            (Caller::OtherAdmin, app.acme_admin(&owner).await),
            (Caller::Member, member),
            (Caller::Admin, app.user("admin", Role::Admin).await),
            (Caller::Owner, owner),
        ];
        Self { target_id: app.add_user("target", Role::Member, &[]).await, app, callers }
    }

    /// Changes when anything that the callers or their requests rest on has been revoked or removed.
    async fn fingerprint(&self) -> Vec<String> {
        let counts = "SELECT last_revocation || '/' || (SELECT COUNT(*) FROM sites WHERE id = 'lab') || '/'
                          || (SELECT COUNT(*) FROM live_memberships m JOIN users u ON u.id = m.user_id WHERE u.username = 'target')
                      FROM instance";
        self.app.database.texts(counts).await
    }

    async fn send(&self, caller: &Visitor, route: &str) -> Reply {
        let (kind, path) = route.split_once(' ').unwrap();
        let id = match () {
            () if path.contains("site") && kind != "DELETE" || path.ends_with("{siteId}") => "lab",
            () if path == "cancel-install-command" => "lab/1",
            () if ["delete-service", "replace-client-secret", "remove-provider"].contains(&path) => "default/app",
            () if path.ends_with("-mail-server") => "default",
            () => &self.target_id,
        };
        // One set of fields that every request finds well-formed, so that each gets as far as its check.
        let texts = "name slug display_name password current_password new_password client_id client_secret challenge_id token \
                     token_id machine_id pairing_id return_url user_code query setup_token username url from";
        let mut fields: Vec<(&str, &str)> =
            texts.split_whitespace().map(|name| (name, "a-long-and-dull-value")).collect();
        fields.extend([
            ("id", id),
            ("org", "default"),
            ("service", "default/app"),
            ("open_to", "members"),
            ("site", "lab"),
            ("site_id", "lab"),
            ("siteId", "lab"),
            ("role", "member"),
        ]);
        fields.extend([
            ("email", "new@example.com"),
            ("code", "123456"),
            ("phrase", "a-b-c"),
            ("pairPhrase", "a-b-c"),
            ("reach", "token"),
        ]);
        match kind {
            "PAGE" => caller.get(&format!("{path}?id={id}&org=default&service=default/app")).await,
            "FN" => {
                fields.extend([
                    ("credential", "{}"),
                    ("lifetime", "600"),
                    ("token_lifetime", "0"),
                    ("allow", "true"),
                    ("disabled", "false"),
                ]);
                caller.call(path, &fields).await
            }
            method => {
                let mut body: Value = fields.into_iter().collect();
                body["credential"] = json!({});
                let fill = |part| match part {
                    "{org}" => "default",
                    "{siteId}" => "lab",
                    "{slug}" => "app",
                    _ if part.starts_with('{') => &self.target_id,
                    _ => part,
                };
                let query = if path.ends_with("/audit/export") { "?org=default" } else { "" };
                caller.glance(method, &(path.split('/').map(fill).collect::<Vec<_>>().join("/") + query), body).await
            }
        }
    }
}

fn is_turned_away(reply: &Reply) -> bool {
    let is_sent_to_sign_in =
        reply.header("location").is_some_and(|to| to.starts_with("/login") || to.starts_with("/mfa"));
    is_sent_to_sign_in || TURNED_AWAY.contains(&reply.outcome().as_str())
}

#[tokio::test]
async fn every_route_has_a_stated_rule_and_keeps_to_it() {
    let (mut world, rules) = (World::new().await, stated_rules());
    let api = world.app.stranger().get("/api/v1/openapi.json").await.ok();
    let described = api["paths"].as_object().unwrap().iter();
    let mut routes: BTreeSet<String> = described
        .flat_map(|(path, item)| {
            item.as_object().unwrap().keys().map(move |method| format!("{} {path}", method.to_uppercase()))
        })
        .collect();
    routes.extend(app::routes::pages().into_iter().map(|(path, _)| format!("PAGE {path}")));
    routes.extend(leptos::server_fn::axum::server_fn_paths().map(|(path, _)| path.replace("/fn/", "FN ")));
    let stated: BTreeSet<String> = rules.keys().map(|route| (*route).to_owned()).collect();
    assert_eq!(
        routes.symmetric_difference(&stated).collect::<Vec<_>>(),
        [""; 0],
        "routes without a rule, or rules without a route"
    );

    let mut wrong = Vec::new();
    for (route, rule) in rules {
        let Some(allowed) = allowed(rule) else {
            let reply = world.send(&world.app.stranger(), route).await;
            if reply.status >= 500 || TURNED_AWAY.contains(&reply.outcome().as_str()) {
                wrong.push(format!("{route} is not open to anyone: {}", reply.outcome()));
            }
            continue;
        };
        let intact = world.fingerprint().await;
        for position in 0..world.callers.len() {
            let (caller, visitor) = &world.callers[position];
            let (reply, is_allowed) = (world.send(visitor, route).await, allowed.contains(caller));
            if reply.status >= 500 || is_turned_away(&reply) == is_allowed {
                wrong.push(format!("{route} ({rule}) answered {caller:?} with {}", reply.outcome()));
            }
            if is_allowed
                && !route.starts_with(['G'])
                && !route.starts_with("PAGE")
                && world.fingerprint().await != intact
            {
                world = World::new().await;
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}
