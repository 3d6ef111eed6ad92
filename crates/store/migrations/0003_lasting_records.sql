-- The instance

-- How late it is known to be, and how long a later time has stood. See proven_time.rs.
ALTER TABLE instance ADD COLUMN proven_time BIGINT;
ALTER TABLE instance ADD COLUMN doubted_from BIGINT;
ALTER TABLE instance ADD COLUMN doubted_for BIGINT NOT NULL DEFAULT 0;
ALTER TABLE instance ADD COLUMN doubted_until BIGINT;
UPDATE instance SET proven_time = (
    SELECT MAX(latest) FROM (
        SELECT MAX(at) AS latest FROM audit_log
        UNION ALL SELECT MAX(last_used_at) FROM sessions
        UNION ALL SELECT MAX(created_at) FROM signing_keys
    ) AS recorded
);
-- Changed only to learn whether the database takes writes.
ALTER TABLE instance ADD COLUMN written_at BIGINT;

-- Users and organizations

-- What is left to do after a change of policy that was too large for one transaction, as JSON.
CREATE TABLE jobs (
    id     TEXT PRIMARY KEY,
    job    TEXT NOT NULL,
    due_at BIGINT NOT NULL DEFAULT 0
);
-- Set while such a job deletes its rows.
ALTER TABLE organizations ADD COLUMN is_deleted BIGINT NOT NULL DEFAULT 0;
ALTER TABLE services ADD COLUMN is_deleted BIGINT NOT NULL DEFAULT 0;
CREATE INDEX sessions_by_org ON sessions (org) WHERE org IS NOT NULL;
DROP INDEX grants_by_service;
CREATE INDEX grants_by_service ON grants (client_id, id);

-- Members who were removed while they were disabled. Not even a service that is open to anyone lets them in.
CREATE TABLE barred_users (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    org     TEXT NOT NULL REFERENCES organizations (slug) ON DELETE CASCADE,
    PRIMARY KEY (user_id, org)
);

-- The latest `iat` of their tokens, which a fast clock may have put ahead of now.
ALTER TABLE sessions ADD COLUMN tokens_issued_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE grants ADD COLUMN tokens_issued_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE services ADD COLUMN last_used_at BIGINT;

-- Mailed links and ways to sign in

-- The organization that an address was last registered for ('' for none), and whether another was asked for before.
ALTER TABLE users ADD COLUMN registered_for TEXT;
ALTER TABLE users ADD COLUMN registration_disputed BIGINT NOT NULL DEFAULT 0;

-- What outlasts a link: where it leads, and the browser that spent it, with the session that it began.
CREATE TABLE link_trails (
    token_hash   TEXT PRIMARY KEY,
    user_id      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    return_url   TEXT,
    tap_hash     TEXT,
    session_id   TEXT,
    stage        TEXT,
    repeat_until BIGINT,
    expires_at   BIGINT NOT NULL
);
CREATE INDEX link_trails_by_user ON link_trails (user_id);
CREATE INDEX link_trails_by_expiry ON link_trails (expires_at);

-- Machines

-- Services

-- How often the poll at `polled_at` has been repeated at once.
ALTER TABLE device_codes ADD COLUMN poll_repeats BIGINT NOT NULL DEFAULT 0;

-- Mail and providers

CREATE INDEX mail_queue_by_turn ON mail_queue (attempts, due_at, id);

-- The provider that let it in, or that let in the session which approved it.
ALTER TABLE sessions ADD COLUMN provider_id TEXT;
-- Moving a provider's generation on ends its sessions at once, before their rows are deleted.
ALTER TABLE sessions ADD COLUMN provider_generation BIGINT NOT NULL DEFAULT 0;
ALTER TABLE providers ADD COLUMN generation BIGINT NOT NULL DEFAULT 0;
-- Set while its sessions and links are being deleted.
ALTER TABLE providers ADD COLUMN is_deleted BIGINT NOT NULL DEFAULT 0;
CREATE INDEX sessions_by_provider ON sessions (provider_id, provider_generation) WHERE provider_id IS NOT NULL;

-- What its provider was set up with when it last worked, if that has been changed since.
ALTER TABLE linked_accounts ADD COLUMN former_issuer TEXT;
ALTER TABLE linked_accounts ADD COLUMN former_client_id TEXT;

-- Providers' accounts that no email may link to this user again.
CREATE TABLE unlinked_accounts (
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    issuer      TEXT NOT NULL,
    subject     TEXT NOT NULL,
    unlinked_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, issuer, subject)
);

-- The audit log

-- Set when the actor's account is deleted, on what they did to others.
ALTER TABLE audit_log ADD COLUMN deleted_actor_name TEXT;
-- The entries whose detail names a mail's recipient.
CREATE INDEX audit_log_about_mail ON audit_log (action)
    WHERE action IN ('invite_to_organization', 'bounce_mail', 'send_test_mail');
-- What accounts that are already deleted have left behind.
UPDATE audit_log SET detail = NULL
    WHERE action IN ('request_email_change', 'change_email', 'add_passkey', 'rename_passkey', 'remove_passkey',
                     'add_api_key', 'delete_api_key')
    AND actor_id IS NOT NULL AND NOT EXISTS (SELECT 1 FROM users WHERE users.id = audit_log.actor_id);
