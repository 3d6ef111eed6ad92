//! How the sign-in page looks on the way to one of an organization's services.

use base::{Refusal, Result};
use base64::{Engine as _, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

/// WCAG's AA, for the white text on it.
const MIN_CONTRAST: f64 = 4.5;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Branding {
    /// Of the main button, as in `#0d6b5e`.
    pub color: Option<String>,
    /// A PNG, JPEG, WebP or SVG image of up to 24 KiB, as a base 64 `data:` URL.
    pub logo: Option<String>,
}

impl Branding {
    pub const MAX_LOGO_BYTES: usize = 24 * 1024;

    pub fn bad_logo() -> Refusal {
        Refusal::malformed(base::messages::bad_logo("branding.logo"))
    }

    pub fn checked(self) -> Result<Self> {
        if self
            .color
            .as_deref()
            .is_some_and(|color| contrast_with_white(color).is_none_or(|ratio| ratio < MIN_CONTRAST))
        {
            return Err(Refusal::malformed(base::messages::bad_color("branding.color")).into());
        }
        if self.logo.as_deref().is_some_and(|logo| image_size(logo).is_none_or(|size| size > Self::MAX_LOGO_BYTES)) {
            return Err(Self::bad_logo().into());
        }
        Ok(self)
    }
}

fn contrast_with_white(color: &str) -> Option<f64> {
    let mut channels = [0; 3];
    hex::decode_to_slice(color.strip_prefix('#')?, &mut channels).ok()?;
    let [red, green, blue] = channels.map(|channel| match f64::from(channel) / 255.0 {
        dark @ ..=0.04045 => dark / 12.92,
        level => ((level + 0.055) / 1.055).powf(2.4),
    });
    Some(1.05 / (0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05))
}

fn image_size(url: &str) -> Option<usize> {
    let (kind, data) = url.strip_prefix("data:image/")?.split_once(";base64,")?;
    ["png", "jpeg", "webp", "svg+xml"].contains(&kind).then_some(BASE64_STANDARD.decode(data).ok()?.len())
}
