//! A page's form, filled in and sent as a browser without a script does.

use super::{Reply, Visitor};

pub struct PageForm {
    visitor: Visitor,
    page: String,
    function: String,
    controls: Vec<Control>,
}

struct Control {
    name: String,
    value: String,
    /// `None` unless it is a checkbox.
    is_ticked: Option<bool>,
}

impl Visitor {
    /// Opens `page`, and takes its form for the server function `function`.
    pub async fn open_form(&self, page: &str, function: &str) -> PageForm {
        let form = PageForm { visitor: self.clone(), page: page.into(), function: function.into(), controls: vec![] };
        form.sent_by(self.get(page).await.status(200))
    }
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    Some(unescaped(tag.split_once(&format!(" {name}=\""))?.1.split_once('"')?.0))
}

fn unescaped(text: &str) -> String {
    text.replace("&quot;", "\"").replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")
}

impl PageForm {
    /// The same form, as an answer shows it again.
    #[track_caller]
    pub fn sent_by(mut self, reply: &Reply) -> Self {
        let names_it =
            |form: &&str| ["/fn/", ""].iter().any(|at| form.contains(&format!("value=\"{at}{}\"", self.function)));
        let form = reply.body.split("<form").find(names_it).unwrap_or_else(|| panic!("no such form in {reply:?}"));
        self.controls.clear();
        let mut is_first_option = false;
        for (tag, text) in form.split("</form>").next().unwrap().split('<').filter_map(|part| part.split_once('>')) {
            let (name, value) =
                (attribute(tag, "name").unwrap_or_default(), attribute(tag, "value").unwrap_or_default());
            match (tag.split(' ').next().unwrap(), attribute(tag, "type").as_deref()) {
                ("input", Some("file")) => {}
                ("input", kind) => {
                    let is_ticked = (kind == Some("checkbox")).then(|| tag.contains(" checked"));
                    self.controls.push(Control { name, value, is_ticked });
                }
                ("textarea" | "select", _) => {
                    is_first_option = true;
                    self.controls.push(Control { name, value: unescaped(text), is_ticked: None });
                }
                ("option", _) if std::mem::take(&mut is_first_option) || tag.contains(" selected") => {
                    self.controls.last_mut().unwrap().value = value;
                }
                _ => {}
            }
        }
        self
    }

    #[track_caller]
    pub fn set(mut self, name: &str, value: &str) -> Self {
        self.controls.iter_mut().find(|control| control.name == name).unwrap().value = value.to_owned();
        self
    }

    /// A lone checkbox has the value `true`.
    #[track_caller]
    pub fn tick(mut self, name: &str, value: &str, is_ticked: bool) -> Self {
        let is_it = |control: &&mut Control| control.name.split('[').next() == Some(name) && control.value == value;
        self.controls.iter_mut().find(is_it).unwrap().is_ticked = Some(is_ticked);
        self
    }

    pub async fn send(&self) -> Reply {
        self.send_with(&[]).await
    }

    /// Searches in the site picker of the field `name`, and gives the form that comes back.
    pub async fn find(self, name: &str, text: &str) -> Self {
        let form = self.set(&format!("find_{name}"), text);
        let reply = form.send_with(&[("_find", name)]).await;
        form.sent_by(reply.status(200).omits("Error: "))
    }

    async fn send_with(&self, button: &[(&str, &str)]) -> Reply {
        let sent = self.controls.iter().filter(|control| control.is_ticked != Some(false));
        let values: Vec<_> = sent.map(|control| (control.name.as_str(), control.value.replace('\n', "\r\n"))).collect();
        let mut fields: Vec<_> = values.iter().map(|(name, value)| (*name, value.as_str())).collect();
        fields.extend(button);
        match self.function.as_str() {
            "upload" => self.visitor.upload(&self.page, &fields, "application/octet-stream", &[]).await,
            _ => self.visitor.form(&self.page, &fields).await,
        }
    }

    /// Sends it, and gives the page that it leads to.
    pub async fn save(&self) -> Reply {
        let reply = self.send().await;
        self.visitor.get(reply.status(303).header("location").unwrap()).await
    }
}
