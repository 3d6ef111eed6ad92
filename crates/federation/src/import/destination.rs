//! The organization that a file goes into, and finding the sites that the file names.

use std::collections::{BTreeSet, HashMap, HashSet};

use base::clock::Timestamp;
use rules::names::fold;

use super::plan::shown;

/// From the surest to the least sure, since a name can have any of them in it.
const SEPARATORS: [&str; 4] = ["\n", "[]\"", ";|", ","];

/// What a file is checked against.
pub struct Destination {
    pub org: String,
    pub(super) org_name: String,
    /// As in `2027-03-01`.
    pub(super) today: String,
    site_ids: HashSet<String>,
    ids_by_name: HashMap<String, Vec<String>>,
}

impl Destination {
    /// `sites` has each one's id and name.
    pub fn new(org: &str, org_name: &str, sites: Vec<(String, String)>, now: Timestamp) -> Self {
        let mut ids_by_name = HashMap::<_, Vec<_>>::new();
        for (id, name) in &sites {
            ids_by_name.entry(name_key(name)).or_default().push(id.clone());
        }
        let (today, site_ids) = (now.to_utc().date().to_string(), sites.into_iter().map(|(id, _)| id).collect());
        Self { org: org.to_owned(), org_name: org_name.to_owned(), today, site_ids, ids_by_name }
    }

    /// The ids of the sites in a list of ids and names.
    pub fn sites(&self, list: &str) -> Result<Vec<String>, String> {
        let (mut ids, mut seen) = (self.find(list, &SEPARATORS)?, BTreeSet::new());
        ids.retain(|id| seen.insert(id.clone()));
        Ok(ids)
    }

    fn find(&self, text: &str, separators: &[&str]) -> Result<Vec<String>, String> {
        // Ids win, so that an export reads back as it was written, whatever the sites are called.
        let words = text.split(|c: char| c.is_whitespace() || SEPARATORS.iter().any(|set| set.contains(c)));
        let words: Vec<String> = words.filter(|word| !word.is_empty()).map(str::to_lowercase).collect();
        if words.iter().all(|word| self.site_ids.contains(word)) {
            return Ok(words);
        }
        match (self.ids_by_name.get(&name_key(text)), separators) {
            (Some(ids), _) if ids.len() == 1 => Ok(ids.clone()),
            (Some(ids), _) => Err(format!("Several sites have that name. Write the id of one: {}.", ids.join(", "))),
            (None, [set, rest @ ..]) => {
                let found: Result<Vec<_>, _> =
                    text.split(|c: char| set.contains(c)).map(|part| self.find(part, rest)).collect();
                Ok(found?.concat())
            }
            // Words are sites only if all of them are. Otherwise it is one name.
            (None, []) => {
                let site = |word: &String| match self.ids_by_name.get(&name_key(word)).map(Vec::as_slice) {
                    _ if self.site_ids.contains(word) => Some(word.clone()),
                    Some([id]) => Some(id.clone()),
                    _ => None,
                };
                let unknown = || format!("The organization has no site {:?}. Add it first.", shown(text.trim()));
                words.iter().map(site).collect::<Option<_>>().ok_or_else(unknown)
            }
        }
    }
}

fn name_key(name: &str) -> String {
    fold(name).split_whitespace().collect::<Vec<_>>().join(" ")
}
