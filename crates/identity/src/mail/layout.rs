//! The one shape of every mail, as text and as HTML. maud escapes whatever it is given.

use maud::{DOCTYPE, html};
use rules::Message;

use crate::settings::Settings;

pub(super) struct Content {
    pub subject: String,
    pub heading: Message,
    pub opening: Message,
    pub facts: Vec<(Message, String)>,
    pub focus: Focus,
    pub closing: Message,
}

/// What the reader came for.
pub(super) enum Focus {
    Button { label: Message, url: String },
    Code(String),
}

impl Content {
    pub fn text(&self, settings: &Settings) -> String {
        let facts: String = self.facts.iter().map(|(name, value)| format!("{name}: {value}\n")).collect();
        let focus = match &self.focus {
            Focus::Button { label, url } => format!("{label}:\n{url}"),
            Focus::Code(code) => format!("    {code}"),
        };
        let signature = format!("-- \n{}\n", settings.instance_name);
        let [heading, opening, closing] = [&self.heading, &self.opening, &self.closing].map(Message::to_string);
        let blocks = [&heading, &opening, facts.trim_end(), &focus, &closing, &signature];
        blocks.into_iter().filter(|block| !block.is_empty()).collect::<Vec<_>>().join("\n\n")
    }

    /// Tables and inline styles, which is all that mail programs agree on.
    pub fn html(&self, settings: &Settings) -> String {
        const SMALL: &str = "margin:24px 0 0;font-size:14px;color:#55625f";
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.subject) }
                }
                body style="margin:0;padding:32px 16px;background:#f4f6f5" {
                    table role="main" align="center" width="100%" cellpadding="0" cellspacing="0"
                        style="max-width:480px;table-layout:fixed;overflow-wrap:anywhere;color:#15201e;font:16px/1.5 system-ui,'Segoe UI',Arial,sans-serif" {
                        tr { td style="padding:0 4px 16px;font-size:18px;font-weight:700;color:#0d6b5e" { (settings.instance_name) } }
                        tr { td style="padding:28px;background:#ffffff;border:1px solid #dfe5e3;border-radius:14px" {
                            h1 style="margin:0 0 12px;font-size:22px;line-height:1.25" { (self.heading) }
                            p style="margin:0 0 24px" { (self.opening) }
                            @if !self.facts.is_empty() {
                                p style="margin:0 0 24px;padding:12px 16px;background:#f0f3f2;border-radius:8px;font-size:14px;line-height:1.7" {
                                    @for (name, value) in &self.facts { span style="color:#55625f" { (name) ": " } (value) br; }
                                }
                            }
                            @match &self.focus {
                                Focus::Button { label, url } => {
                                    a href=(url) style="display:inline-block;padding:11px 20px;background:#0d6b5e;border-radius:8px;color:#ffffff;font-weight:600;text-decoration:none" { (label) }
                                    p style=(SMALL) { (super::messages::copy_address()) br; span style="word-break:break-all" { (url) } }
                                }
                                Focus::Code(code) => {
                                    p style="margin:0;padding:16px;background:#f0f3f2;border-radius:8px;font:28px Consolas,monospace;letter-spacing:6px;text-align:center" { (code) }
                                }
                            }
                            p style=(SMALL) { (self.closing) }
                        } }
                    }
                }
            }
        };
        page.into_string()
    }
}
