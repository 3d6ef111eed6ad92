CREATE INDEX owners ON users (id) WHERE is_owner = 1;

ALTER TABLE instance ADD COLUMN key_generation BIGINT NOT NULL DEFAULT 0;
-- Set once a newer key has taken over.
ALTER TABLE signing_keys ADD COLUMN published_until BIGINT;

ALTER TABLE organizations ADD COLUMN sealed_smtp TEXT;
ALTER TABLE organizations ADD COLUMN branding TEXT;
ALTER TABLE organizations ADD COLUMN allow_private_addresses BIGINT NOT NULL DEFAULT 0;

-- The organization whose own mail server or provider has let someone into the account.
ALTER TABLE users ADD COLUMN exposed_to TEXT;
-- An organization's own provider made the account, which has had no life outside it.
ALTER TABLE users ADD COLUMN born_exposed BIGINT NOT NULL DEFAULT 0;
-- The organization whose own mail server carries it.
ALTER TABLE links ADD COLUMN mailed_by TEXT;
ALTER TABLE mail_queue ADD COLUMN mailed_by TEXT;

CREATE TABLE services (
    client_id    TEXT PRIMARY KEY,
    org          TEXT NOT NULL REFERENCES organizations (slug),
    slug         TEXT NOT NULL,
    search_key   TEXT NOT NULL,
    settings     TEXT NOT NULL,
    -- The `sid` of its client-credentials tokens. Both are null for a public client.
    secret_id    TEXT,
    secret_hash  TEXT,
    logout_uri   TEXT,
    -- Whether an owner entered the back-channel address, which may then be a private one.
    logout_by_owner BIGINT NOT NULL,
    created_at   BIGINT NOT NULL,
    UNIQUE (org, slug)
);

-- `host` has a port if it is for that port alone. `name` never has.
CREATE TABLE service_hosts (
    host      TEXT PRIMARY KEY,
    name      TEXT NOT NULL,
    client_id TEXT NOT NULL REFERENCES services (client_id) ON DELETE CASCADE
);
CREATE INDEX service_hosts_by_name ON service_hosts (name);
CREATE INDEX service_hosts_by_service ON service_hosts (client_id);

-- The origins of its redirect URIs.
CREATE TABLE service_origins (
    origin    TEXT NOT NULL,
    client_id TEXT NOT NULL REFERENCES services (client_id) ON DELETE CASCADE,
    PRIMARY KEY (origin, client_id)
);
CREATE INDEX service_origins_by_service ON service_origins (client_id);

CREATE TABLE consents (
    user_id   TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    client_id TEXT NOT NULL REFERENCES services (client_id) ON DELETE CASCADE,
    scope     TEXT NOT NULL,
    given_at  BIGINT NOT NULL,
    PRIMARY KEY (user_id, client_id)
);
CREATE INDEX consents_by_service ON consents (client_id);

-- What a service got from a session: tokens, or with `host`, a cookie for that proxied host.
CREATE TABLE grants (
    id               TEXT PRIMARY KEY,
    session_id       TEXT NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    user_id          TEXT NOT NULL,
    client_id        TEXT NOT NULL REFERENCES services (client_id),
    scope            TEXT NOT NULL,
    host             TEXT,
    code_hash        TEXT UNIQUE,
    code_terms       TEXT,
    redeemed_at      BIGINT,
    cookie_hash      TEXT UNIQUE,
    bound_key        TEXT,
    authenticated_at BIGINT NOT NULL,
    tokens_expire_at BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL
);
CREATE INDEX grants_by_session ON grants (session_id);
CREATE INDEX grants_by_user ON grants (user_id);
CREATE INDEX grants_by_service ON grants (client_id);
CREATE INDEX grants_by_expiry ON grants (expires_at);

CREATE TABLE grant_refresh_tokens (
    token_hash TEXT PRIMARY KEY,
    grant_id   TEXT NOT NULL REFERENCES grants (id) ON DELETE CASCADE,
    spent_at   BIGINT
);
CREATE INDEX grant_refresh_tokens_by_grant ON grant_refresh_tokens (grant_id);
CREATE INDEX grant_refresh_tokens_by_spending ON grant_refresh_tokens (spent_at);

-- Back-channel logouts that services have yet to be told of.
CREATE TABLE logout_queue (
    grant_id   TEXT PRIMARY KEY,
    client_id  TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    -- Kept here, since the service may have been deleted by the time that it is told.
    uri        TEXT NOT NULL,
    may_be_private BIGINT NOT NULL,
    attempts   BIGINT NOT NULL,
    due_at     BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX logout_queue_by_due_time ON logout_queue (due_at);

CREATE TABLE device_codes (
    device_code_hash TEXT PRIMARY KEY,
    user_code_hash   TEXT NOT NULL UNIQUE,
    client_id        TEXT NOT NULL,
    org              TEXT,
    scope            TEXT NOT NULL,
    address          TEXT,
    state            TEXT NOT NULL CHECK (state IN ('pending', 'approved', 'denied', 'collected')),
    session_id       TEXT,
    polled_at        BIGINT,
    created_at       BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL
);

-- `org` is empty for the instance's own.
CREATE TABLE providers (
    id            TEXT PRIMARY KEY,
    org           TEXT NOT NULL,
    name          TEXT NOT NULL,
    sealed_config TEXT NOT NULL,
    UNIQUE (org, name)
);

CREATE TABLE linked_accounts (
    id          TEXT PRIMARY KEY,
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    provider_id TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    issuer      TEXT NOT NULL,
    subject     TEXT NOT NULL,
    label       TEXT,
    created_at  BIGINT NOT NULL,
    UNIQUE (provider_id, issuer, subject)
);
CREATE INDEX linked_accounts_by_user ON linked_accounts (user_id);
