//! Random histories, each checked after every step against a small model of who may do what.

use engine::{background, instance};
use identity::users;
use proptest::{
    prelude::*,
    sample::{Index, select},
};
use rules::rate_limits::Limits;
use store::Operator;

use crate::{seeded::*, support::*};

const NAMES: [&str; 3] = ["ana", "bob", "eve"];
/// Each step takes this long, so that no refresh has to wait out a narrowing.
const STEP: Duration = seconds(2);

#[derive(Debug, Clone)]
enum Step {
    SignIn(usize),
    Refresh(Index),
    SignOut(Index),
    AddKey(Index),
    Pair(Index),
    RefreshMachine(Index),
    Revoke { by: Index, machine: Index },
    SetRole { user: usize, role: Role, has_site: bool },
    SetDisabled(usize, bool),
    SetMembershipDisabled(usize, bool),
    Remove(usize),
    Rejoin(usize),
    SetSuspended(bool),
    Grant(Index),
    RefreshGrant(Index),
    SetAdminsOnly(bool),
    ReplaceService,
    Pass(Duration),
}

fn step() -> impl Strategy<Value = Step> {
    let (user, one) = (|| 0..NAMES.len(), any::<Index>);
    let role = select(vec![Role::Member, Role::Admin, Role::Owner]);
    // With the step's own time, most land on the very end of a lifetime, or just before it.
    let lifetimes = [minutes(14), hours(1), days(1), days(30)];
    let times: Vec<_> = lifetimes.into_iter().flat_map(|time| [time - STEP, time - 4 * STEP]).collect();
    prop_oneof![
        4 => user().prop_map(Step::SignIn),
        3 => one().prop_map(Step::Refresh),
        1 => one().prop_map(Step::SignOut),
        2 => one().prop_map(Step::AddKey),
        3 => one().prop_map(Step::Pair),
        2 => one().prop_map(Step::RefreshMachine),
        2 => (one(), one()).prop_map(|(by, machine)| Step::Revoke { by, machine }),
        3 => (user(), role, any::<bool>()).prop_map(|(user, role, has_site)| Step::SetRole { user, role, has_site }),
        2 => (user(), prop::bool::weighted(0.4)).prop_map(|(user, is_disabled)| Step::SetDisabled(user, is_disabled)),
        1 => (user(), any::<bool>()).prop_map(|(user, is_disabled)| Step::SetMembershipDisabled(user, is_disabled)),
        1 => user().prop_map(Step::Remove),
        2 => user().prop_map(Step::Rejoin),
        2 => prop::bool::weighted(0.3).prop_map(Step::SetSuspended),
        4 => one().prop_map(Step::Grant),
        2 => one().prop_map(Step::RefreshGrant),
        1 => any::<bool>().prop_map(Step::SetAdminsOnly),
        1 => Just(Step::ReplaceService),
        2 => select(times).prop_map(Step::Pass),
    ]
}

struct User {
    id: String,
    role: Role,
    has_site: bool,
    is_disabled: bool,
    is_member: bool,
    is_membership_disabled: bool,
}

/// A session, a grant or a machine. Times count from the start of the history.
struct Holder {
    tokens: Value,
    /// Who signed in, or who approved.
    user: usize,
    began_at: Duration,
    refreshed_at: Duration,
    /// A session is also kept alive by its grants.
    used_at: Duration,
    is_ended: bool,
}

#[derive(Clone, Copy)]
enum Need {
    Account,
    RecentSignIn,
    Site,
    Admin,
    Owner,
}

struct World {
    /// Steps are taken on the first, and checked on both.
    nodes: [TestApp; 2],
    now: Duration,
    /// Sends an API key of an owner whom no step touches.
    follower: Visitor,
    is_suspended: bool,
    service: Service,
    is_for_admins: bool,
    users: Vec<User>,
    sessions: Vec<Holder>,
    /// `user` is the number of a grant's session.
    grants: Vec<Holder>,
    machines: Vec<Holder>,
    keys: Vec<(String, usize)>,
}

/// One of the latest few, since most older ones are dead.
fn pick(holders: &[Holder], index: Index) -> Option<usize> {
    (!holders.is_empty()).then(|| holders.len() - 1 - index.index(holders.len().min(5)))
}

#[track_caller]
fn is_allowed(reply: &Reply, refusal: Option<&str>) -> bool {
    let found = (reply.status >= 300).then(|| reply.outcome());
    assert_eq!(found.as_deref(), refusal, "{reply:?}");
    refusal.is_none()
}

impl World {
    async fn new() -> Self {
        let app = TestApp::with(|settings, _| settings.limits = Limits::off()).await;
        let owner = app.owner_with_sites().await;
        let mut users = Vec::new();
        for (name, role) in NAMES.into_iter().zip([Role::Member, Role::Admin, Role::Owner]) {
            let id = app.add_user(name, role, &[]).await;
            users.push(User {
                id,
                role,
                has_site: false,
                is_disabled: false,
                is_member: true,
                is_membership_disabled: false,
            });
        }
        let replica = app.replica().await;
        Self {
            follower: app.bearing(&owner.add_key(json!({})).await.0),
            service: Service::add(&app, &owner, "default", json!({})).await,
            nodes: [app, replica],
            now: Duration::ZERO,
            is_suspended: false,
            is_for_admins: false,
            users,
            sessions: vec![],
            grants: vec![],
            machines: vec![],
            keys: vec![],
        }
    }

    fn suspension(&self) -> Option<&'static str> {
        self.is_suspended.then_some("organization_suspended")
    }

    /// The model, for whether a user may be signed in at all.
    fn bar(&self, user: usize) -> Option<&'static str> {
        match &self.users[user] {
            user if user.is_disabled => Some("account_disabled"),
            user if user.role == Role::Owner || !user.is_member => None,
            user if user.is_membership_disabled => Some("membership_disabled"),
            _ => self.suspension(),
        }
    }

    /// The model, for the service's own rule.
    fn service_admits(&self, user: usize) -> bool {
        let User { role, is_member, is_membership_disabled, .. } = self.users[user];
        role == Role::Owner || (is_member && !is_membership_disabled && (role == Role::Admin || !self.is_for_admins))
    }

    /// The model, for a grant that has not ended.
    fn grant_refusal(&self, grant: &Holder) -> Option<&'static str> {
        self.bar(self.sessions[grant.user].user).or(self.suspension())
    }

    /// Ends what the last step has taken the ground from. Nothing brings it back.
    fn settle(&mut self) {
        for at in 0..self.sessions.len() {
            let bar = self.bar(self.sessions[at].user);
            self.sessions[at].is_ended |= matches!(bar, Some("account_disabled" | "membership_disabled"));
        }
        for at in 0..self.grants.len() {
            let session = &self.sessions[self.grants[at].user];
            self.grants[at].is_ended |= session.is_ended || !self.service_admits(session.user);
        }
    }

    /// The model, for a session's access token.
    fn refusal(&self, session: &Holder, need: Need) -> Option<&'static str> {
        let user = &self.users[session.user];
        match need {
            _ if self.now >= session.refreshed_at + days(1) => Some("token_expired"),
            _ if session.is_ended => Some("session_ended"),
            _ if self.bar(session.user).is_some() => self.bar(session.user),
            Need::RecentSignIn if self.now >= session.began_at + minutes(15) => Some("stale_sign_in"),
            Need::Site if user.role == Role::Member && !user.has_site => Some("not_their_site"),
            Need::Admin if user.role == Role::Member => Some("not_an_admin"),
            Need::Owner if user.role != Role::Owner => Some("not_an_owner"),
            _ => None,
        }
    }

    fn holder(&self, tokens: Value, user: usize) -> Holder {
        Holder { tokens, user, began_at: self.now, refreshed_at: self.now, used_at: self.now, is_ended: false }
    }

    /// Gives `None` for a step that has nothing to act on.
    async fn take(&mut self, step: Step) -> Option<()> {
        let app = &self.nodes[0];
        let as_session = |at: usize| app.bearing(self.sessions[at].tokens.text("access_token"));
        match step {
            Step::SignIn(user) => {
                let reply = app.stranger().sign_in(NAMES[user], PASSWORD).await;
                if is_allowed(&reply, self.bar(user)) {
                    self.sessions.push(self.holder(reply.json(), user));
                }
            }
            Step::Refresh(index) => {
                let at = pick(&self.sessions, index)?;
                let bar = self.bar(self.sessions[at].user);
                let session = &mut self.sessions[at];
                let reply = app.stranger().post("/api/auth/refresh", session.tokens.clone()).await;
                let is_over = session.is_ended || self.now >= session.used_at + days(30);
                if is_allowed(&reply, is_over.then_some("unknown_refresh_token").or(bar)) {
                    (session.tokens, session.refreshed_at, session.used_at) = (reply.json(), self.now, self.now);
                }
            }
            Step::SignOut(index) => {
                let at = pick(&self.sessions, index)?;
                let reply = as_session(at).post("/api/auth/logout", json!({})).await;
                let refusal = self.refusal(&self.sessions[at], Need::Account);
                self.sessions[at].is_ended |=
                    is_allowed(&reply, refusal.filter(|cause| *cause != "organization_suspended"));
            }
            Step::AddKey(index) => {
                let at = pick(&self.sessions, index)?;
                let reply = as_session(at).post("/api/v1/keys", json!({ "name": "script" })).await;
                if is_allowed(&reply, self.refusal(&self.sessions[at], Need::RecentSignIn)) {
                    self.keys.push((reply.json().text("api_key").to_owned(), self.sessions[at].user));
                }
            }
            Step::Pair(index) => {
                let at = pick(&self.sessions, index).filter(|_| !self.is_suspended)?;
                let offer = app.offer(&self.machines.len().to_string()).await;
                let reply = as_session(at).approve(offer.phrase(), "lab").await;
                if is_allowed(&reply, self.refusal(&self.sessions[at], Need::Site)) {
                    self.machines.push(self.holder(offer.poll().await.ok(), self.sessions[at].user));
                } else {
                    offer.poll().await.status(202);
                }
            }
            Step::RefreshMachine(index) => {
                let at = pick(&self.machines, index)?;
                let (suspension, machine) = (self.suspension(), &mut self.machines[at]);
                let reply = app.machine(&at.to_string(), machine.tokens.clone()).refresh().await;
                if is_allowed(&reply, machine.is_ended.then_some("agent_revoked").or(suspension)) {
                    (machine.tokens["accessToken"], machine.refreshed_at) =
                        (reply.json()["accessToken"].take(), self.now);
                }
            }
            Step::Revoke { by, machine } => {
                let (by, at) = (pick(&self.sessions, by)?, pick(&self.machines, machine)?);
                let reply = as_session(by).revoke("lab", json!({ "machineId": at.to_string() })).await;
                if is_allowed(&reply, self.refusal(&self.sessions[by], Need::Owner)) {
                    assert_eq!(reply.json()["revokedCount"], u8::from(!self.machines[at].is_ended));
                    self.machines[at].is_ended = true;
                }
            }
            Step::Grant(index) => {
                let at = pick(&self.sessions, index)?;
                let reply = self.service.backend.approved_by(&as_session(at), &self.service.id).await;
                let rule = (!self.service_admits(self.sessions[at].user)).then_some("not_open_to_user");
                if is_allowed(&reply, self.suspension().or(self.refusal(&self.sessions[at], Need::Account)).or(rule)) {
                    self.grants.push(self.holder(reply.json(), at));
                    self.sessions[at].used_at = self.now;
                }
            }
            Step::RefreshGrant(index) => {
                let at = pick(&self.grants, index)?;
                let (reply, grant) = (self.service.refresh(&self.grants[at].tokens).await, &self.grants[at]);
                if !self.is_suspended && (grant.is_ended || self.now >= grant.refreshed_at + days(30)) {
                    // Which of the two depends on whether its row has been swept.
                    assert!(["unknown_refresh_token", "grant_ended"].contains(&reply.outcome().as_str()), "{reply:?}");
                } else if is_allowed(&reply, self.suspension()) {
                    self.sessions[grant.user].used_at = self.now;
                    self.grants[at] = self.holder(reply.json(), grant.user);
                }
            }
            Step::Pass(time) => {
                self.pass(time);
                background::sweep(&self.nodes[0].engine).await.unwrap();
            }
            step => self.administer(step).await?,
        }
        self.settle();
        Some(())
    }

    /// The steps that an owner takes.
    async fn administer(&mut self, step: Step) -> Option<()> {
        let app = &self.nodes[0];
        let owner = app.program("owner").await;
        let membership = |user: &User| user.is_member.then(|| format!("/api/v1/orgs/default/members/{}", user.id));
        match step {
            Step::SetRole { user, role, has_site } => {
                let (path, user) = (membership(&self.users[user])?, &mut self.users[user]);
                let sites = if has_site { vec!["lab"] } else { vec![] };
                let change = json!({ "role": if role == Role::Admin { "admin" } else { "member" }, "sites": sites });
                // Being an owner covers the change of membership, so that the user is at no time less than the model has it.
                let account = format!("/api/v1/users/{}", user.id);
                owner.patch(&account, json!({ "owner": true })).await.ok();
                owner.json("PUT", &path, change).await.ok();
                owner.patch(&account, json!({ "owner": role == Role::Owner })).await.ok();
                (user.role, user.has_site) = (role, has_site);
            }
            Step::SetDisabled(user, is_disabled) => {
                users::set_disabled(&app.engine, &Operator, NAMES[user], is_disabled).await.unwrap();
                self.users[user].is_disabled = is_disabled;
            }
            Step::SetMembershipDisabled(user, is_disabled) => {
                owner.json("PUT", &membership(&self.users[user])?, json!({ "disabled": is_disabled })).await.ok();
                self.users[user].is_membership_disabled = is_disabled;
            }
            Step::Remove(user) => {
                owner.delete(&membership(&self.users[user])?).await.ok();
                let (is_disabled, user) = (self.bar(user).is_some(), &mut self.users[user]);
                (user.is_disabled, user.is_member, user.is_membership_disabled, user.has_site) =
                    (is_disabled, false, false, false);
                user.role = if user.role == Role::Owner { Role::Owner } else { Role::Member };
            }
            Step::Rejoin(user)
                if !self.users[user].is_member && !self.users[user].is_disabled && !self.is_suspended =>
            {
                let email = format!("{}@example.com", NAMES[user]);
                owner.post("/api/v1/users", json!({ "email": email })).await.status(201);
                let browser = app.browser(NAMES[user]).await;
                browser.call("join-organization", &[("token", app.mail(&email, "").await.token())]).await.ok();
                self.users[user].is_member = true;
            }
            Step::SetSuspended(is_suspended) => {
                let status = if is_suspended { "suspended" } else { "active" };
                owner.patch("/api/v1/orgs/default", json!({ "status": status })).await.ok();
                self.is_suspended = is_suspended;
            }
            Step::SetAdminsOnly(is_for_admins) => {
                let roles = if is_for_admins { vec!["admin"] } else { vec![] };
                owner.patch(&self.service.path, json!({ "roles": roles })).await.ok();
                self.is_for_admins = is_for_admins;
            }
            Step::ReplaceService => {
                owner.delete(&self.service.path).await.status(204);
                (self.service, self.is_for_admins) = (Service::add(app, &owner, "default", json!({})).await, false);
                self.grants.iter_mut().for_each(|grant| grant.is_ended = true);
            }
            _ => return None,
        }
        Some(())
    }

    fn pass(&mut self, time: Duration) {
        self.nodes[0].pass(time);
        self.now += time;
    }

    async fn check(&self, node: &TestApp) {
        node.keep_up().await;
        let feed = Revocations::replayed_to(&node.adopt(&self.follower)).await;
        // A service that verifies offline refuses all that Doorward does, and takes what has just been issued.
        let check_offline = |holder: &Holder, token: &str, refusal: Option<&str>| match refusal {
            Some(cause) => assert!(cause == "token_expired" || feed.refuses(token), "the feed lacks a {cause}"),
            None => assert!(holder.refreshed_at < self.now || !feed.refuses(token), "a token was born dead"),
        };
        let routes = [
            ("/api/v1/me", Need::Account),
            ("/api/v1/sites/lab", Need::Site),
            ("/api/v1/users", Need::Admin),
            ("/api/sites/lab/agent-tokens", Need::Owner),
        ];
        for session in &self.sessions {
            let refusal = self.refusal(session, Need::Account);
            check_offline(session, session.tokens.text("access_token"), refusal);
            let is_live = refusal.is_none();
            for (route, need) in &routes[..if is_live { routes.len() } else { 1 }] {
                let reply = node.bearing(session.tokens.text("access_token")).get(route).await;
                is_allowed(&reply, self.refusal(session, *need));
            }
        }
        for machine in &self.machines {
            let expired = (self.now >= machine.refreshed_at + hours(1)).then_some("token_expired");
            let refusal = expired.or(machine.is_ended.then_some("agent_revoked")).or(self.suspension());
            is_allowed(&node.bearing(machine.tokens.text("accessToken")).me().await, refusal);
            check_offline(machine, machine.tokens.text("accessToken"), refusal);
        }
        for grant in &self.grants {
            let expired = (self.now >= grant.refreshed_at + days(1)).then_some("token_expired");
            let refusal = expired.or(grant.is_ended.then_some("grant_ended")).or(self.grant_refusal(grant));
            let token = grant.tokens.text("access_token");
            is_allowed(&node.bearing(token).me().await, refusal);
            let described = node.adopt(&self.service.backend).form("/oauth/introspect", &[("token", token)]).await;
            assert_eq!(described.ok()["active"], refusal.is_none());
            check_offline(grant, token, refusal);
        }
        for (key, user) in &self.keys {
            is_allowed(&node.bearing(key).me().await, self.bar(*user));
        }
    }
}

#[test]
fn every_history_agrees_with_the_model() {
    for_all(3, prop::collection::vec(step(), 0..160), |history| {
        runtime().block_on(async {
            let mut world = World::new().await;
            for step in history {
                world.pass(STEP);
                world.take(step).await;
                for node in &world.nodes {
                    world.check(node).await;
                }
            }
            for node in &world.nodes {
                instance::close(&node.engine).await;
            }
        });
    });
}
