//! Numbers as a page shows them.

/// "1 machine", "2 machines", "10,000 machines".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub fn grouped(count: u64) -> String {
    let mut number = count.to_string();
    for position in (1..number.len()).rev().skip(2).step_by(3) {
        number.insert(position, ',');
    }
    number
}

/// "5 minutes ago".
pub fn ago(seconds: u64) -> String {
    const DAY: u64 = 86_400;
    let units = [(365 * DAY, "year"), (30 * DAY, "month"), (DAY, "day"), (3600, "hour"), (60, "minute")];
    match units.into_iter().find(|(length, _)| seconds >= *length) {
        Some((length, unit)) => format!("{} ago", counted(seconds / length, unit)),
        None => "just now".to_owned(),
    }
}

/// The top of a scale whose middle is a whole number too.
pub fn round_up(count: u64) -> u64 {
    let step = 10_u64.pow(count.max(1).ilog10());
    count.max(4).next_multiple_of(step.max(2))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_read_as_english() {
        let counts = [0, 1, 999, 1000, 1_234_567].map(|count| counted(count, "token"));
        assert_eq!(counts, ["0 tokens", "1 token", "999 tokens", "1,000 tokens", "1,234,567 tokens"]);
    }

    #[test]
    fn ages_use_their_largest_unit() {
        assert_eq!(
            [0, 59, 60, 7199, 172_800, 40_000_000].map(ago),
            ["just now", "just now", "1 minute ago", "1 hour ago", "2 days ago", "1 year ago"]
        );
    }

    #[test]
    fn the_scale_ends_on_a_round_number_that_halves() {
        assert_eq!([0, 5, 10, 11, 87, 1201].map(round_up), [4, 6, 10, 20, 90, 2000]);
    }
}
