//! What a group of routes allows. Each group is declared beside its routes, and the server's middleware obeys it.
//!
//! Middleware runs before routing, and also for a path that no route has. So a group names paths, not handlers.

#[derive(Clone, Copy)]
pub enum RouteFlag {
    /// For programs, as opposed to pages and what pages load. Other origins' scripts may call it, without cookies.
    Api,
    /// Outside the API, and its errors are JSON all the same.
    JsonErrors,
    /// Its errors have OAuth's format.
    OauthErrors,
    /// Asked on behalf of another system's traffic, so it skips the session layer. Its handler takes a `Caller`.
    NoSession,
    /// The request's origin, scheme and host are those of a proxied application.
    AnotherHost,
    /// Other sites may post forms to it, since it neither reads nor sets the session cookie.
    CrossOriginForms,
    /// A POST sets the session cookie. From another site, it could sign a visitor in to an account that is not theirs.
    SignsIn,
    /// Takes a form with a file, which has a size and a time of its own.
    Upload,
    /// Changes nothing, whatever its method.
    ReadOnly,
    /// Answers even if the server is overloaded or doubts its clock.
    AlwaysServed,
}

pub struct RouteGroup {
    /// A final `*` matches any rest.
    pub paths: &'static [&'static str],
    pub flags: &'static [RouteFlag],
}

impl RouteGroup {
    fn contains(&self, path: &str) -> bool {
        self.paths.iter().any(|own| own.strip_suffix('*').map_or(*own == path, |prefix| path.starts_with(prefix)))
    }
}

/// The flags of all the groups that a path is in.
#[derive(Clone, Copy)]
pub struct RoutePolicy(u16);

impl RoutePolicy {
    pub fn of<'a>(path: &str, groups: impl Iterator<Item = &'a RouteGroup>) -> Self {
        let flags = groups.filter(|group| group.contains(path)).flat_map(|group| group.flags);
        Self(flags.fold(0, |bits, flag| bits | 1 << *flag as u16))
    }

    pub fn has(self, flag: RouteFlag) -> bool {
        self.0 & 1 << flag as u16 != 0
    }
}
