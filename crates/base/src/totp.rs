//! TOTP as authenticator apps know it: SHA-1, six digits, 30 seconds.

use base64::{Engine as _, prelude::BASE64_STANDARD};
use fast_qr::{
    ECL, QRBuilder,
    convert::{Builder as _, svg::SvgBuilder},
};
use serde::{Deserialize, Serialize};
use totp_rs::{Algorithm, Builder};

use crate::{Error, Result, clock::Timestamp};

/// Keeps the QR code coarse enough for a phone's camera.
const MAX_LABEL_BYTES: usize = 96;

#[derive(Clone, Serialize, Deserialize)]
pub struct TotpSecret(Vec<u8>);

/// What an authenticator app needs, in the three forms that people use.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct TotpEnrolment {
    /// In base 32.
    pub secret: String,
    pub otpauth_url: String,
    /// The QR code of `otpauth_url`, as a `data:` URL.
    pub qr_code_url: String,
}

impl TotpSecret {
    pub fn random() -> Self {
        Self(rand::random::<[u8; 20]>().to_vec())
    }

    /// Reads another system's secret: in base 32, or as an `otpauth:` address. An error is a sentence.
    pub fn import(text: &str) -> Result<Self, String> {
        let url = url::Url::parse(text).ok().filter(|url| url.scheme() == "otpauth");
        let parameter = |name: &str| {
            url.as_ref()?.query_pairs().find(|(given, _)| given == name).map(|(_, value)| value.into_owned())
        };
        let usual = [("algorithm", "SHA1"), ("digits", "6"), ("period", "30")];
        let is_usual =
            usual.iter().all(|(name, usual)| parameter(name).is_none_or(|value| value.eq_ignore_ascii_case(usual)));
        if !is_usual || url.as_ref().is_some_and(|url| url.host_str() != Some("totp")) {
            return Err("Only TOTP with SHA-1, six digits and 30 seconds is supported.".to_owned());
        }
        let letters = parameter("secret").unwrap_or(text.to_owned()).replace([' ', '-', '='], "").to_uppercase();
        let secret = totp_rs::Secret::try_from_base32(&letters).ok().map(|secret| secret.as_bytes().to_vec());
        // Google Authenticator's first secrets had 80 bits.
        let secret = secret.filter(|bytes| (10..=128).contains(&bytes.len()));
        secret.map(Self).ok_or_else(|| "The TOTP secret is not 16 or more characters of base 32.".to_owned())
    }

    pub fn to_base32(&self) -> String {
        totp_rs::Secret::from(self.0.clone()).to_base32()
    }

    fn builder(&self) -> Builder {
        Builder::new()
            .with_algorithm(Algorithm::SHA1)
            .with_digits(6)
            .with_step_duration(30)
            .with_skew(1)
            .with_secret(self.0.clone())
    }

    /// The time step, within one of now, whose code is `digits`.
    pub fn step_of(&self, digits: &str, now: Timestamp) -> Option<i64> {
        let step = self.builder().build_noncompliant().check(digits, now.seconds().try_into().ok()?)?;
        step.try_into().ok()
    }

    pub fn enrolment(&self, issuer: &str, account: &str) -> Result<TotpEnrolment> {
        let totp = self
            .builder()
            .with_issuer(Some(label(issuer)))
            .with_account_name(label(account))
            .build()
            .map_err(Error::internal)?;
        let otpauth_url = totp.to_url().map_err(Error::internal)?;
        let code = QRBuilder::new(otpauth_url.as_str()).ecl(ECL::M).build().map_err(Error::internal)?;
        let svg = SvgBuilder::default().margin(4).to_str(&code);
        Ok(TotpEnrolment {
            secret: totp.secret().to_base32(),
            otpauth_url,
            qr_code_url: format!("data:image/svg+xml;base64,{}", BASE64_STANDARD.encode(svg)),
        })
    }
}

/// Apps split their label at a colon, encoded or not, so neither half may hold one.
fn label(name: &str) -> String {
    let words: Vec<&str> = name.split([':', ' ']).filter(|word| !word.is_empty()).collect();
    let mut label = words.join(" ");
    label.truncate(label.floor_char_boundary(MAX_LABEL_BYTES));
    if label.is_empty() { "-".to_owned() } else { label }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The SHA-1 row for 1111111109 s in RFC 6238, appendix B.
    #[test]
    fn a_code_is_good_for_one_step_either_way() {
        let secret = TotpSecret(b"12345678901234567890".to_vec());
        let step_at = |seconds: i64| secret.step_of("081804", Timestamp::from_millis(seconds * 1000));
        let step = 1_111_111_109 / 30;

        assert_eq!(step_at((step - 1) * 30), Some(step));
        assert_eq!(step_at((step + 2) * 30 - 1), Some(step));
        assert_eq!(step_at((step - 1) * 30 - 1), None);
        assert_eq!(step_at((step + 2) * 30), None);
    }

    #[test]
    fn any_name_makes_a_qr_code() {
        let longest = "𝓐".repeat(255);
        for (issuer, account) in [("Acme: Lab", "a:b"), (":", ":"), (&longest, &longest)] {
            let url = TotpSecret::random().enrolment(issuer, account).unwrap().otpauth_url;
            assert_eq!(url.matches(':').count(), 2, "{url}");
            assert!(!url.contains("%3A"), "{url}");
        }
    }
}
