//! What a form sent, and what its user changed.
//!
//! Beside each field, a form that edits something stored sends the value that it was shown with. Only what differs
//! is saved, so a form that has stood open does not undo what others have done meanwhile.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

/// Before a field's name, names the hidden field with the value that it was shown with.
pub const SHOWN_PREFIX: &str = "_was.";
/// The name of a button that asks for its form again, with other choices, and saves nothing.
pub const FIND_BUTTON: &str = "_find";

/// Each field by its name. The ticks of a list, `name[0]` and so on, are the lines of `name`.
#[derive(Clone, Default)]
pub struct Posted(Arc<HashMap<String, String>>);

/// What a user did to a list.
#[derive(Default)]
pub struct ListEdit {
    pub added: Vec<String>,
    pub removed: Vec<String>,
}

impl FromIterator<(String, String)> for Posted {
    fn from_iter<I: IntoIterator<Item = (String, String)>>(pairs: I) -> Self {
        let mut fields = HashMap::<String, String>::new();
        for (name, value) in pairs {
            match name.split_once('[') {
                Some((list, _)) => fields.entry(list.to_owned()).or_default().extend([value.as_str(), "\n"]),
                None => drop(fields.insert(name, value)),
            }
        }
        Self(Arc::new(fields))
    }
}

impl Posted {
    pub fn parse(body: &[u8]) -> Self {
        serde_urlencoded::from_bytes::<Vec<(String, String)>>(body).unwrap_or_default().into_iter().collect()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn shown(&self, name: &str) -> Option<&str> {
        self.get(&format!("{SHOWN_PREFIX}{name}"))
    }

    /// A field's lines or ticks.
    pub fn list(&self, name: &str) -> Vec<String> {
        lines(self.get(name).unwrap_or_default())
    }

    /// A form that does not say what it showed changes every field. One that does leaves alone those that it lacks.
    pub fn is_changed(&self, name: &str) -> bool {
        match self.shown(name) {
            Some(shown) => lines(shown) != self.list(name),
            None => self.0.contains_key(name) || (!self.0.is_empty() && !self.is_an_edit()),
        }
    }

    /// `value`, if its user changed the field `name`.
    pub fn changed<T>(&self, name: &str, value: T) -> Option<T> {
        self.is_changed(name).then_some(value)
    }

    pub fn changes_nothing(&self) -> bool {
        self.is_an_edit() && self.edited_fields().all(|name| !self.is_changed(name))
    }

    /// `stored` stands in for what the form showed, if it does not say.
    pub fn list_edit(&self, name: &str, stored: &[String]) -> ListEdit {
        if !self.is_changed(name) {
            return ListEdit::default();
        }
        let (shown, sent) = (self.shown(name).map_or_else(|| stored.to_vec(), lines), self.list(name));
        ListEdit { added: without(&sent, &shown), removed: without(&shown, &sent) }
    }

    /// `stored` with what its user added to the list `name` and took from it, if they changed it.
    pub fn changed_list(&self, name: &str, stored: &[String]) -> Option<Vec<String>> {
        // Where nobody else has changed it, the user's order holds too.
        if self.shown(name).is_none_or(|shown| lines(shown) == stored) {
            return self.changed(name, self.list(name));
        }
        let ListEdit { added, removed } = self.list_edit(name, stored);
        self.changed(name, [without(stored, &removed), without(&added, stored)].concat())
    }

    fn is_an_edit(&self) -> bool {
        self.edited_fields().next().is_some()
    }

    fn edited_fields(&self) -> impl Iterator<Item = &str> {
        self.0.keys().filter_map(|name| name.strip_prefix(SHOWN_PREFIX))
    }
}

/// Browsers differ in how they end lines.
fn lines(text: &str) -> Vec<String> {
    text.lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect()
}

fn without(list: &[String], others: &[String]) -> Vec<String> {
    let others: HashSet<_> = others.iter().collect();
    list.iter().filter(|item| !others.contains(item)).cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(body: &str, stored: &str) -> Option<String> {
        Posted::parse(body.as_bytes()).changed_list("list", &lines(stored)).map(|list| list.join(" "))
    }

    #[test]
    fn only_what_differs_from_what_was_shown_is_a_change() {
        let form = Posted::parse(b"name=New&_was.name=Old&uris=a%0D%0Ab&_was.uris=a%0Ab&_was.on=true&_was.off=");
        let changes = ["name", "uris", "on", "off", "absent"].map(|name| form.is_changed(name));
        assert_eq!(changes, [true, false, true, false, false]);
        assert!(!form.changes_nothing() && Posted::parse(b"id=1&name=Old&_was.name=Old").changes_nothing());
    }

    #[test]
    fn a_form_that_does_not_say_what_it_showed_changes_everything() {
        let form = Posted::parse(b"name=New");
        assert!(form.is_changed("name") && form.is_changed("unticked") && !form.changes_nothing());
        assert_eq!(merged("list[4]=b", "a").as_deref(), Some("b"));
    }

    #[test]
    fn a_list_keeps_what_others_added_and_removed() {
        assert_eq!(merged("list[1]=b&list[2]=c&list[3]=d&_was.list=a%0Ab%0Ac", "a\nb\nx").as_deref(), Some("b x d"));
        assert_eq!(merged("list[0]=a&_was.list=a", "x"), None);
        assert_eq!(merged("list=b%0Aa&_was.list=a%0Ab", "a\nb").as_deref(), Some("b a"));
    }
}
