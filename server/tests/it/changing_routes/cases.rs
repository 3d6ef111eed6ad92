//! Reads `cases.txt`, whose head explains its format.

use crate::support::*;

/// Cases that run in turn on one instance.
pub struct Story {
    pub is_before_set_up: bool,
    pub cases: Vec<Case>,
}

pub struct Case {
    pub line: usize,
    pub route: &'static str,
    pub actions: &'static str,
    pub accepted: Call,
    pub changes: &'static str,
    pub refused: Call,
}

pub struct Call {
    pub caller: &'static str,
    pub body: Value,
    pub outcome: &'static str,
}

fn call(line: &'static str, usual_body: &Value) -> Call {
    let (request, outcome) = line.trim().split_once(" => ").unwrap();
    match request.split_once(' ') {
        Some((caller, body)) => Call { caller, body: serde_json::from_str(body).unwrap(), outcome },
        None => Call { caller: request, body: usual_body.clone(), outcome },
    }
}

pub fn stories() -> Vec<Story> {
    let mut stories = Vec::new();
    let lines = include_str!("cases.txt").lines().zip(1..);
    let mut lines = lines.filter(|(text, _)| !text.is_empty() && !text.starts_with('#'));
    while let Some((text, line)) = lines.next() {
        if text.starts_with('[') {
            stories.push(Story { is_before_set_up: text == "[Before set-up]", cases: Vec::new() });
            continue;
        }
        let (route, actions) = text.split_once(": ").unwrap();
        let actions = if actions.starts_with("nothing, since ") { "" } else { actions };
        let accepted = lines.next().unwrap().0;
        let (accepted, changes) = accepted.split_once(", changes ").unwrap_or((accepted, ""));
        let accepted = call(accepted, &json!({}));
        let refused = call(lines.next().unwrap().0, &accepted.body);
        stories.last_mut().unwrap().cases.push(Case { line, route, actions, accepted, changes, refused });
    }
    stories
}
