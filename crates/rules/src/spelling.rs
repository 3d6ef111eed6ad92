//! Reading the words of a protocol as their sender meant them.

/// The words of a list, whether spaces, commas, plus signs, escapes that were left encoded or JSON join them.
pub fn words(list: &str) -> impl Iterator<Item = &str> {
    let is_joint = |c: char| c.is_whitespace() || ",+;|&[]\"'".contains(c);
    let parts = list.split(is_joint).flat_map(|part| part.split("%20")).flat_map(|part| part.split("%2B"));
    parts.flat_map(|part| part.split("%2C")).filter(|word| !word.is_empty())
}

/// Whether they differ at most in case and punctuation, as `clientId` and `client_id` do.
pub fn is_same(given: &str, known: &str) -> bool {
    letters(given).eq(letters(known))
}

/// Like [`is_same`], and also with one letter more, fewer or wrong, or two swapped.
/// The first letter must be right, and so must all of a short word.
pub fn is_near(given: &str, known: &str) -> bool {
    if letters(given).next() != letters(known).next() {
        return false;
    }
    let known: Vec<char> = letters(known).collect();
    let given: Vec<char> = letters(given).take(known.len() + 2).collect();
    let same = given.iter().zip(&known).take_while(|(a, b)| a == b).count();
    match (&given[same..], &known[same..]) {
        ([], []) => true,
        _ if known.len() < 5 => false,
        ([a, b, rest @ ..], [c, d, others @ ..]) if (a, b) == (d, c) && rest == others => true,
        (rest, others) => {
            rest.get(1..) == Some(others) || others.get(1..) == Some(rest) || rest.get(1..) == others.get(1..)
        }
    }
}

fn letters(word: &str) -> impl Iterator<Item = char> {
    word.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_split_however_it_was_joined() {
        for list in ["a b", " a,\tb,", "a+b", "a;b", "a|b", "a%20b", "a%2Bb", "a%2Cb", r#"["a","b"]"#, "['a', 'b']"] {
            assert_eq!(words(list).collect::<Vec<_>>(), ["a", "b"], "{list}");
        }
    }

    #[test]
    fn one_slip_is_near_and_two_are_not() {
        for given in ["email", "E-Mail", "emails", "emai", "emal", "emial", "emaul", "emaill", "emali"] {
            assert!(is_near(given, "email"), "{given}");
        }
        for given in ["", "e", "gmail", "ema", "emailed", "emials", "emiul", "emial2", "user:email"] {
            assert!(!is_near(given, "email"), "{given}");
        }
        assert_eq!([is_near("None", "none"), is_near("nonce", "none")], [true, false]);
        assert_eq!([is_same("clientId", "client_id"), is_same("client_ip", "client_id")], [true, false]);
    }
}
