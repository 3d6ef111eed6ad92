//! The pieces that pages are made of. Their looks are in `style/`.

#[cfg(feature = "ssr")]
pub mod choices;
mod copy_button;
#[cfg(feature = "ssr")]
pub mod form;
mod icon;
#[cfg(feature = "ssr")]
mod layout;
mod messages;
mod password_input;
#[cfg(feature = "ssr")]
mod refused;
mod time;

pub use icon::{Glyph, Icon};
pub use messages::{Alert, Empty, Notice};
pub use rules::numbers::counted;
pub use time::{Moment, When};
#[cfg(feature = "ssr")]
pub use {
    copy_button::CopyButton, icon::Logo, layout::*, messages::Caution, refused::Refused, rules::numbers::grouped,
};
