//! Keeping other applications' cookies from mattering. A browser sends all that its host has, in one header.

use axum::http::{HeaderMap, HeaderValue, header};
use tower_cookies::Cookie;

/// Drops the cookies that cannot be Doorward's, and that would trouble whatever reads the header later: one that is not
/// UTF-8 hides all the others, and a name that is decoded or trimmed can pass for one of Doorward's.
pub fn drop_foreign(headers: &mut HeaderMap) {
    if pairs(headers).all(may_be_own) {
        return;
    }
    let kept = pairs(headers).filter(|pair| may_be_own(pair)).collect::<Vec<_>>().join(&b';');
    match HeaderValue::from_bytes(&kept) {
        Ok(list) => headers.insert(header::COOKIE, list),
        Err(_) => headers.remove(header::COOKIE),
    };
}

/// The last of that name, which is also the one that a `RequestContext` gets.
pub fn find(headers: &HeaderMap, name: &str) -> Option<String> {
    let cookies = pairs(headers).filter_map(|pair| Cookie::parse_encoded(str::from_utf8(pair).ok()?).ok());
    let cookie = cookies.filter(|cookie| cookie.name() == name).last();
    cookie.map(|cookie| cookie.value().to_owned()).filter(|value| !value.is_empty())
}

fn pairs(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(header::COOKIE).into_iter().flat_map(|list| list.as_bytes().split(|byte| *byte == b';'))
}

fn may_be_own(pair: &[u8]) -> bool {
    pair.is_ascii() && !pair.iter().take_while(|byte| **byte != b'=').any(|byte| *byte == b'%')
}
