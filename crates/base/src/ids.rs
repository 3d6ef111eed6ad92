//! The ids of rows, as types that cannot be taken for one another.

use std::{fmt, ops::Deref};

use serde::{Deserialize, Serialize};

use crate::column::stored_as;

/// A new row's id. Ids sort by age, so they also serve as list cursors.
pub fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        ///
        /// Any text makes one, since it proves nothing. The default is empty, and so names no row.
        #[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(String);

        impl $name {
            pub fn generate() -> Self {
                Self(new_id())
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }

        impl From<String> for $name {
            fn from(text: String) -> Self {
                Self(text)
            }
        }

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.to_owned())
            }
        }

        impl From<$name> for String {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        stored_as!($name, String);
    )*};
}

ids! {
    /// A person.
    UserId;
    /// One sign-in on one device.
    SessionId;
    /// What a service got from a session.
    GrantId;
    /// A paired machine.
    AgentId;
    /// A service, as an OAuth client.
    ClientId;
}
