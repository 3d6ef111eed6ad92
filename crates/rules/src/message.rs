//! What a person is told, as an id with arguments, so that it can be translated.

use std::fmt;

/// Declares a catalogue: a prefix that no other has, then `name(arguments) = "English";` for each message.
///
/// Each becomes a function that gives a [`Message`], so a program links only those that it uses.
#[macro_export]
macro_rules! catalogue {
    ($prefix:ident: $($name:ident $(($($arg:ident),+))? = $english:literal;)*) => {$(
        #[doc = $english]
        pub fn $name($($($arg: impl Into<$crate::message::Arg>),+)?) -> $crate::Message {
            // Does not compile unless the placeholders are exactly the arguments, with no `:?`.
            let _ = format_args!(concat!($english) $($(, $arg = &"" as &dyn std::fmt::Display)+)?);
            let entry = &$crate::message::Entry {
                name: concat!(stringify!($prefix), "_", stringify!($name)),
                args: &[$($(stringify!($arg)),+)?],
                english: $english,
            };
            entry.with(Box::new([$($($arg.into()),+)?]))
        }
    )*};
}

/// One line of a [`catalogue!`].
#[doc(hidden)]
#[derive(Debug, PartialEq, Eq)]
pub struct Entry {
    pub name: &'static str,
    pub args: &'static [&'static str],
    pub english: &'static str,
}

impl Entry {
    pub fn with(&'static self, values: Box<[Arg]>) -> Message {
        Message { entry: self, values }
    }
}

/// Displays in English.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    entry: &'static Entry,
    values: Box<[Arg]>,
}

impl Message {
    /// Such as `refusal-no-such-site`. Translations are filed under it, so it must not change.
    pub fn id(&self) -> String {
        self.entry.name.replace('_', "-")
    }

    pub fn args(&self) -> impl Iterator<Item = (&'static str, &Arg)> {
        self.entry.args.iter().copied().zip(&self.values)
    }

    /// The input that it is about, which is its argument `field`.
    pub fn field(&self) -> Option<&str> {
        self.args().find_map(|arg| if let ("field", Arg::Text(field)) = arg { Some(field.as_str()) } else { None })
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for part in self.entry.english.split('{') {
            let (placeholder, text) = part.split_once('}').unwrap_or(("", part));
            match self.args().find(|(name, _)| *name == placeholder) {
                Some((_, Arg::Text(text))) => f.write_str(text)?,
                Some((_, Arg::Number(number))) => write!(f, "{number}")?,
                Some((_, Arg::Message(message))) => message.fmt(f)?,
                None => {}
            }
            f.write_str(text)?;
        }
        Ok(())
    }
}

impl std::error::Error for Message {}

/// A number stays one, since plurals depend on it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Arg {
    Text(String),
    Number(u64),
    Message(Message),
}

macro_rules! args {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Arg {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
args!(&str => Text, String => Text, u64 => Number, Message => Message);

#[cfg(test)]
mod tests {
    catalogue! { test:
        a_name = "A name";
        too_long(field, what, max) = "{what} in `{field}` is over {max}.";
    }

    #[test]
    fn a_message_has_an_id_and_shows_its_arguments_as_they_are() {
        let message = too_long("{max}", a_name(), 5);
        assert_eq!(message.to_string(), "A name in `{max}` is over 5.");
        assert_eq!((message.id().as_str(), message.field(), a_name().field()), ("test-too-long", Some("{max}"), None));
    }
}
