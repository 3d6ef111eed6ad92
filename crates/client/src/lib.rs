//! Both ends of a Doorward token. A [`Device`] pairs a machine or signs a person in, and keeps the
//! credentials. A [`verifier::Verifier`] checks them in a service, and refuses them once they are revoked.
//! The `agent` and `service` examples run the two together.
//!
//! ```no_run
//! use doorward_client::{Device, ServerUrl, Store};
//!
//! # async fn run() -> Result<(), doorward_client::Error> {
//! let device = Device::new(Store::in_default_folder()?);
//! let server: ServerUrl = "https://id.example.com".parse()?;
//!
//! let pairing = device.begin_pairing(&server, "kiosk-1").await?;
//! println!("Enter {} at {}", pairing.phrase(), pairing.verification_uri());
//! pairing.wait().await?;
//!
//! let token = device.access_token(&server).await?;
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]

mod clock;
mod device;
mod device_flow;
mod error;
mod http;
mod key;
mod pairing;
mod provisioning;
mod refresh;
mod requests;
mod server_url;
mod sign_in;
mod store;
pub mod verifier;
mod watch;

pub use device::{Device, ServerStatus};
pub use device_flow::PendingSignIn;
pub use error::Error;
pub use pairing::{Enrolment, Paired, Pairing, PairingTurn};
pub use requests::Answer;
pub use rules::wire::ErrorCode;
pub use server_url::ServerUrl;
pub use store::{Ending, Store};
pub use watch::{Event, Watch};
