//! Any text is taken as a password hash, or refused as one.
#![no_main]

use base::clock::Timestamp;
use federation::import::{Destination, ImportOptions, Plan};

libfuzzer_sys::fuzz_target!(|hash: &str| {
    let file = serde_json::json!([{ "username": "ana", "password_hash": hash }]).to_string();
    let destination = Destination::new("default", "Default", Vec::new(), Timestamp::from_millis(0));
    let plan = Plan::of(&file, &ImportOptions::default(), destination);
    assert!(plan.is_ok_and(|plan| match (&plan.new[..], &plan.problems[..]) {
        ([user], []) => user.has_password() || !hash.starts_with('$'),
        ([], [problem]) => problem.cause.starts_with("The password hash"),
        _ => false,
    }));
});
