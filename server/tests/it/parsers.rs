//! What must hold for any input, for each parser that is this project's own.

use base::Error;
use federation::import::{self, ImportOptions};
use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
};
use rules::{
    phrases::{self, Phrase},
    return_url::ReturnUrl,
};
use store::Operator;

use crate::{seeded::*, support::*};

/// Text made of these pieces, with any character now and then.
fn made_of(pieces: &'static [&str]) -> impl Strategy<Value = String> {
    let piece = prop_oneof![6 => select(pieces).prop_map(str::to_owned), 1 => any::<char>().prop_map(String::from)];
    vec(piece, 0..12).prop_map(|pieces| pieces.concat())
}

/// One of the samples, with a few stretches of it cut out or replaced.
fn damaged(samples: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    const PIECES: &[&str] = &[
        "\"",
        ",",
        ";",
        "\n",
        "\r",
        "$",
        ":",
        "=",
        "{",
        "}",
        "[",
        "]",
        "\0",
        "-",
        "0",
        "4294967296",
        "null",
        "é",
        "  ",
    ];
    let bytes = prop_oneof![4 => select(PIECES).prop_map(Vec::from), 1 => vec(any::<u8>(), 0..4)];
    (select(samples), vec((any::<Index>(), 0..8_usize, bytes), 1..5)).prop_map(|(mut sample, edits)| {
        for (at, length, bytes) in edits {
            let start = at.index(sample.len() + 1);
            sample.splice(start..sample.len().min(start + length), bytes);
        }
        sample
    })
}

#[test]
fn a_phrase_reads_the_same_however_it_is_typed() {
    let separators = vec(select(vec![" ", "-", "\u{2013}", ".", ",", "_", "\t", "\u{A0}"]), 1..3);
    for_all(200, (any::<[u16; 3]>(), separators, any::<bool>()), |(picks, separators, is_upper)| {
        let mut picks = picks.into_iter().map(usize::from);
        let phrase = Phrase::generate(phrases::WORD_COUNT, |_| picks.next().unwrap());
        let typed = format!("-{}-", phrase.as_str()).replace('-', &separators.concat());
        assert_eq!(Phrase::parse(&if is_upper { typed.to_uppercase() } else { typed }), Ok(phrase));
    });
}

#[test]
fn what_is_suggested_for_any_text_is_made_of_listed_words() {
    for_all(200, made_of(&["aban", "zoo", "Tiger", "wrold", " ", " ", "-", "İ"]), |typed| {
        let phrase = Phrase::normalise(&typed);
        assert_eq!(Phrase::normalise(phrase.as_str()), phrase);
        if let Some(corrected) = phrase.correction() {
            assert!(corrected.as_str().split('-').all(|word| phrases::word_list().contains(&word)));
        }
        assert!(phrases::completions(&typed, 5).iter().all(|found| found.text.trim_end().ends_with(found.word)));
    });
}

/// The judge is the `url` crate, which reads addresses as browsers do.
#[test]
fn a_return_url_never_leaves_the_origin() {
    const PIECES: &[&str] =
        &["/", "/", "\\", ".", "..", "\t", "\n", " ", "%2f", "%2e", "@", ":", "?", "#", "a.example", "https:"];
    let home = url::Url::parse("https://id.example.com/login").unwrap();
    for_all(5000, (select(vec!["/", ""]), made_of(PIECES)), |(start, rest)| {
        let url = ReturnUrl::or_home(Some(&format!("{start}{rest}")));
        assert_eq!(home.join(url.as_str()).unwrap().origin(), home.origin());
        assert!(url.as_str().bytes().all(|byte| byte.is_ascii_graphic()));
        let carried = home.join(&url.via("/login")).unwrap();
        assert_eq!(ReturnUrl::or_home(carried.query_pairs().next().as_ref().map(|pair| &*pair.1)), url);
    });
}

#[test]
fn nothing_that_a_client_puts_in_x_forwarded_for_changes_its_address() {
    let runtime = runtime();
    let app = runtime.block_on(TestApp::with(|settings, http| {
        settings.limits = rules::rate_limits::Limits::off();
        http.trusted_proxies = vec!["10.0.0.0/8".parse().unwrap()];
    }));
    let forged = made_of(&[",", ", ", "10.0.0.1", "192.0.2.1", "[::1]:80", "::ffff:10.0.0.1", "\"", "unknown", ":"]);
    let client = select(vec!["203.0.113.7", "203.0.113.7:4711", "::ffff:203.0.113.7", "[::ffff:cb00:7107]:1"]);
    for_all(60, (forged, client, 0..3_usize), |(forged, client, proxies)| {
        let header = format!("{},{client}{}", forged.replace(char::is_control, ""), ", 10.1.1.1".repeat(proxies));
        let machine = app.stranger().from("10.0.0.2").header("x-forwarded-for", &header);
        runtime.block_on(async {
            machine.post("/api/agent/auth/device-code", json!({ "machineId": "kiosk" })).await.ok();
            assert_eq!(app.database.texts("SELECT DISTINCT address FROM pairings").await, ["203.0.113.7"]);
        });
    });
}

fn sample_files() -> Vec<Vec<u8>> {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/it/imports");
    let mut files: Vec<_> =
        folder.read_dir().unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect();
    files.sort();
    files
}

/// Asserts that no file is a fault, and that some, but not all, still give a user with a password.
fn check_imports(cases: u32, files: impl Strategy<Value = Vec<u8>>) {
    let (runtime, outcomes) = (runtime(), std::cell::RefCell::new(std::collections::HashSet::new()));
    let app = runtime.block_on(TestApp::start());
    for_all(cases, files, |file| {
        let has_password =
            match runtime.block_on(import::plan(&app.engine, &Operator, &file, &ImportOptions::default())) {
                Ok(plan) => {
                    assert!(plan.problems.iter().all(|problem| (1..=file.len()).contains(&problem.line)));
                    assert!(plan.new.iter().all(|user| user.email.is_some() || user.username.is_some()));
                    plan.new.iter().any(|user| user.has_password())
                }
                Err(Error::Refused(_)) => false,
                Err(Error::Fault(fault)) => panic!("{fault}"),
            };
        outcomes.borrow_mut().insert(has_password);
    });
    assert_eq!(outcomes.borrow().len(), 2);
}

#[test]
fn a_damaged_import_file_is_read_or_refused() {
    check_imports(400, damaged(sample_files()));
}

#[test]
fn a_damaged_hash_is_read_or_refused() {
    let lines = include_str!("imports/hashes.htpasswd").lines().filter(|line| !line.starts_with('#'));
    let hashes = lines.filter_map(|line| Some(line.split_once(':')?.1.into())).collect();
    check_imports(600, damaged(hashes).prop_map(|hash| [b"ana:", &hash[..]].concat()));
}

#[test]
fn no_damaged_message_identifies_a_socket_without_the_token() {
    let runtime = runtime();
    let app = runtime.block_on(TestApp::start());
    let (address, key) = runtime.block_on(async {
        (app.listen(), app.user("ana", Role::Member).await.add_key(json!({ "rate_limit": 100_000 })).await.0)
    });
    let identify = json!({ "type": "identify", "token": "KEY", "clientInstanceId": "a", "oderId": null, "dpop": null });
    let samples = [identify, json!({ "type": "broadcast", "data": [1, { "token": "KEY" }] })];
    for_all(150, damaged(samples.map(|sample| sample.to_string().into()).into()), |bytes| {
        let text = String::from_utf8_lossy(&bytes).replace("KEY", &key);
        let sent: Value = text.parse().unwrap_or_default();
        let answer = runtime.block_on(async {
            let mut socket = Socket::open(&address).await;
            socket.send_text(&text).await;
            socket.next().await
        });
        let allowed: &[&str] = match sent["type"] == "identify" {
            true if sent["token"] == key => &["identified", "auth_error"],
            true => &["auth_error"],
            false => &["auth_required"],
        };
        assert!(allowed.contains(&answer.text("type")), "{answer}");
    });
}
