use std::io::Read;

use engine::{Engine, instance, warnings};
use identity::{
    recovery,
    users::{self, NewUser},
};
use rules::roles::Role;
use store::{Operator, orgs::DEFAULT_ORG};

use super::Failed;
use crate::settings::Options;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a verified user to the default organization
    Add {
        email: String,
        #[arg(long)]
        username: Option<String>,
        /// owner, admin or member
        #[arg(long, default_value = "member", value_parser = str::parse::<Role>)]
        role: Role,
        /// A site on which a member may pair machines; can be repeated
        #[arg(long = "site", value_name = "ID")]
        sites: Vec<String>,
        /// Read the password from standard input
        #[arg(long, required = true)]
        password_stdin: bool,
        /// Print the user as JSON
        #[arg(long)]
        json: bool,
    },
    /// List every user
    List {
        /// Print a JSON array
        #[arg(long)]
        json: bool,
    },
    /// End a user's sessions, and refuse their sign-ins and API keys
    Disable {
        /// An email or a username
        name: String,
    },
    /// Let a disabled user sign in again
    Enable {
        /// An email or a username
        name: String,
    },
    /// Print a one-time link that sets a new way to sign in, and lift the user's locks
    Recover {
        /// An email or a username
        name: String,
        /// First remove the user's password, passkeys, codes, sessions, trusted devices, links and API keys
        #[arg(long)]
        reset: bool,
    },
}

pub async fn run(command: Command, options: &Options) -> Result<(), Failed> {
    super::with_engine(options, async |engine| apply(command, options, engine).await).await
}

async fn apply(command: Command, options: &Options, engine: &Engine) -> Result<(), Failed> {
    match command {
        Command::Add { email, username, role, sites, password_stdin: _, json } => {
            let password = read_password()?;
            let new = NewUser {
                email: &email,
                username: username.as_deref(),
                role,
                sites: &sites,
                password: Some(&password),
            };
            let user = users::add(engine, &Operator, DEFAULT_ORG, new).await?;
            if json {
                let fields =
                    serde_json::json!({ "id": user.id, "email": user.email, "username": user.username, "role": role });
                say!("{fields}");
            } else {
                say!("Added {} as {}.", user.email.unwrap_or_default(), role.as_str());
            }
            warnings::warn_of_no_owner(engine).await?.iter().for_each(|warning| eprintln!("note: {warning}"));
        }
        Command::List { json } => list(engine, json).await?,
        Command::Disable { name } => {
            say!("Disabled {}.", users::set_disabled(engine, &Operator, &name, true).await?.sign_in_name())
        }
        Command::Enable { name } => {
            say!("Enabled {}.", users::set_disabled(engine, &Operator, &name, false).await?.sign_in_name())
        }
        Command::Recover { name, reset } => {
            let link = recovery::issue_recovery_link(engine, &Operator, &name, reset).await?;
            // A shell rarely has the server's environment.
            let last_served =
                if options.public_url()?.is_none() { instance::last_served_url(engine).await? } else { None };
            say!("{}", last_served.as_ref().unwrap_or(&engine.settings.public_url).join(link.path.expose()));
            eprintln!("The link works once, within an hour.");
            if link.needs_second_factor {
                eprintln!("It asks for a code from the authenticator app. If that is lost too, add --reset.");
            }
        }
    }
    Ok(())
}

async fn list(engine: &Engine, is_json: bool) -> Result<(), Failed> {
    let row = |[email, username, role, status, name]: [&str; 5]| {
        format!("{email:<32} {username:<16} {role:<6} {status:<8} {name}").trim_end().to_owned() + "\n"
    };
    let mut text = if is_json { "[".to_owned() } else { row(["EMAIL", "USERNAME", "ROLE", "STATUS", "NAME"]) };
    let (mut cursor, mut separator) = (None, "\n");
    loop {
        let page = users::list_all(engine, &Operator, &base::paging::ListQuery::new(None, 1000, cursor)).await?;
        for identity::users::Account { id, email, username, display_name, role, is_disabled, .. } in page.items {
            if is_json {
                let user = serde_json::json!({
                    "id": id, "email": email, "username": username, "display_name": display_name, "role": role, "disabled": is_disabled,
                });
                text += &format!("{}{user}", std::mem::replace(&mut separator, ",\n"));
            } else {
                let [email, username, name] =
                    [&email, &username, &display_name].map(|text| text.as_deref().unwrap_or("-"));
                text += &row([email, username, role.as_str(), if is_disabled { "disabled" } else { "active" }, name]);
            }
        }
        cursor = page.next_cursor;
        if cursor.is_none() && is_json {
            text += "\n]\n";
        }
        if !super::print(std::mem::take(&mut text))? || cursor.is_none() {
            return Ok(());
        }
    }
}

/// Drops one line ending and nothing else: spaces can be part of a password.
fn read_password() -> Result<String, Failed> {
    let mut bytes = Vec::new();
    std::io::stdin().take(2 * rules::passwords::MAX_BYTES as u64).read_to_end(&mut bytes)?;
    let text = String::from_utf8(bytes).map_err(|_| "the password on standard input is not UTF-8 text")?;
    let text = text.strip_prefix('\u{FEFF}').unwrap_or(&text);
    let password = text.strip_suffix('\n').map_or(text, |line| line.strip_suffix('\r').unwrap_or(line));
    if password.contains(['\n', '\r']) {
        return Err("standard input has more than one line, and no sign-in form can take such a password".into());
    }
    Ok(password.to_owned())
}
