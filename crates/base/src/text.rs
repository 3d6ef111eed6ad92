//! Text files as people's programs save them, and CSV as their spreadsheets can safely open it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use rules::Message;

use crate::{Error, Refusal, Result, messages};

/// A spreadsheet runs a cell that starts with one of these, and hides a leading apostrophe.
const NEEDS_APOSTROPHE: [char; 8] = ['=', '+', '-', '@', '\t', '\r', '\'', '"'];
/// A spreadsheet that expects another separator than the comma starts a cell after each of these.
const MAY_END_A_CELL: [char; 4] = [';', '\t', '\r', '\n'];

pub struct Decoded {
    /// Without byte order marks, and with every line ending in `\n`.
    pub text: String,
    /// The legacy code page that it was taken for, if nothing said which it is.
    pub guess: Option<&'static str>,
}

/// A byte order mark wins over `label`, the name of an encoding.
pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<Decoded, Message> {
    if let Some(message) = binary_kind(bytes) {
        return Err(message);
    }
    let named = label
        .map(|label| Encoding::for_label(label.as_bytes()).ok_or(messages::unknown_encoding(format!("{label:?}"))));
    let known = Encoding::for_bom(bytes).map(|(marked, _)| marked).or(named.transpose()?).or_else(|| unmarked(bytes));
    let encoding = known.unwrap_or_else(|| {
        let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        detector.guess(None, chardetng::Utf8Detection::Deny)
    });
    let (text, has_errors) = encoding.decode_with_bom_removal(bytes);
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").replace('\u{FEFF}', "");
    let text = text.trim_end_matches(['\u{1A}', '\0']).to_owned();
    if let Some(position) = text.find(|c| c == '\0' || (has_errors && c == char::REPLACEMENT_CHARACTER)) {
        return Err(messages::not_text(line_at(&text, position) as u64, encoding.name()));
    }
    Ok(Decoded { text, guess: known.is_none().then(|| encoding.name()) })
}

fn binary_kind(bytes: &[u8]) -> Option<Message> {
    match bytes {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => Some(messages::file_is_archive()),
        [0x1F, 0x8B, ..] => Some(messages::file_is_gzip()),
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Some(messages::file_is_utf32()),
        _ => None,
    }
}

fn unmarked(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(400)];
    let is_often_zero =
        |offset| 4 * start.iter().skip(offset).step_by(2).filter(|byte| **byte == 0).count() > start.len();
    // One stray byte in UTF-8 is an error to report, and no reason to misread every other line.
    let letters = |chunk: std::str::Utf8Chunk<'_>| chunk.valid().chars().filter(|c| !c.is_ascii()).count();
    let strays = bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    match () {
        () if is_often_zero(1) => Some(UTF_16LE),
        () if is_often_zero(0) => Some(UTF_16BE),
        () => (bytes.utf8_chunks().map(letters).sum::<usize>() >= 2 * strays).then_some(UTF_8),
    }
}

/// The number of the line that a byte is on.
pub fn line_at(text: &str, position: usize) -> usize {
    1 + text.bytes().take(position).filter(|byte| *byte == b'\n').count()
}

/// With a byte order mark, without which Excel reads UTF-8 as a legacy code page.
pub fn begin_csv(out: &mut Vec<u8>, header: &[&str]) -> Result<()> {
    out.extend("\u{FEFF}".as_bytes());
    write_csv_row(out, header.iter().copied())
}

/// Appends a row in which no cell can run as a formula.
pub fn write_csv_row<'a>(out: &mut Vec<u8>, cells: impl IntoIterator<Item = &'a str>) -> Result<()> {
    let mark = |part: &str| if part.starts_with(NEEDS_APOSTROPHE) && !is_negative_number(part) { "'" } else { "" };
    let guard =
        |cell: &str| cell.split_inclusive(MAY_END_A_CELL).flat_map(|part| [mark(part), part]).collect::<String>();
    let mut writer = csv::WriterBuilder::new().buffer_capacity(256).terminator(csv::Terminator::CRLF).from_writer(out);
    writer.write_record(cells.into_iter().map(guard)).map_err(Error::internal)
}

fn is_negative_number(cell: &str) -> bool {
    cell.parse::<i64>().is_ok_and(i64::is_negative)
}

/// Undoes what [`write_csv_row`] does to a cell, and what spreadsheets do to keep one as text.
pub fn unguard(cell: &str) -> String {
    if let Some(text) = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')) {
        return text.to_owned();
    }
    let parts = cell.split_inclusive(MAY_END_A_CELL);
    parts
        .map(|part| part.strip_prefix('\'').filter(|rest| rest.starts_with(NEEDS_APOSTROPHE)).unwrap_or(part))
        .collect()
}

/// Reads JSON into a type, with an error that names the field and never quotes its value.
pub fn from_fields<T: serde::de::DeserializeOwned>(json: serde_json::Value) -> Result<T, Refusal> {
    serde_path_to_error::deserialize(json).map_err(|error| field_refusal(&error))
}

pub fn field_refusal(error: &serde_path_to_error::Error<impl std::fmt::Display>) -> Refusal {
    let (field, error) = (error.path().to_string(), error.inner().to_string());
    Refusal::malformed(match (error.strip_prefix("missing field "), error.rsplit_once(", expected ")) {
        (Some(missing), _) => rules::messages::required(missing.trim_matches('`')),
        (None, Some((_, "i32" | "i64"))) => messages::not_integer(field),
        (None, Some((_, "u8" | "u16" | "u32" | "u64" | "usize"))) => messages::not_unsigned(field),
        (None, Some((_, expected))) => messages::not_as_expected(field, expected),
        (None, None) => messages::not_valid(field, error.as_str()),
    })
}
