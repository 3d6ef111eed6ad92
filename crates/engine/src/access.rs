//! Who is calling, and the values that prove what they may do.
//!
//! None of these can be built outside this crate: holding one means that the
//! check has been made, against the database, during this request.

use std::{net::IpAddr, ops::Deref, time::Duration};

use rules::{
    roles::Permission,
    sign_in::{Proof, Stage},
};

use crate::{
    Engine, Refusal, Result,
    audit::Action,
    clock::{Timestamp, minutes},
    secrets::Secret,
    sessions::bearer,
    tokens::Bearer,
    users::Account,
};

/// How recent a sign-in must be for a change to the ways of signing in.
pub(crate) const CONFIRMATION_LIFETIME: Duration = minutes(15);

/// Where a request came from. The default is the operator's command line.
#[derive(Clone, Default)]
pub struct Client {
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
    /// The `device_token` cookie.
    pub device_token: Option<Secret>,
    /// The cookie that a browser gets from the page of a one-time link.
    pub link_mark: Option<Secret>,
    /// The cookie that a browser gets for registering.
    pub registration_mark: Option<Secret>,
    pub proof: Option<std::sync::Arc<crate::proofs::SentProof>>,
}

/// A live session at any stage of signing in.
pub struct Session {
    pub(crate) id: String,
    pub(crate) stage: Stage,
    pub(crate) first_proof: Option<String>,
    pub(crate) account: Account,
    pub(crate) client: Client,
    pub(crate) signed_in_for: Duration,
    pub(crate) authenticated_at: Timestamp,
    pub(crate) expires_at: Timestamp,
}

impl Session {
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn stage(&self) -> Stage {
        self.stage
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub fn expires_at(&self) -> Timestamp {
        self.expires_at
    }

    pub fn into_user(self) -> Result<User> {
        self.check_complete()?;
        if self.account.guards.must_enrol() { Err(Refusal::SecondFactorMissing.into()) } else { Ok(User(self)) }
    }

    /// Proof that this session may add an authenticator app.
    pub fn guarding(&self) -> Result<Guarding<'_>> {
        self.check_complete()?;
        self.check_recent()?;
        Ok(Guarding(self))
    }

    pub fn check_complete(&self) -> Result<()> {
        if self.stage == Stage::Complete { Ok(()) } else { Err(Refusal::SignInUnfinished.into()) }
    }

    pub fn began_with(&self, proof: Proof) -> bool {
        self.first_proof.as_deref() == Some(proof.as_str())
    }

    /// Proof that this session may add a way to sign in.
    pub fn enroller(&self) -> Result<Enroller<'_>> {
        self.stage.after_new_method().ok_or(Refusal::SignInUnfinished)?;
        self.check_recent()?;
        Ok(Enroller(self))
    }

    fn check_recent(&self) -> Result<()> {
        if self.signed_in_for < CONFIRMATION_LIFETIME { Ok(()) } else { Err(Refusal::StaleSignIn.into()) }
    }
}

/// A person who has finished signing in.
pub struct User(Session);

impl User {
    /// Proof that the person signed in or confirmed their identity just now.
    pub fn confirmed(&self) -> Result<Confirmed<'_>> {
        self.check_recent()?;
        Ok(Confirmed(self))
    }
}

impl Deref for User {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.0
    }
}

macro_rules! proofs {
    ($($(#[$doc:meta])* $name:ident($holder:ty);)*) => {$(
        $(#[$doc])*
        pub struct $name<'a>(&'a $holder);

        impl Deref for $name<'_> {
            type Target = $holder;

            fn deref(&self) -> &$holder {
                self.0
            }
        }
    )*};
}

proofs! {
    /// A user whose sign-in is recent.
    Confirmed(User);
    /// A user whose sign-in is recent, or someone who has just recovered their account.
    Enroller(Session);
    /// Someone whose sign-in is recent, even if they may do nothing until they have a second factor.
    Guarding(Session);
    /// An owner of the instance.
    Owner(User);
    /// An owner, or an admin of at least one organization. Queries narrow it to which.
    Admin(User);
}

impl Engine {
    /// The session that a bearer token carries, whatever its standing.
    pub async fn session_id_of(&self, client: &Client, token: &str) -> Result<String> {
        if bearer::has_the_form(token) {
            self.bearer_session_id(token).await
        } else {
            self.session_id_of_jwt(client, token).await
        }
    }

    /// A machine's token or an API key gets 401 if it is dead, and 403 if it is not.
    pub async fn session_id_of_jwt(&self, client: &Client, token: &str) -> Result<String> {
        self.learn_key_of(token).await?;
        if !token.starts_with(rules::wire::API_KEY_PREFIX)
            && let (Bearer::Session(id), _) = self.verify_access_token(token)?
        {
            return Ok(id);
        }
        self.look_up_token(client, token).await?;
        Err(Refusal::NotAUser.into())
    }

    pub async fn as_owner<'a>(&self, user: &'a User) -> Result<Owner<'a>> {
        self.demand(user, Permission::ManageInstance, Refusal::NotAnOwner).await?;
        Ok(Owner(user))
    }

    pub async fn as_admin<'a>(&self, user: &'a User) -> Result<Admin<'a>> {
        self.demand(user, Permission::ManageOrganization, Refusal::NotAnAdmin).await?;
        Ok(Admin(user))
    }

    async fn demand(&self, user: &User, permission: Permission, otherwise: Refusal) -> Result<()> {
        if user.account.role.may(permission) {
            return Ok(());
        }
        Err(self.refuse(&Action::UseAdminArea.by(user), otherwise).await)
    }
}

#[cfg(test)]
mod tests {
    use rules::roles::Role;

    use super::*;
    use crate::testing::{Instance, refusal};

    #[tokio::test]
    async fn each_role_opens_only_its_own_areas() {
        let instance = Instance::new().await;
        for (role, as_admin, as_owner) in [
            (Role::Member, Some(Refusal::NotAnAdmin), Some(Refusal::NotAnOwner)),
            (Role::Admin, None, Some(Refusal::NotAnOwner)),
            (Role::Owner, None, None),
        ] {
            let user = instance.session(&instance.sign_in(role).await).await.into_user().unwrap();
            assert_eq!(refusal(instance.engine.as_admin(&user).await), as_admin);
            assert_eq!(refusal(instance.engine.as_owner(&user).await), as_owner);
        }
    }

    #[tokio::test]
    async fn an_unfinished_sign_in_is_no_user() {
        let instance = Instance::new().await;
        let admission = instance.sign_in(Role::Member).await;
        let unfinished = || Some(Refusal::SignInUnfinished);
        for (stage, enrolling) in [(Stage::SecondFactor, unfinished()), (Stage::NewMethod, None)] {
            let session = Session { stage, ..instance.session(&admission).await };
            assert_eq!(session.id(), admission.session_id);
            assert!(session.began_with(Proof::Password) && !session.began_with(Proof::MailedLink));
            assert_eq!(refusal(session.enroller()), enrolling);
            assert_eq!(refusal(session.guarding()), unfinished());
            assert_eq!(refusal(session.into_user()), unfinished());
        }
    }

    #[tokio::test]
    async fn a_sign_in_is_recent_for_less_than_fifteen_minutes() {
        let (instance, moment) = (Instance::new().await, Duration::from_millis(1));
        let admission = instance.sign_in(Role::Member).await;
        for (later, expected) in [(minutes(15) - moment, None), (moment, Some(Refusal::StaleSignIn))] {
            instance.clock.advance(later);
            let user = instance.session(&admission).await.into_user().unwrap();
            let refusals = [refusal(user.confirmed()), refusal(user.guarding()), refusal(user.enroller())];
            assert_eq!(refusals, [(); 3].map(|()| expected.clone()));
        }
    }

    #[tokio::test]
    async fn only_a_users_token_names_a_session() {
        let (instance, client) = (Instance::new().await, Client::default());
        let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
        let jwt = engine.issue_tokens(&admission).await.unwrap().access_token;
        let opaque = engine.issue_bearer_token(&admission).await.unwrap().token;
        for token in [&jwt, opaque.expose()] {
            assert_eq!(engine.session_id_of(&client, token).await.unwrap(), admission.session_id);
        }
        assert_eq!(refusal(engine.session_id_of(&client, "nonsense").await), Some(Refusal::BadToken));
    }
}
