use std::{ffi::OsString, pin::pin, time::Duration};

use doorward_client::{Device, Enrolment, Error, Paired, PairingTurn, ServerUrl};

use crate::{Failure, approval};

#[derive(clap::Args)]
pub struct Arguments {
    /// The server, such as https://id.example.com
    url: ServerUrl,
    /// A pre-authorised phrase; /ADD=PHRASE means the same
    #[arg(long, value_name = "PHRASE", conflicts_with = "code")]
    add: Option<String>,
    /// A registration code
    #[arg(long)]
    code: Option<String>,
    /// The name that people will see [default: the host name]
    #[arg(long, value_name = "ID")]
    machine_id: Option<String>,
    /// Do not open the approval page in a browser
    #[arg(long)]
    no_browser: bool,
    /// Pair even if this machine is already paired, and revoke the credentials that it has
    #[arg(long)]
    force: bool,
}

/// Windows installers pass `/ADD=phrase`.
pub fn installer_flag(argument: OsString) -> OsString {
    match argument.to_str().and_then(|text| text.split_once('=')) {
        Some((flag, phrase)) if flag.eq_ignore_ascii_case("/ADD") => format!("--add={phrase}").into(),
        _ => argument,
    }
}

pub async fn run(device: &Device, arguments: Arguments) -> Result<(), Failure> {
    let Arguments { url, add, code, machine_id, no_browser, force } = arguments;
    let _turn = take_turn(device).await?;
    if !force && let Some(place) = standing_pairing(device, &url).await? {
        println!("This machine is already paired as {place}. To pair it again, add --force.");
        return Ok(());
    }
    let machine_id = machine_id.unwrap_or_else(|| gethostname::gethostname().to_string_lossy().into_owned());
    let Paired { site_id, .. } = match add.as_deref().map(Enrolment::Phrase).or(code.as_deref().map(Enrolment::Code)) {
        Some(enrolment) => patiently(async || device.enrol(&url, &machine_id, enrolment).await).await?,
        None => {
            let pairing = device.begin_pairing(&url, &machine_id).await?;
            approval::show(
                "these words",
                &pairing.phrase(),
                &pairing.verification_uri(),
                pairing.pairing_url(),
                !no_browser,
            );
            approval::count_down(pairing.wait(), || pairing.time_left()).await?
        }
    };
    println!("Paired as {machine_id} on site {site_id}.");
    Ok(())
}

async fn take_turn(device: &Device) -> Result<PairingTurn, Error> {
    let mut turn = pin!(device.pairing_turn());
    match tokio::time::timeout(Duration::from_secs(2), &mut turn).await {
        Ok(turn) => turn,
        Err(_) => {
            eprintln!("Waiting for another doorward-agent pair on this machine.");
            turn.await
        }
    }
}

/// The name and the site of a pairing that the server still accepts. One that it cannot vouch for is an error.
async fn standing_pairing(device: &Device, url: &ServerUrl) -> Result<Option<String>, Failure> {
    let known = device.servers()?.into_iter().find(|server| server.url == *url);
    let Some((machine_id, site_id)) = known.and_then(|server| server.machine_id.zip(server.site_id)) else {
        return Ok(None);
    };
    let place = format!("{machine_id} on site {site_id}");
    match patiently(async || device.confirm(url).await).await {
        Ok(()) => Ok(Some(place)),
        Err(Error::Revoked(_) | Error::NeedsSignIn(_)) => Ok(None),
        Err(error) => Err(Failure::Other(format!(
            "This machine is already paired as {place}, which the server has not confirmed. {error} To pair it again, add --force."
        ))),
    }
}

/// Nobody is there to run it again, and a whole fleet may be starting at once.
async fn patiently<T>(call: impl AsyncFn() -> Result<T, Error>) -> Result<T, Error> {
    for seconds in [1.0, 2.0, 4.0, 8.0] {
        match call().await {
            Err(error) if error.is_temporary() => eprintln!("warning: {error} Trying again."),
            outcome => return outcome,
        }
        tokio::time::sleep(Duration::from_secs_f64(seconds * rand::random_range(0.5..1.0))).await;
    }
    call().await
}
