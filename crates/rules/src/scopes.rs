//! What a service may learn about a user.

use crate::spelling;

pub const KNOWN: [&str; 5] = ["openid", "profile", "email", "groups", "offline_access"];

/// The known scopes that `asked` means, in their one spelling. OpenID Connect has others ignored.
pub fn normalise(asked: &str) -> String {
    let is_meant = |scope: &&str| spelling::words(asked).any(|word| spelling::is_near(word, scope));
    KNOWN.into_iter().filter(is_meant).collect::<Vec<_>>().join(" ")
}

/// Like [`normalise`], without the misspelt scopes that `granted` lacks: a stored grant may have had them ignored.
pub fn at_refresh(asked: &str, granted: &str) -> String {
    let meant = normalise(asked);
    meant.split_whitespace().filter(|scope| has(asked, scope) || has(granted, scope)).collect::<Vec<_>>().join(" ")
}

pub fn has(scopes: &str, scope: &str) -> bool {
    scopes.split_whitespace().any(|given| given == scope)
}

pub fn covers(granted: &str, asked: &str) -> bool {
    asked.split_whitespace().all(|scope| has(granted, scope))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_scopes_are_kept_once_and_in_order() {
        assert_eq!(normalise(" email  openid unknown email"), "openid email");
    }

    #[test]
    fn a_misspelt_or_misjoined_scope_is_the_one_that_was_meant() {
        assert_eq!(normalise("OpenID,profil+emial%20group offline-access"), KNOWN.join(" "));
    }

    #[test]
    fn a_refresh_asks_for_more_than_was_granted_only_in_exact_words() {
        assert_eq!(at_refresh("OpenID Profile email", "openid"), "openid email");
    }

    #[test]
    fn a_grant_covers_only_whole_scopes_that_it_names() {
        let covered = ["", "email openid", "openid groups", "open"].map(|asked| covers("openid email", asked));
        assert_eq!(covered, [true, true, false, false]);
    }
}
