//! What the revoke dialog says of install commands. A stolen machine may still have the one that installed it.

use base::clock::Timestamp;
use leptos::prelude::*;
use machines::enrolments::{OpenCommand, OpenCommands};

use crate::ui::{Moment, When, counted};

const SHOWN: usize = 3;

/// Empty if the site has none.
pub fn render(OpenCommands { count, newest }: OpenCommands, now: Timestamp) -> String {
    if count == 0 {
        return String::new();
    }
    let row = |command: OpenCommand| {
        let (made, expires) = (Moment::ago(command.created_at, now), Moment::ahead(command.expires_at, now));
        let uses = counted(command.uses_left.unsigned_abs(), "use");
        view! {
            <li>
                <span>
                    {format!("Made by {}, ", command.created_by_name)}<When moment=made />
                    <span class="sub">{format!("{uses} left · Expires ")}<When moment=expires /></span>
                </span>
            </li>
        }
    };
    let (more, commands) = (count.saturating_sub(SHOWN as u64), counted(count, "open install command"));
    view! {
        <p>{format!("This site has {commands}. Whoever has one can pair a machine again.")}</p>
        <ul class="disclosures" aria-label="Open install commands">
            {newest.into_iter().take(SHOWN).map(row).collect_view()}
            {(more > 0).then(|| view! { <li>{format!("And {more} more.")}</li> })}
        </ul>
        <label class="check">
            <input type="checkbox" name="cancel_commands" value="true" />
            {format!("Also cancel {}", counted(count, "install command"))}
        </label>
    }
    .to_html()
}
