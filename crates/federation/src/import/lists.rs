//! The user files of web servers and proxies: htpasswd, and Authelia's YAML.

use base::Refusal;
use rules::message::Arg;
use serde_json::Value;
use yaml_rust2::{Event, Yaml, YamlLoader, parser::Parser};

use super::{
    Reading, Sink,
    entry::{Entry, Field},
    json,
};

const MAX_YAML_LEVELS: usize = 16;

pub(super) fn is_htpasswd(line: &str) -> bool {
    line.split_once(':').is_some_and(|(_, hash)| !hash.is_empty() && (hash.contains('$') || !hash.contains([' ', ','])))
}

/// Each line is `name:hash`, and may go on with `:remark`.
pub(super) fn read_htpasswd(text: &str, sink: &mut Sink<'_>) -> Reading {
    for (line, text) in
        (1..).zip(text.lines().map(str::trim)).filter(|(_, text)| !text.is_empty() && !text.starts_with('#'))
    {
        let entry = text.split_once(':').map(|(name, rest)| {
            let mut entry = Entry::default();
            entry.set(Field::Username, name);
            entry.set(Field::PasswordHash, rest.split(':').next().unwrap_or_default());
            entry
        });
        sink(line, entry.ok_or_else(|| "It is not a name, a colon and a hash.".to_owned()));
    }
    Reading { format: "htpasswd", notes: Vec::new() }
}

pub(super) fn read_authelia(text: &str, sink: &mut Sink<'_>) -> Result<Reading, Refusal> {
    let invalid = |why: Arg| Refusal::malformed(base::messages::file_not_yaml(why));
    check_shape(text).map_err(invalid)?;
    let documents = YamlLoader::load_from_str(text).map_err(|why| invalid(why.to_string().into()))?;
    let users = documents.first().and_then(|document| document["users"].as_hash());
    // The parser keeps no positions, so each name is looked for below the one before it.
    let mut lines = (1..).zip(text.lines());
    for (name, fields) in users.ok_or_else(|| invalid(base::messages::yaml_without_users().into()))? {
        let name = scalar(name).unwrap_or_default();
        let is_its_line = |(_, line): &(usize, &str)| {
            line.split_once(':').is_some_and(|(key, _)| key.trim().trim_matches(['"', '\'']) == name)
        };
        let line = lines.find(is_its_line).map_or(1, |(line, _)| line);
        let pairs =
            fields.as_hash().into_iter().flatten().filter_map(|(key, value)| Some((scalar(key)?, scalar(value)?)));
        sink(line, json::plain_entry(&pairs.chain([("username".to_owned(), name.clone())]).collect::<Value>()));
    }
    let notes = vec![
        "Groups are left out. Authelia keeps authenticator apps in its database, and not in this file.".to_owned(),
    ];
    Ok(Reading { format: "Authelia", notes })
}

/// The loader copies what an alias names and recurses at each level, so a small file could take all memory.
fn check_shape(text: &str) -> Result<(), Arg> {
    let (mut parser, mut level) = (Parser::new_from_str(text), 0);
    loop {
        let (event, at) = parser.next_token().map_err(|why| why.to_string())?;
        match event {
            Event::StreamEnd => return Ok(()),
            Event::Alias(_) => return Err(base::messages::yaml_alias(at.line() as u64).into()),
            Event::SequenceStart(..) | Event::MappingStart(..) => level += 1,
            Event::SequenceEnd | Event::MappingEnd => level -= 1,
            _ => {}
        }
        if level > MAX_YAML_LEVELS {
            return Err(base::messages::yaml_too_deep(at.line() as u64).into());
        }
    }
}

fn scalar(value: &Yaml) -> Option<String> {
    match value {
        Yaml::String(text) | Yaml::Real(text) => Some(text.clone()),
        Yaml::Integer(number) => Some(number.to_string()),
        Yaml::Boolean(flag) => Some(flag.to_string()),
        _ => None,
    }
}
