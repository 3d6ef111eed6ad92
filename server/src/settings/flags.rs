//! The flags, and the variables of the same names.

use std::ffi::OsString;

/// The instance key and the set-up token have no flag, since any user of a machine can read a command line.
#[derive(clap::Args)]
#[command(next_help_heading = "Settings")]
pub struct Flags {
    /// A file of settings [default: doorward.toml here, in the data folder, or in /etc/doorward]
    #[arg(long, global = true, env = "DOORWARD_CONFIG", value_name = "FILE")]
    pub(super) config: Option<OsString>,
    /// Holds the SQLite database and the instance key [default: the platform's data folder]
    #[arg(long, global = true, env = "DOORWARD_DATA_DIR", value_name = "DIR")]
    pub(super) data_dir: Option<OsString>,
    /// The address to serve on [default: 127.0.0.1:3000]
    #[arg(long, global = true, env = "DOORWARD_LISTEN", value_name = "ADDRESS")]
    pub(super) listen: Option<String>,
    /// Where people reach the server; https, unless it is loopback [default: http://localhost:<port>]
    #[arg(long, global = true, env = "DOORWARD_PUBLIC_URL", value_name = "URL")]
    pub(super) public_url: Option<String>,
    /// postgres://… or sqlite:… [default: SQLite in the data folder]
    #[arg(long, global = true, env = "DOORWARD_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    pub(super) database_url: Option<String>,
    /// Shown on pages, in passkey prompts and in authenticator apps [default: Doorward]
    #[arg(long, global = true, env = "DOORWARD_INSTANCE_NAME", value_name = "NAME")]
    pub(super) instance_name: Option<String>,
    /// Comma-separated networks whose X-Forwarded-For is believed
    #[arg(long, global = true, env = "DOORWARD_TRUSTED_PROXIES", value_name = "NETWORKS")]
    pub(super) trusted_proxies: Option<String>,
    /// Comma-separated origins whose scripts may call the API
    #[arg(long, global = true, env = "DOORWARD_CORS_ALLOWLIST", value_name = "ORIGINS")]
    pub(super) cors_allowlist: Option<String>,
    /// on, or off for benchmarks [default: on]
    #[arg(long, global = true, env = "DOORWARD_RATE_LIMITS", value_name = "on|off")]
    pub(super) rate_limits: Option<String>,
    /// Replaces some limits, as in "second_factor=3/5m; address_sign_ins=10/1m,40/15m"
    #[arg(long, global = true, env = "DOORWARD_LIMITS", value_name = "RULES")]
    pub(super) limits: Option<String>,
    /// How long a user's access token lasts, in seconds or as in 24h [default: 24h]
    #[arg(long, global = true, env = "DOORWARD_ACCESS_TOKEN_TTL", value_name = "TIME")]
    pub(super) access_token_ttl: Option<String>,
    /// How long an opaque bearer token lasts [default: 3650d]
    #[arg(long, global = true, env = "DOORWARD_BEARER_TOKEN_TTL", value_name = "TIME")]
    pub(super) bearer_token_ttl: Option<String>,
    /// invite, or open to let anyone register [default: invite]
    #[arg(long, global = true, env = "DOORWARD_REGISTRATION", value_name = "invite|open")]
    pub(super) registration: Option<String>,
    /// smtp://… or smtps://… [default: mail is written to outbox/ in the data folder]
    #[arg(long, global = true, env = "DOORWARD_SMTP_URL", hide_env_values = true, value_name = "URL")]
    pub(super) smtp_url: Option<String>,
    /// The sender of mail [default: no-reply at the public URL's host]
    #[arg(long, global = true, env = "DOORWARD_MAIL_FROM", value_name = "ADDRESS")]
    pub(super) mail_from: Option<String>,
    /// A city database in MaxMind's format, for noticing impossible travel
    #[arg(long, global = true, env = "DOORWARD_GEOIP_FILE", value_name = "FILE")]
    pub(super) geoip_file: Option<String>,
    /// How long audit entries are kept [default: 365d]
    #[arg(long, global = true, env = "DOORWARD_AUDIT_RETENTION", value_name = "TIME")]
    pub(super) audit_retention: Option<String>,
    /// Where an admin's sign-in through a provider ends [default: the admin area]
    #[arg(long, global = true, env = "DOORWARD_ADMIN_URL", value_name = "URL")]
    pub(super) admin_url: Option<String>,
    /// A certificate chain in PEM, to serve https with; it is read again when it changes
    #[arg(long, global = true, env = "DOORWARD_TLS_CERT", value_name = "FILE")]
    pub(super) tls_cert: Option<String>,
    /// That certificate's key, in PEM
    #[arg(long, global = true, env = "DOORWARD_TLS_KEY", value_name = "FILE")]
    pub(super) tls_key: Option<String>,
    /// Get the certificate by ACME, and so accept the authority's terms, with this contact
    #[arg(long, global = true, env = "DOORWARD_ACME_EMAIL", value_name = "ADDRESS")]
    pub(super) acme_email: Option<String>,
    /// The ACME authority's directory [default: Let's Encrypt's]
    #[arg(long, global = true, env = "DOORWARD_ACME_DIRECTORY", value_name = "URL")]
    pub(super) acme_directory: Option<String>,
    /// With TLS, redirect plain http from this address or port, or off [default: port 80, if the public URL has no port]
    #[arg(long, global = true, env = "DOORWARD_REDIRECT_LISTEN", value_name = "ADDRESS")]
    pub(super) redirect_listen: Option<String>,
    /// Serve Prometheus metrics at /metrics on this address [default: off]
    #[arg(long, global = true, env = "DOORWARD_METRICS_LISTEN", value_name = "ADDRESS")]
    pub(super) metrics_listen: Option<String>,
    /// text or json [default: text]
    #[arg(long, global = true, env = "DOORWARD_LOG_FORMAT", value_name = "text|json")]
    pub(super) log_format: Option<String>,
    /// error, warn, info or debug [default: info]
    #[arg(long, global = true, env = "DOORWARD_LOG", value_name = "LEVEL")]
    pub(super) log: Option<String>,
}
