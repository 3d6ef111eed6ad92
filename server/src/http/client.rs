//! Where a request came from, as far as that can be believed.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::Request,
    http::{HeaderMap, HeaderValue, header},
};
use base::request::{RequestInfo, SentProof};
use engine::warnings;

use super::{HttpSettings, middleware::Middleware};

const FORWARDED_FOR: &str = "x-forwarded-for";
const MAX_USER_AGENT_CHARS: usize = 400;

/// The other end of the connection.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

/// A trusted proxy says that the client reached it without TLS.
#[derive(Clone, Copy)]
pub(super) struct ArrivedInTheClear;

pub(super) fn identify(middleware: &Middleware, request: &mut Request) {
    let peer = request.extensions().get::<Peer>().map(|peer| peer.0.to_canonical());
    let headers = request.headers();
    let is_proxied = peer.is_some_and(|peer| middleware.settings.trusts(peer));
    if let Some(peer) = peer.filter(|_| !is_proxied && headers.contains_key(FORWARDED_FOR)) {
        warnings::note_untrusted_proxy(&middleware.engine, peer);
    }
    let client = RequestInfo {
        address: peer.map(|peer| middleware.settings.client_address(peer, headers)),
        user_agent: headers.get(header::USER_AGENT).map(|value| {
            let text = String::from_utf8_lossy(value.as_bytes());
            text.chars().filter(|c| !c.is_control()).take(MAX_USER_AGENT_CHARS).collect()
        }),
        device_token: None,
        link_mark: None,
        registration_mark: None,
        proof: proof(request).map(Arc::new),
    };
    let scheme = headers.get("x-forwarded-proto").and_then(|value| value.to_str().ok()?.split(',').next());
    if is_proxied && scheme.is_some_and(|scheme| scheme.trim().eq_ignore_ascii_case("http")) {
        request.extensions_mut().insert(ArrivedInTheClear);
    }
    request.extensions_mut().insert(client);
}

fn proof(request: &Request) -> Option<SentProof> {
    let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
    // Several headers join into something that is no proof.
    let jwt = request.headers().get_all("dpop").iter().map(text).reduce(|all, next| all + "," + &next)?;
    let (method, path) = (request.method().to_string(), request.uri().path().to_owned());
    Some(SentProof { jwt, method, host: request.headers().get(header::HOST).map(text), path })
}

impl HttpSettings {
    fn trusts(&self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|network| network.contains(&address))
    }

    fn client_address(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let lists = headers.get_all(FORWARDED_FOR).iter().map(HeaderValue::as_bytes);
        rules::forwarded::client_address(peer, lists, |address| self.trusts(address))
    }
}
