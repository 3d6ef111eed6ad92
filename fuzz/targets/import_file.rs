//! Any file is read or refused, and each problem is on a line that the file can have.
#![no_main]

use base::{Error, clock::Timestamp};
use federation::import::{Destination, ImportOptions, Plan};

const FIREBASE: &str = include_str!("../../server/tests/it/imports/firebase-hash-config.txt");

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let Ok(decoded) = base::text::decode(file, None) else { return };
    let options = ImportOptions { firebase_hash_config: Some(FIREBASE.to_owned()), ..ImportOptions::default() };
    let sites = vec![("lab".to_owned(), "The lab".to_owned())];
    match Plan::of(&decoded.text, &options, Destination::new("default", "Default", sites, Timestamp::from_millis(0))) {
        Ok(plan) => {
            assert!(plan.problems.iter().all(|problem| (1..=file.len() + 1).contains(&problem.line)));
            assert!(plan.new.iter().all(|user| user.email.is_some() || user.username.is_some()));
        }
        Err(error) => assert!(matches!(error, Error::Refused(_)), "{error}"),
    }
});
