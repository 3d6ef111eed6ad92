//! Settings, from flags, then the environment, then `doorward.toml`.
//!
//! clap only gathers their text. They are parsed here, so that an error names
//! the setting and never repeats a secret.

mod data_dir;
mod file;
mod flags;
mod values;

use std::{
    fmt::Display,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use base::mail::Transport;
pub use data_dir::KEY_FILE;
pub use file::{read_text, read_toml};
pub use flags::Flags;
use identity::{geo_ip::GeoIp, settings::Settings};
use rules::{public_url::PublicUrl, rate_limits::Limits};

use self::file::File;
use crate::{
    error::Failed,
    http::{HttpSettings, tls},
};

const SYSTEM_FOLDER: &str = "/etc/doorward";
const DEFAULT_LISTEN: &str = "127.0.0.1:3000";

/// Where plain HTTP is taken, to be sent to the public URL.
pub enum RedirectListen {
    Off,
    Given(SocketAddr),
    /// Nobody asked for it, so the server starts without it if it must.
    Usual(SocketAddr),
}

pub struct Options {
    flags: Flags,
    file: File,
}

impl Options {
    pub fn new(flags: Flags) -> Result<Self, Failed> {
        let mut options = Self { flags, file: File::default() };
        options.file = match options.flags.config.as_ref().filter(|path| !path.is_empty()) {
            Some(path) => File::read(path.into())?,
            None => File::find(options.given_data_dir(), options.data_dir().ok(), Path::new(SYSTEM_FOLDER))?,
        };
        Ok(options)
    }

    pub fn file_in_use(&self) -> Option<&Path> {
        self.file.path()
    }

    /// Parses a setting, unless it is absent or empty, as container tools leave what is not set.
    fn read<T, E: Display>(
        &self,
        name: &str,
        given: &Option<String>,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Failed> {
        let (text, origin) = match rules::names::non_blank(given.as_deref()) {
            Some(text) => (Some(text), format!("DOORWARD_{name}")),
            None => self.file.get(name),
        };
        text.map(|text| parse(text.trim())).transpose().map_err(|why| Failed(format!("{origin} is not valid: {why}")))
    }

    /// Like [`Self::read`], for a setting that may also come from the file that `…_FILE` names.
    fn read_secret<T, E: Display>(
        &self,
        name: &str,
        given: Option<String>,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Failed> {
        let file_name = format!("{name}_FILE");
        let variable = |name: &str| std::env::var(format!("DOORWARD_{name}")).ok().filter(|text| !text.is_empty());
        let in_file = |name: &str| self.file.get(name).0.map(str::to_owned);
        let outside = (given.filter(|text| !text.is_empty()).or_else(|| variable(name)), variable(&file_name));
        let (text, path) = if outside == (None, None) { (in_file(name), in_file(&file_name)) } else { outside.clone() };
        let text = match (text, path) {
            (Some(_), Some(_)) => return Err(Failed(format!("set DOORWARD_{name} or DOORWARD_{file_name}, not both"))),
            (_, Some(path)) => Some(
                file::read_value(Path::new(&path))
                    .map_err(|why| Failed(format!("DOORWARD_{file_name}: cannot read {path}: {why}")))?,
            ),
            (_, None) => outside.0,
        };
        self.read(name, &text, parse)
    }

    pub fn log_level(&self) -> Result<tracing::Level, Failed> {
        let parse = |text: &str| text.parse().map_err(|_| "it must be error, warn, info or debug");
        Ok(self.read("LOG", &self.flags.log, parse)?.unwrap_or(tracing::Level::INFO))
    }

    pub fn logs_json(&self) -> Result<bool, Failed> {
        Ok(self.read("LOG_FORMAT", &self.flags.log_format, values::either("json", "text"))?.unwrap_or(false))
    }

    pub fn listen(&self) -> Result<SocketAddr, Failed> {
        let default = || values::address(DEFAULT_LISTEN).map_err(Failed::from);
        self.read("LISTEN", &self.flags.listen, values::address)?.map_or_else(default, Ok)
    }

    pub fn metrics_listen(&self) -> Result<Option<SocketAddr>, Failed> {
        let parse = |text: &str| (!text.eq_ignore_ascii_case("off")).then(|| values::address(text)).transpose();
        Ok(self.read("METRICS_LISTEN", &self.flags.metrics_listen, parse)?.flatten())
    }

    pub fn redirect_listen(&self) -> Result<RedirectListen, Failed> {
        let (host, has_tls) = (self.listen()?.ip(), self.tls()?.is_some());
        let parse = |text: &str| match text.parse() {
            _ if text.eq_ignore_ascii_case("off") => Ok(RedirectListen::Off),
            _ if !has_tls => Err("it needs DOORWARD_TLS_CERT or DOORWARD_ACME_EMAIL; a proxy that ends TLS redirects"),
            Ok(port) => Ok(RedirectListen::Given(SocketAddr::new(host, port))),
            Err(_) => values::address(text).map(RedirectListen::Given),
        };
        // A browser keeps any other port when it tries http, and so arrives at the TLS port.
        let is_usual = has_tls && self.public_url()?.map_or(self.listen()?.port() == 443, |url| !url.has_port());
        let default = if is_usual { RedirectListen::Usual(SocketAddr::new(host, 80)) } else { RedirectListen::Off };
        Ok(self.read("REDIRECT_LISTEN", &self.flags.redirect_listen, parse)?.unwrap_or(default))
    }

    pub fn public_url(&self) -> Result<Option<PublicUrl>, Failed> {
        self.read("PUBLIC_URL", &self.flags.public_url, str::parse)
    }

    pub fn http(&self) -> Result<HttpSettings, Failed> {
        Ok(HttpSettings {
            trusted_proxies: self
                .read("TRUSTED_PROXIES", &self.flags.trusted_proxies, values::networks)?
                .unwrap_or_default(),
            cors_allowlist: self
                .read("CORS_ALLOWLIST", &self.flags.cors_allowlist, values::origins)?
                .unwrap_or_default(),
            ..HttpSettings::default()
        })
    }

    /// Where the certificate comes from, unless TLS ends at a proxy.
    pub fn tls(&self) -> Result<Option<tls::Source>, Failed> {
        let (flags, public_url) = (&self.flags, self.public_url()?);
        let email = self.read("ACME_EMAIL", &flags.acme_email, rules::names::Email::parse)?;
        let source = match (
            self.read("TLS_CERT", &flags.tls_cert, str::parse)?,
            self.read("TLS_KEY", &flags.tls_key, str::parse)?,
            email,
        ) {
            (None, None, None) => return Ok(None),
            (Some(certificate), Some(key), None) => tls::Source::Files(tls::Files { certificate, key }),
            (None, None, Some(email)) => {
                let host = public_url.as_ref().and_then(PublicUrl::host_name);
                let directory = self.read("ACME_DIRECTORY", &flags.acme_directory, values::web_page)?;
                tls::Source::Acme(tls::Acme {
                    host: host
                        .ok_or("DOORWARD_ACME_EMAIL needs a DOORWARD_PUBLIC_URL with the host name to certify")?
                        .to_owned(),
                    email: email.as_str().to_owned(),
                    directory: directory
                        .map_or(rustls_acme::acme::LETS_ENCRYPT_PRODUCTION_DIRECTORY.to_owned(), String::from),
                    folder: self.private_folder("acme")?,
                })
            }
            _ => {
                return Err("set both DOORWARD_TLS_CERT and DOORWARD_TLS_KEY, or else DOORWARD_ACME_EMAIL alone".into());
            }
        };
        if public_url.is_some_and(|url| !url.is_https()) {
            return Err("DOORWARD_PUBLIC_URL must start with https:// when the server does TLS".into());
        }
        Ok(Some(source))
    }

    /// `port` is for the default public URL.
    pub fn engine(&self, port: u16) -> Result<Settings, Failed> {
        let flags = &self.flags;
        let public_url = match self.public_url()? {
            Some(url) => url,
            None => format!("{}://localhost:{port}", if self.tls()?.is_some() { "https" } else { "http" }).parse()?,
        };
        let mail = match self.read_secret("SMTP_URL", flags.smtp_url.clone(), Transport::smtp)? {
            Some(server) => server,
            None => Transport::Outbox(self.data_dir()?.join("outbox")),
        };
        let default = Settings::new(public_url, mail);
        let time = |name, text, default| Ok::<_, Failed>(self.read(name, text, values::duration)?.unwrap_or(default));
        let name = |text: &str| rules::names::label(rules::messages::it(), text).map(str::to_owned);
        let limits = self.read("LIMITS", &flags.limits, values::limits)?.unwrap_or_default();
        let are_limits_on = self.read("RATE_LIMITS", &flags.rate_limits, values::either("on", "off"))?.unwrap_or(true);
        Ok(Settings {
            instance_name: self.read("INSTANCE_NAME", &flags.instance_name, name)?.unwrap_or(default.instance_name),
            setup_token: self.read_secret("SETUP_TOKEN", None, |text| Ok::<_, &str>(text.to_owned().into()))?,
            access_token_ttl: time("ACCESS_TOKEN_TTL", &flags.access_token_ttl, default.access_token_ttl)?,
            bearer_token_ttl: time("BEARER_TOKEN_TTL", &flags.bearer_token_ttl, default.bearer_token_ttl)?,
            audit_retention: time("AUDIT_RETENTION", &flags.audit_retention, default.audit_retention)?,
            is_registration_open: self
                .read("REGISTRATION", &flags.registration, values::either("open", "invite"))?
                .unwrap_or(false),
            mail_from: self.read("MAIL_FROM", &flags.mail_from, str::parse)?,
            admin_url: self.read("ADMIN_URL", &flags.admin_url, values::web_page)?,
            geo_ip: self.read("GEOIP_FILE", &flags.geoip_file, |path| GeoIp::open(Path::new(path)))?,
            limits: if are_limits_on { limits } else { Limits::off() },
            ..default
        })
    }

    fn given_data_dir(&self) -> Option<PathBuf> {
        self.flags.data_dir.as_ref().filter(|path| !path.is_empty()).map(PathBuf::from)
    }

    pub fn data_dir(&self) -> Result<PathBuf, Failed> {
        let platform = || directories::ProjectDirs::from("", "", "doorward").map(|dirs| dirs.data_local_dir().into());
        let given = self.given_data_dir().or_else(|| self.file.data_dir());
        given.or_else(platform).ok_or_else(|| Failed::from("this user has no home folder; set DOORWARD_DATA_DIR"))
    }
}
