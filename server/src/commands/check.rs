//! Trying out what a start depends on, without changing the database.

use std::time::Duration;

use base::mail::Transport;
use identity::settings::Settings;
use rules::public_url::PublicUrl;
use serde::Serialize;
use store::backup::{self, SchemaState};

use super::Failed;
use crate::{http::tls, settings::Options};

const TIME_TO_ANSWER: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    Warning,
    Failed,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    status: Status,
    message: String,
}

type Principal = Result<(Status, String), Failed>;

pub async fn run(is_json: bool, options: &Options) -> Result<(), Failed> {
    let finding = |check, checked: Principal| {
        let (status, message) = checked.unwrap_or_else(|Failed(why)| (Status::Failed, why));
        Finding { check, status, message }
    };
    let findings = match read_settings(options) {
        Err(failed) => vec![finding("settings", Err(failed))],
        Ok(settings) => {
            let (mut database, public_url) =
                (check_database(options).await, check_public_url(options, &settings).await);
            if database.is_ok() && matches!(public_url, Ok((Status::Ok, _))) {
                database = check_readiness(&settings.public_url).await.and(database);
            }
            vec![
                finding("settings", Ok(describe_settings(options, &settings))),
                finding("database", database),
                finding("mail", check_mail(&settings).await),
                finding("public URL", public_url),
            ]
        }
    };
    if is_json {
        say!("{}", serde_json::to_string(&findings)?);
    } else {
        for Finding { check, status, message } in findings.iter().filter(|finding| finding.status != Status::Failed) {
            say!("{:<8} {check}: {message}", if *status == Status::Ok { "ok" } else { "warning" });
        }
    }
    let failures = findings.iter().filter(|finding| finding.status == Status::Failed);
    let failures: Vec<String> = failures.map(|finding| format!("{}: {}", finding.check, finding.message)).collect();
    if failures.is_empty() { Ok(()) } else { Err(Failed(failures.join("\nerror: "))) }
}

fn read_settings(options: &Options) -> Result<Settings, Failed> {
    options.http()?;
    options.metrics_listen()?;
    options.redirect_listen()?;
    if let Some(tls::Source::Files(files)) = options.tls()? {
        files.load()?;
    }
    options.engine(options.listen()?.port())
}

fn describe_settings(options: &Options, settings: &Settings) -> (Status, String) {
    let mut warnings = settings.warnings();
    let is_behind_proxy = settings.public_url.is_https() && matches!(options.tls(), Ok(None));
    if is_behind_proxy && options.http().is_ok_and(|http| http.trusted_proxies.is_empty()) {
        warnings.push(
            "TLS ends at a proxy, so add its address to DOORWARD_TRUSTED_PROXIES, or everyone shares its limits."
                .to_owned(),
        );
    }
    match options.file_in_use() {
        _ if !warnings.is_empty() => (Status::Warning, warnings.join(" ")),
        Some(path) => (Status::Ok, format!("valid, with {}", path.display())),
        None => (Status::Ok, "valid".to_owned()),
    }
}

async fn check_database(options: &Options) -> Principal {
    let (key, database) = (options.existing_key()?, options.existing_database()?);
    let warnings = database.as_ref().map(|database| database.warnings().join(" ")).filter(|text| !text.is_empty());
    let standing = match database {
        Some(database) => backup::inspect(&database, key.as_ref()).await.map_err(Failed::to_open),
        None => Ok(SchemaState::Empty),
    };
    match (standing.map(describe_standing), warnings) {
        (checked, None) => checked,
        (Ok((_, message)), Some(warnings)) => Ok((Status::Warning, format!("{message}. {warnings}"))),
        (Err(Failed(why)), Some(warnings)) => Err(Failed(format!("{why}. {warnings}"))),
    }
}

fn describe_standing(standing: SchemaState) -> (Status, String) {
    match standing {
        SchemaState::Empty => (Status::Ok, "empty; the first start sets it up".to_owned()),
        SchemaState::Current => (Status::Ok, "it opens with the instance key".to_owned()),
        SchemaState::Older => {
            (Status::Warning, "the next start migrates it; run `doorward backup FILE` first".to_owned())
        }
    }
}

/// Only the running server knows that the files which it has open are no longer those on the disk.
async fn check_readiness(public_url: &PublicUrl) -> Result<(), Failed> {
    match client_for(public_url)?.get(public_url.join("/readyz")).send().await {
        // Any other answer may be a proxy's, which keeps this route private.
        Ok(answer) if answer.status() == reqwest::StatusCode::SERVICE_UNAVAILABLE => {
            let body = answer.json::<serde_json::Value>().await.unwrap_or_default();
            Err(Failed(format!("{public_url}/readyz says {:?}", body["error"].as_str().unwrap_or("503"))))
        }
        _ => Ok(()),
    }
}

fn client_for(public_url: &PublicUrl) -> reqwest::Result<reqwest::Client> {
    let client = reqwest::Client::builder().timeout(TIME_TO_ANSWER).redirect(reqwest::redirect::Policy::none());
    let client = if public_url.is_loopback() { client.no_proxy() } else { client };
    client.build()
}

async fn check_mail(settings: &Settings) -> Principal {
    settings
        .mail
        .check(&settings.public_url)
        .await
        .map_err(|why| format!("the mail server cannot be used: {why}; check DOORWARD_SMTP_URL"))?;
    Ok(match &settings.mail {
        Transport::Smtp(_) => (Status::Ok, "the mail server answers".to_owned()),
        Transport::Outbox(folder) => {
            (Status::Warning, format!("mail is only written to {}; set DOORWARD_SMTP_URL to send it", folder.display()))
        }
    })
}

async fn check_public_url(options: &Options, Settings { public_url, .. }: &Settings) -> Principal {
    let client = client_for(public_url)?;
    let is_running =
        std::net::TcpListener::bind(options.listen()?).is_err_and(|why| why.kind() == std::io::ErrorKind::AddrInUse);
    let problem = match client.get(public_url.join("/.well-known/openid-configuration")).send().await {
        Ok(answer) => {
            let status = answer.status();
            match answer.json::<serde_json::Value>().await.unwrap_or_default()["issuer"].as_str() {
                Some(issuer) if issuer == public_url.as_str() => {
                    return Ok((Status::Ok, format!("{public_url} reaches the server")));
                }
                Some(issuer) => {
                    return Err(Failed(format!(
                        "the server at {public_url} calls itself {issuer:?}; give it this DOORWARD_PUBLIC_URL"
                    )));
                }
                None => format!("{public_url} answers {status}, and is not Doorward"),
            }
        }
        Err(error) => {
            let cause = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
            format!("{public_url} cannot be reached: {}", cause.unwrap_or(&error))
        }
    };
    match is_running {
        true => {
            Err(Failed(format!("{problem}; check DOORWARD_PUBLIC_URL, its DNS record, its certificate and the proxy")))
        }
        false => {
            Ok((Status::Warning, format!("{problem}; the server is not running here, so start it and check again")))
        }
    }
}
