//! A throwaway instance with a month of history and a few live machines. `make demo` runs it.

mod history;

use std::{error::Error, sync::Arc};

use base::{
    clock::{Clock, SystemClock},
    mail::Transport,
    request::RequestInfo,
    secrets::InstanceKey,
};
use doorward::http::{self, HttpSettings, Timeouts};
use doorward_client::{Device, Enrolment, ServerUrl, Store};
use engine::{background, instance};
use identity::{mail, mailed_links, settings::Settings};
use rules::return_url::ReturnUrl;
use store::DatabaseUrl;
use tokio::net::TcpListener;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Each with its site and its version.
const LIVE_MACHINES: [(&str, &str, &str); 5] = [
    ("lisbon-lab", "bench-analyser", "2.4.1"),
    ("lisbon-lab", "freezer-monitor", "2.4.1"),
    ("lisbon-lab", "label-printer", "2.3.0"),
    ("porto-office", "lobby-kiosk", "2.4.1"),
    ("eu-west", "build-runner-1", "2.4.1"),
];

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let (url, outbox) = (format!("http://localhost:{}", listener.local_addr()?.port()), folder.path().join("outbox"));
    let (database, key) = (DatabaseUrl::sqlite_file(&folder.path().join("demo.db"))?, InstanceKey::generate_text());
    let open = async |clock: Arc<dyn Clock>| -> Result<_> {
        let settings = Settings::new(url.parse()?, Transport::Outbox(outbox.clone()));
        Ok(instance::open(&database, key.expose().parse()?, settings, clock).await?)
    };

    println!("Making up a month of history…");
    let clock = history::clock_at_start(SystemClock.now());
    let past = open(clock.clone()).await?;
    let phrases = history::live_through(&past, &clock, &LIVE_MACHINES.map(|(site, ..)| site)).await?;
    // Records the time, or the next start would doubt its clock.
    background::sweep(&past).await?;
    instance::close(&past).await;

    let engine = open(Arc::new(SystemClock)).await?;
    let router = http::router(Arc::clone(&engine), HttpSettings::default());
    tokio::spawn(http::listener::serve(listener, None, router, Timeouts::default(), std::future::pending()));
    let server: ServerUrl = url.parse()?;
    for ((_, name, version), phrase) in LIVE_MACHINES.into_iter().zip(phrases) {
        let device = Device::new(Store::in_folder(folder.path().join(name)).bound_to(name)).with_version(version);
        device.enrol(&server, name, Enrolment::Phrase(&phrase)).await?;
        let mut watch = device.watch(&server);
        tokio::spawn(async move {
            while watch.next().await.is_ok() {}
            println!("{name} was revoked, and has erased its credentials.");
        });
    }

    mailed_links::request_magic_link(
        &engine,
        &RequestInfo::default(),
        history::OWNER,
        &ReturnUrl::or_home(Some("/admin")),
    )
    .await?;
    mail::deliver(&engine).await?;
    let mails =
        outbox.read_dir()?.map(|file| std::fs::read_to_string(file?.path())).collect::<std::io::Result<String>>()?;
    let link =
        mails.lines().find(|line| line.starts_with(&url) && line.contains("magic-link")).ok_or("no link was mailed")?;
    println!("\nSign in as the owner, within 15 minutes:\n\n    {link}\n");
    println!(
        "Or at {url}/login as {} or any other sample user, with the password \"{}\".",
        history::ADMIN,
        history::PASSWORD
    );
    println!("Revoke a machine under Tokens, and watch this terminal. Ctrl-C ends the demo and deletes it.");
    tokio::select! {
        () = background::run(engine) => {}
        stopped = tokio::signal::ctrl_c() => stopped?,
    }
    Ok(())
}
