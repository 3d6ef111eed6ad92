//! The messages of `/ws`, and the events of the revocation feed.

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub const MAX_MESSAGE_BYTES: usize = 64 * 1024;

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum FromClient {
    Identify(Identify),
    Broadcast {
        #[serde(default)]
        data: Value,
    },
    #[serde(other)]
    Unknown,
}

impl FromClient {
    /// `None` is a malformed `identify`. Anything else that cannot be read is `Unknown`.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        // serde would also take a list for a message.
        let json = Value::Object(serde_json::from_slice(bytes).unwrap_or_default());
        let is_identify = json["type"] == "identify";
        serde_json::from_value(json).ok().or((!is_identify).then_some(Self::Unknown))
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Identify {
    pub token: String,
    /// If given, it must be the token's own id.
    pub oder_id: Option<String>,
    pub connection_scope: Option<String>,
    /// With it, the socket replaces an older one of the same identity, scope and instance.
    pub client_instance_id: Option<String>,
    pub dpop: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum FromServer {
    Identified {
        id: String,
    },
    AuthRequired,
    AuthError,
    Revoked,
    Broadcast {
        #[serde(default)]
        data: Value,
    },
    #[serde(other)]
    Unknown,
}

/// The data of a `revoked` event. Times are seconds since 1970.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revocation {
    pub sid: String,
    /// When its last token expires by itself.
    pub exp: i64,
    /// If given, only tokens with an earlier `iat` are dead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub not_before: Option<i64>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_malformed_identify_is_refused() {
        let read = |text: &str| FromClient::read(text.as_bytes());
        assert!(
            matches!(read(r#"{"type":"identify","token":"t"}"#), Some(FromClient::Identify(it)) if it.token == "t")
        );
        assert!(read(r#"{"type":"identify","token":7}"#).is_none());
        for other in [r#"{"type":"ping"}"#, "{}", "hello", r#"["identify","t"]"#] {
            assert!(matches!(read(other), Some(FromClient::Unknown)), "{other}");
        }
    }

    #[test]
    fn the_limit_of_a_message_is_the_documented_one() {
        assert_eq!(MAX_MESSAGE_BYTES, 65_536);
    }
}
