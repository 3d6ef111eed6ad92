use std::fmt::Display;

/// Why a command failed, and how to put it right.
pub(crate) struct Failed(pub String);

impl<E: Display> From<E> for Failed {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}
