//! Applications that sign users in through Doorward: by OAuth and OpenID Connect, or behind a proxy.

pub mod consent;
pub mod forward_auth;
pub mod grants;
pub mod groups;
pub mod oauth;
pub mod proxy_configuration;
pub mod services;
