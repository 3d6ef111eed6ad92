-- One text for SQLite and PostgreSQL, so only TEXT and BIGINT are used.
-- Times are milliseconds since 1970. A `_hash` column is hexadecimal, and a
-- `sealed_` column is AES-256-GCM under the instance key, bound to its row.

CREATE TABLE instance (
    id              BIGINT PRIMARY KEY CHECK (id = 1),
    key_check       TEXT,
    public_url      TEXT,
    -- When the wizard or the operator made the first user. People who register do not close set-up.
    claimed_at      BIGINT,
    last_revocation BIGINT NOT NULL
);
INSERT INTO instance (id, last_revocation) VALUES (1, 0);

CREATE TABLE signing_keys (
    id         TEXT PRIMARY KEY,
    sealed_key TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE TABLE organizations (
    slug            TEXT PRIMARY KEY,
    name            TEXT NOT NULL,
    status          TEXT NOT NULL DEFAULT 'active' CHECK (status IN ('active', 'suspended')),
    open_signup     BIGINT NOT NULL DEFAULT 0,
    require_mfa     BIGINT NOT NULL DEFAULT 0,
    enforce_risk    BIGINT NOT NULL DEFAULT 0,
    mfa_threshold   BIGINT NOT NULL DEFAULT 30,
    block_threshold BIGINT NOT NULL DEFAULT 70
);
INSERT INTO organizations (slug, name) VALUES ('default', 'Default');

CREATE TABLE sites (
    id         TEXT PRIMARY KEY,
    org        TEXT NOT NULL REFERENCES organizations (slug),
    name       TEXT NOT NULL,
    search_key TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    require_key_binding BIGINT NOT NULL DEFAULT 0,
    -- In seconds.
    token_lifetime      BIGINT,
    UNIQUE (org, id)
);

CREATE TABLE users (
    id                    TEXT PRIMARY KEY,
    email                 TEXT UNIQUE,
    email_verified_at     BIGINT,
    -- Set while a registration waits for its mailed link. The row is deleted at that time.
    verify_by             BIGINT,
    username              TEXT,
    username_key          TEXT UNIQUE,
    display_name          TEXT,
    display_key           TEXT,
    password_hash         TEXT,
    password_version      BIGINT NOT NULL DEFAULT 0,
    password_came_by_mail BIGINT NOT NULL DEFAULT 0,
    is_owner              BIGINT NOT NULL CHECK (is_owner IN (0, 1)),
    disabled_at           BIGINT,
    created_at            BIGINT NOT NULL,
    signed_in_at          BIGINT,
    signed_in_from        TEXT,
    CHECK (email IS NOT NULL OR username IS NOT NULL)
);
CREATE INDEX users_awaiting_verification ON users (verify_by) WHERE verify_by IS NOT NULL;

CREATE TABLE memberships (
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    org         TEXT NOT NULL REFERENCES organizations (slug) ON DELETE CASCADE,
    role        TEXT NOT NULL CHECK (role IN ('admin', 'member')),
    is_disabled BIGINT NOT NULL DEFAULT 0,
    PRIMARY KEY (user_id, org)
);
CREATE INDEX memberships_by_org ON memberships (org, user_id);

-- The memberships that give access.
CREATE VIEW live_memberships AS
    SELECT m.user_id, m.org, m.role FROM memberships m JOIN organizations o ON o.slug = m.org
    WHERE m.is_disabled = 0 AND o.status = 'active';

-- Whose policies a user is under: their organizations', or with none, the default one's.
CREATE VIEW governance AS
    SELECT u.id AS user_id, COALESCE(m.org, 'default') AS org FROM users u LEFT JOIN memberships m ON m.user_id = u.id;

-- Both keys hold the organization, so a member cannot be given another's site.
CREATE TABLE membership_sites (
    user_id TEXT NOT NULL,
    org     TEXT NOT NULL,
    site_id TEXT NOT NULL,
    PRIMARY KEY (user_id, site_id),
    FOREIGN KEY (user_id, org) REFERENCES memberships (user_id, org) ON DELETE CASCADE,
    FOREIGN KEY (org, site_id) REFERENCES sites (org, id) ON DELETE CASCADE
);
CREATE INDEX membership_sites_by_site ON membership_sites (org, site_id);

CREATE TABLE passkeys (
    id                 TEXT PRIMARY KEY,
    user_id            TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    credential_id_hash TEXT NOT NULL UNIQUE,
    credential         TEXT NOT NULL,
    name               TEXT NOT NULL,
    created_at         BIGINT NOT NULL,
    last_used_at       BIGINT
);
CREATE INDEX passkeys_by_user ON passkeys (user_id);

-- Passkey challenges and DPoP proofs, which each work once.
CREATE TABLE spent_challenges (
    challenge_hash TEXT PRIMARY KEY,
    expires_at     BIGINT NOT NULL
);

CREATE TABLE totp_secrets (
    user_id       TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    sealed_secret TEXT NOT NULL,
    last_step     BIGINT NOT NULL,
    created_at    BIGINT NOT NULL
);

CREATE TABLE backup_codes (
    user_id   TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    code_hash TEXT NOT NULL,
    PRIMARY KEY (user_id, code_hash)
);

-- One-time links, whether printed or mailed.
CREATE TABLE links (
    token_hash TEXT PRIMARY KEY,
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    purpose    TEXT NOT NULL,
    detail     TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX links_by_user ON links (user_id);

CREATE TABLE trusted_devices (
    id           TEXT PRIMARY KEY,
    user_id      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    token_hash   TEXT NOT NULL UNIQUE,
    user_agent   TEXT,
    created_at   BIGINT NOT NULL,
    last_used_at BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL
);
CREATE INDEX trusted_devices_by_user ON trusted_devices (user_id);

-- Only the first-run wizard has a session without a user.
CREATE TABLE sessions (
    id                 TEXT PRIMARY KEY,
    user_id            TEXT REFERENCES users (id) ON DELETE CASCADE,
    org                TEXT REFERENCES organizations (slug),
    stage              TEXT NOT NULL,
    first_proof        TEXT,
    preauth_hash       TEXT UNIQUE,
    bearer_hash        TEXT UNIQUE,
    cookie_hash        TEXT UNIQUE,
    cookie_expires_at  BIGINT,
    sealed_cookie_data TEXT,
    address            TEXT,
    user_agent         TEXT,
    created_at         BIGINT NOT NULL,
    authenticated_at   BIGINT NOT NULL,
    last_used_at       BIGINT NOT NULL,
    tokens_expire_at   BIGINT NOT NULL,
    expires_at         BIGINT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id);
CREATE INDEX sessions_by_last_use ON sessions (last_used_at);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

CREATE TABLE refresh_tokens (
    token_hash TEXT PRIMARY KEY,
    session_id TEXT NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    spent_at   BIGINT
);
CREATE INDEX refresh_tokens_by_session ON refresh_tokens (session_id);
CREATE INDEX refresh_tokens_by_spending ON refresh_tokens (spent_at);

-- Unfinished business of one session: the wizard, or an authenticator app being added.
CREATE TABLE drafts (
    session_id   TEXT NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    purpose      TEXT NOT NULL,
    sealed_draft TEXT NOT NULL,
    expires_at   BIGINT NOT NULL,
    PRIMARY KEY (session_id, purpose)
);

CREATE TABLE pairings (
    id               TEXT PRIMARY KEY,
    phrase_hash      TEXT NOT NULL UNIQUE,
    device_code_hash TEXT NOT NULL UNIQUE,
    machine_id       TEXT NOT NULL,
    version          TEXT,
    address          TEXT,
    state            TEXT NOT NULL CHECK (state IN ('pending', 'approved', 'denied', 'collected')),
    site_id          TEXT REFERENCES sites (id) ON DELETE CASCADE,
    decided_by       TEXT REFERENCES users (id) ON DELETE CASCADE,
    created_at       BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL,
    CHECK ((site_id IS NOT NULL) = (state IN ('approved', 'collected'))),
    CHECK ((decided_by IS NULL) = (state = 'pending'))
);

CREATE TABLE agents (
    id           TEXT PRIMARY KEY,
    site_id      TEXT NOT NULL REFERENCES sites (id),
    machine_id   TEXT NOT NULL,
    machine_key  TEXT NOT NULL,
    version      TEXT,
    refresh_hash TEXT NOT NULL UNIQUE,
    -- The thumbprint of the key that its tokens are bound to.
    bound_key    TEXT,
    created_by   TEXT REFERENCES users (id) ON DELETE SET NULL,
    created_at   BIGINT NOT NULL,
    last_used_at BIGINT,
    expires_at   BIGINT
);
CREATE INDEX agents_by_site ON agents (site_id, id);
CREATE INDEX agents_by_machine ON agents (site_id, machine_key, id);
CREATE INDEX agents_by_creator ON agents (created_by);

-- Pre-authorised phrases and registration codes.
CREATE TABLE enrolments (
    id          TEXT PRIMARY KEY,
    kind        TEXT NOT NULL CHECK (kind IN ('phrase', 'code')),
    secret_hash TEXT NOT NULL UNIQUE,
    site_id     TEXT NOT NULL REFERENCES sites (id) ON DELETE CASCADE,
    uses        BIGINT NOT NULL,
    uses_left   BIGINT NOT NULL CHECK (uses_left >= 0),
    created_by  TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    created_at  BIGINT NOT NULL,
    expires_at  BIGINT NOT NULL
);
CREATE INDEX enrolments_by_site ON enrolments (site_id, id);
CREATE INDEX enrolments_by_creator ON enrolments (created_by);

CREATE TABLE api_keys (
    id           TEXT PRIMARY KEY,
    user_id      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    key_hash     TEXT NOT NULL UNIQUE,
    name         TEXT NOT NULL,
    agent_type   TEXT,
    rate_limit   BIGINT,
    created_at   BIGINT NOT NULL,
    last_used_at BIGINT,
    expires_at   BIGINT
);
CREATE INDEX api_keys_by_user ON api_keys (user_id, id);

-- The processes that hold sockets, whose sockets those are, and what is on its way to them.
CREATE TABLE nodes (
    id      TEXT PRIMARY KEY,
    seen_at BIGINT NOT NULL
);

CREATE TABLE presence (
    identity_id TEXT NOT NULL,
    node_id     TEXT NOT NULL REFERENCES nodes (id) ON DELETE CASCADE,
    PRIMARY KEY (identity_id, node_id)
);
CREATE INDEX presence_by_node ON presence (node_id);

CREATE TABLE relayed_messages (
    node_id        TEXT NOT NULL,
    id             TEXT NOT NULL,
    sealed_message TEXT NOT NULL,
    expires_at     BIGINT NOT NULL,
    PRIMARY KEY (node_id, id)
);

CREATE TABLE mail_queue (
    id          TEXT PRIMARY KEY,
    sealed_mail TEXT NOT NULL,
    attempts    BIGINT NOT NULL,
    failure     TEXT,
    due_at      BIGINT NOT NULL,
    expires_at  BIGINT NOT NULL
);
CREATE INDEX mail_queue_by_due_time ON mail_queue (due_at);

-- Events that count against a limit.
CREATE TABLE attempts (
    bucket     TEXT NOT NULL,
    at         BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX attempts_by_bucket ON attempts (bucket, at);
CREATE INDEX attempts_by_expiry ON attempts (expires_at);

-- `sid` is the session, agent or API key whose tokens died. With `not_before`, only those issued earlier did.
CREATE TABLE revocations (
    seq              BIGINT PRIMARY KEY,
    sid              TEXT NOT NULL,
    not_before       BIGINT,
    at               BIGINT NOT NULL,
    tokens_expire_at BIGINT NOT NULL
);
CREATE INDEX revocations_that_narrow ON revocations (sid, not_before) WHERE not_before IS NOT NULL;
CREATE INDEX revocations_by_expiry ON revocations (tokens_expire_at);

-- No foreign keys: an entry outlives what it names. A refusal has a `cause`.
CREATE TABLE audit_log (
    id         TEXT PRIMARY KEY,
    at         BIGINT NOT NULL,
    action     TEXT NOT NULL,
    cause      TEXT,
    actor_id   TEXT,
    target     TEXT,
    org        TEXT,
    address    TEXT,
    detail     TEXT,
    risk_score BIGINT
);
CREATE INDEX audit_log_by_org ON audit_log (org, id);
CREATE INDEX audit_log_by_actor ON audit_log (actor_id, id);
CREATE INDEX audit_log_by_target ON audit_log (target, id);
CREATE INDEX audit_log_by_time ON audit_log (at);
