//! What other servers have answered, kept so that they are not asked at every request.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::clock::Timestamp;

const MAX_ANSWERS: usize = 100;

struct Slot {
    asked_at: Timestamp,
    /// With how long it may be kept. Empty while the call is under way.
    answer: OnceCell<Result<(String, Duration), String>>,
}

impl Slot {
    fn is_good_at(&self, now: Timestamp) -> bool {
        // Either way, since the clock may have been set back.
        let age = now.since(self.asked_at).max(self.asked_at.since(now));
        self.answer.get().is_none_or(|answer| answer.as_ref().is_ok_and(|(_, lifetime)| age < *lifetime))
    }
}

#[derive(Default)]
pub struct AnswerCache(Mutex<HashMap<String, Arc<Slot>>>);

impl AnswerCache {
    /// Callers who come while a call is under way share its outcome. A failure is not kept.
    pub async fn get(
        &self,
        key: &str,
        now: Timestamp,
        call: impl Future<Output = Result<(String, Duration), String>>,
    ) -> Result<String, String> {
        let slot = self.slot(key, now);
        slot.answer.get_or_init(|| call).await.clone().map(|(answer, _)| answer)
    }

    pub fn forget(&self, key: &str) {
        self.0.lock().remove(key);
    }

    fn slot(&self, key: &str, now: Timestamp) -> Arc<Slot> {
        let mut slots = self.0.lock();
        slots.retain(|_, slot| slot.is_good_at(now));
        if slots.len() >= MAX_ANSWERS
            && !slots.contains_key(key)
            && let Some(oldest) = slots.iter().min_by_key(|(_, slot)| slot.asked_at).map(|(key, _)| key.clone())
        {
            slots.remove(&oldest);
        }
        let new = || Arc::new(Slot { asked_at: now, answer: OnceCell::new() });
        Arc::clone(slots.entry(key.to_owned()).or_insert_with(new))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::minutes;

    const START: Timestamp = Timestamp::from_millis(1_800_000_000_000);

    async fn answering(text: &str) -> Result<(String, Duration), String> {
        tokio::task::yield_now().await;
        if text == "down" { Err(text.to_owned()) } else { Ok((text.to_owned(), minutes(10))) }
    }

    #[tokio::test]
    async fn a_failure_is_shared_with_those_who_waited_for_it_and_no_others() {
        let cache = AnswerCache::default();
        let (first, second) =
            tokio::join!(cache.get("key", START, answering("down")), cache.get("key", START, answering("up")));
        assert_eq!([first.unwrap_err(), second.unwrap_err()], ["down"; 2]);
        assert_eq!(cache.get("key", START, answering("up")).await.unwrap(), "up");
    }

    #[tokio::test]
    async fn one_answer_too_many_pushes_the_oldest_out() {
        let (cache, mut now) = (AnswerCache::default(), START);
        for key in 0..=MAX_ANSWERS {
            now = now + Duration::from_secs(1);
            cache.get(&key.to_string(), now, answering("old")).await.unwrap();
        }
        assert_eq!(cache.get("1", now, answering("new")).await.unwrap(), "old");
        assert_eq!(cache.get("0", now, answering("new")).await.unwrap(), "new");
    }
}
