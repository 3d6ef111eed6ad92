//! Pairing phrases such as `maple-orbit-canyon`.
//!
//! The words are BIP 39's English list: 2,048 of them, distinct in their
//! first four letters.

use crate::{Invalid, codes::is_separator};

pub const WORD_COUNT: usize = 3;
/// For a phrase that lasts long, or works more than once.
pub const LONG_WORD_COUNT: usize = 6;
/// Enough of a word to tell it from all others.
const DISTINCT_PREFIX: usize = 4;
const MAX_TYPED_WORD: usize = 24;

pub fn word_list() -> &'static [&'static str; 2048] {
    bip39::Language::English.word_list()
}

/// A phrase in its one spelling: lower case, joined by hyphens.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Phrase(String);

impl Phrase {
    /// Builds a phrase from positions in the word list, which `pick` chooses below its argument.
    pub fn generate(word_count: usize, mut pick: impl FnMut(usize) -> usize) -> Self {
        let list = word_list();
        let words: Vec<&str> = (0..word_count).map(|_| list[pick(list.len()) % list.len()]).collect();
        Self(words.join("-"))
    }

    /// Like [`Self::parse`], for a phrase of any length.
    pub fn normalise(typed: &str) -> Self {
        Self(split(typed).join("-"))
    }

    pub fn is_short(&self) -> bool {
        self.0.split('-').count() == WORD_COUNT
    }

    /// Reads a phrase whatever its case, spacing and dashes. The words need not be on the list.
    pub fn parse(typed: &str) -> Result<Self, Invalid> {
        let words = split(typed);
        if words.len() == WORD_COUNT { Ok(Self(words.join("-"))) } else { Err(Invalid::PhraseLength) }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The phrase that was probably meant, if some word is not on the list and each such has a near match.
    pub fn correction(&self) -> Option<Self> {
        let words: Option<Vec<&str>> = self.0.split('-').map(nearest).collect();
        Some(Self(words?.join("-"))).filter(|corrected| corrected != self)
    }
}

fn split(typed: &str) -> Vec<String> {
    typed.split(is_boundary).filter(|word| !word.is_empty()).map(str::to_ascii_lowercase).collect()
}

/// Phones add a full stop after two spaces.
fn is_boundary(c: char) -> bool {
    is_separator(c) || matches!(c, '.' | ',' | '_')
}

fn nearest(typed: &str) -> Option<&'static str> {
    if typed.len() > MAX_TYPED_WORD {
        return None;
    }
    let shared_prefix = |word: &str| word.bytes().zip(typed.bytes()).take_while(|(a, b)| a == b).count();
    word_list()
        .iter()
        .map(|word| (strsim::osa_distance(word, typed), shared_prefix(word), *word))
        .filter(|(distance, prefix, _)| *distance <= 2 || *prefix >= DISTINCT_PREFIX)
        .min_by_key(|(distance, prefix, _)| {
            // A cut-off word is a surer guess than one with a wrong letter.
            let cut_off = *prefix >= DISTINCT_PREFIX && *prefix == typed.len();
            (if cut_off { 0 } else { *distance }, usize::MAX - prefix)
        })
        .map(|(_, _, word)| word)
}

/// A way to finish the word that is being typed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Completion {
    pub word: &'static str,
    /// The whole input once the word is chosen.
    pub text: String,
}

/// Up to `max` ways to finish the last word of `typed`.
pub fn completions(typed: &str, max: usize) -> Vec<Completion> {
    let mut words = split(typed);
    let in_a_word = !typed.ends_with(is_boundary) && words.len() <= WORD_COUNT;
    let Some(started) = words.pop().filter(|word| in_a_word && word.len() >= 2) else {
        return Vec::new();
    };
    let before: String = words.iter().flat_map(|word| [word, " "]).collect();
    let after = if words.len() + 1 < WORD_COUNT { " " } else { "" };
    word_list()
        .iter()
        .filter(|word| word.starts_with(&started) && **word != started)
        .take(max)
        .map(|word| Completion { word, text: [&before, *word, after].concat() })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn corrected(typed: &str) -> Option<String> {
        Phrase::parse(typed).unwrap().correction().map(|phrase| phrase.0)
    }

    #[test]
    fn case_spaces_and_dashes_do_not_matter() {
        for typed in [
            "Silver Canyon  Drift",
            "silver—canyon–drift",
            " SILVER - canyon\u{2011}drift. ",
            "silver\u{a0}canyon\u{2212}drift",
        ] {
            assert_eq!(Phrase::parse(typed).unwrap().as_str(), "silver-canyon-drift");
        }
    }

    #[test]
    fn a_phrase_has_three_words() {
        for typed in ["", "silver canyon", "silver canyon drift maple"] {
            assert_eq!(Phrase::parse(typed), Err(Invalid::PhraseLength));
        }
    }

    #[test]
    fn the_whole_list_is_used() {
        let mut picks = [0, 2047, 1].into_iter();
        let phrase = Phrase::generate(WORD_COUNT, |below| {
            assert_eq!(below, 2048);
            picks.next().unwrap()
        });
        assert_eq!(phrase.as_str(), "abandon-zoo-ability");
    }

    #[test]
    fn slips_get_a_correction() {
        assert_eq!(corrected("mapel orbit canyn").unwrap(), "maple-orbit-canyon");
        assert_eq!(corrected("mapl orbi cany").unwrap(), "maple-orbit-canyon");
    }

    #[test]
    fn right_words_and_nonsense_get_none() {
        assert_eq!(corrected("maple orbit canyon"), None);
        assert_eq!(corrected("maple orbit xqxqxqxq"), None);
    }

    #[test]
    fn the_word_being_typed_is_completed() {
        let texts = |typed| completions(typed, 3).into_iter().map(|c| c.text).collect::<Vec<_>>();
        assert_eq!(texts("Maple orb"), ["maple orbit "]);
        assert_eq!(texts("maple orbit can"), ["maple orbit canal", "maple orbit cancel", "maple orbit candy"]);
        for finished in ["", "m", "maple ", "maple orbit canyon", "maple orbit canyon ab"] {
            assert_eq!(texts(finished), [""; 0], "{finished}");
        }
    }

    #[test]
    fn a_long_phrase_is_told_from_a_short_one() {
        let long = Phrase::normalise("Maple orbit canyon, silver drift zoo");
        assert_eq!(long.as_str(), "maple-orbit-canyon-silver-drift-zoo");
        assert!(!long.is_short() && Phrase::normalise("maple orbit canyon").is_short());
    }

    #[test]
    fn the_nearest_word_is_the_one_most_likely_meant() {
        for (typed, meant) in [
            // Cut off, though "about" is fewer letters away.
            ("abso", Some("absorb")),
            ("absu", Some("absurd")),
            ("acco", Some("account")),
            // Too short to count as cut off.
            ("aba", Some("able")),
            // The same start, but another word is nearer.
            ("stating", Some("sting")),
            ("canyonxxxxxxxxxxxxxxxxxx", Some("canyon")),
            ("canyonxxxxxxxxxxxxxxxxxxx", None),
        ] {
            assert_eq!(nearest(typed), meant, "{typed}");
        }
    }
}
