//! What a mail server's refusal means for the mail. Many servers save every refusal for the recipient's turn,
//! also one of the sender, so the turn and the reply's number do not tell whom it is about.

use std::error::Error;

use lettre::transport::smtp;

use super::transport::{Undelivered, one_line};

const CLOSING: u16 = 421;
/// Enhanced status codes (RFC 3463, RFC 7505) that say that the recipient cannot have mail.
const OF_THE_RECIPIENT: [&str; 8] = ["5.1.1", "5.1.2", "5.1.3", "5.1.4", "5.1.6", "5.1.10", "5.2.1", "5.2.2"];
/// Those that say no more than the reply's number.
const VAGUE: [&str; 5] = ["5.0.0", "5.1.0", "5.2.0", "5.3.0", "5.5.0"];
/// In a reply with no telling code, these show that it is about the sender, its sign-in or its allowance.
const NOT_OF_THE_RECIPIENT: [&str; 15] = [
    "from address",
    "relay",
    "rcpthosts",
    "auth",
    "login",
    "tls",
    "helo",
    "quota",
    "limit",
    "too many",
    "spam",
    "block",
    "blacklist",
    "policy",
    "denied",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    Sender,
    Recipient,
    Content,
}

pub(super) fn judge(turn: Turn, error: &smtp::Error) -> Undelivered {
    let (why, text) = (one_line(error), error.source().map(ToString::to_string).unwrap_or_default());
    match error.status().map(u16::from) {
        None | Some(CLOSING) => Undelivered::ServerFailed(why),
        Some(_) if turn == Turn::Sender => Undelivered::ServerFailed(why),
        Some(code) if refuses_recipient(turn, code, &text) => Undelivered::Rejected(why),
        Some(_) => Undelivered::Deferred(why),
    }
}

/// In doubt it does not: a mail that is kept raises a warning, and one that is dropped is gone.
fn refuses_recipient(turn: Turn, code: u16, text: &str) -> bool {
    // An address could hold any word.
    let words: Vec<&str> = text.split_whitespace().filter(|word| !word.contains('@')).collect();
    let text = words.join(" ").to_lowercase();
    if code < 500 || text.contains("sender") {
        return false;
    }
    match words.first().copied().filter(|word| word.starts_with("5.") && !VAGUE.contains(word)) {
        // Exchange Online's answer to an address that it does not know.
        Some("5.4.1") => text.contains("recipient address rejected"),
        Some(status) => OF_THE_RECIPIENT.contains(&status),
        None => {
            turn == Turn::Recipient
                && matches!(code, 501 | 550 | 551 | 553)
                && !NOT_OF_THE_RECIPIENT.iter().any(|word| text.contains(word))
        }
    }
}
