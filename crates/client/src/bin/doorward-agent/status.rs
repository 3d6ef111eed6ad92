use std::collections::HashMap;

use doorward_client::{Device, Ending, Error, ServerStatus};
use serde::Serialize;

use crate::Failure;

#[derive(Serialize)]
struct Line {
    status: &'static str,
    /// Whether the server has just accepted the credentials.
    confirmed: bool,
    /// Why it has not, though they are kept.
    problem: Option<String>,
    #[serde(flatten)]
    server: ServerStatus,
}

impl Line {
    fn new(server: ServerStatus, answer: Option<Result<(), Error>>) -> Self {
        let (status, confirmed, problem) = match answer.filter(|_| server.authorized) {
            None => ("Needs sign-in", false, None),
            Some(Ok(())) => ("Authorized", true, None),
            Some(Err(error)) if error.is_temporary() => ("Unreachable", false, Some(error.to_string())),
            Some(Err(error @ Error::Refused { .. })) => ("Refused", false, Some(error.to_string())),
            Some(Err(error)) => ("Unconfirmed", false, Some(error.to_string())),
        };
        Self { status, confirmed, problem, server }
    }

    fn text(&self) -> String {
        let Self { status, confirmed, server, .. } = self;
        let place = server.machine_id.as_ref().zip(server.site_id.as_ref());
        let holder = place.map(|(machine, site)| format!("{machine} on {site}")).or_else(|| server.username.clone());
        let rest = match (holder, server.ended) {
            (Some(holder), _) if *confirmed => format!(" as {holder}"),
            (Some(holder), _) => format!(" (has credentials as {holder})"),
            (None, Some(Ending::Revoked)) => " (revoked)".to_owned(),
            (None, Some(Ending::Expired)) => " (expired)".to_owned(),
            (None, _) => String::new(),
        };
        format!("{}  {status}{rest}", server.url)
    }
}

pub async fn run(device: &Device, json: bool, check: bool) -> Result<(), Failure> {
    // Asking each server also brings the file up to date with any revocation.
    let mut answers = HashMap::new();
    for server in device.servers()?.into_iter().filter(|server| server.authorized) {
        let answer = device.confirm(&server.url).await;
        answers.insert(server.url, answer);
    }
    let line = |server: ServerStatus| {
        let answer = answers.remove(&server.url);
        Line::new(server, answer)
    };
    let lines: Vec<Line> = device.servers()?.into_iter().map(line).collect();
    lines.iter().filter_map(|line| line.problem.as_ref()).for_each(|problem| eprintln!("warning: {problem}"));
    if json {
        println!("{}", serde_json::json!({ "servers": lines }));
    } else if lines.is_empty() {
        println!("This machine is not paired. Run: doorward-agent pair URL");
    } else {
        lines.iter().for_each(|line| println!("{}", line.text()));
    }
    if check { verdict(lines) } else { Ok(()) }
}

/// A server that this machine has signed out of does not count.
fn verdict(mut lines: Vec<Line>) -> Result<(), Failure> {
    lines.retain(|Line { server, .. }| server.authorized || server.home || server.ended.is_some());
    if lines.is_empty() {
        return Err(Failure::NeverPaired);
    }
    match lines
        .into_iter()
        .filter(|line| !line.confirmed)
        .map(|line| line.server)
        .min_by_key(|server| server.authorized)
    {
        None => Ok(()),
        Some(server) if server.authorized => {
            Err(Failure::Other(format!("{} has not confirmed the credentials.", server.url)))
        }
        Some(server) => Err(Failure::Ended(server.url, server.ended)),
    }
}
