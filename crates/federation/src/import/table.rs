//! CSV, with whatever a spreadsheet has done to it.

use base::{Refusal, text};
use csv::StringRecord;

use super::{
    Reading, Sink,
    entry::{Entry, Field},
    supabase::{self, FORMAT, NOTE},
    vendors::Firebase,
};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// A title and remarks may stand above the header.
const MAX_ROWS_ABOVE_HEADER: usize = 20;

struct Header {
    delimiter: u8,
    line: usize,
    cells: StringRecord,
    /// Each field's column.
    columns: Vec<(Field, usize)>,
}

/// Gives `None` if the text has no header, and is not Firebase's, which never has one.
pub(super) fn read(text: &str, firebase: &Firebase, sink: &mut Sink<'_>) -> Option<Result<Reading, Refusal>> {
    let headers = DELIMITERS.into_iter().flat_map(|delimiter| {
        rows(text, delimiter)
            .take(MAX_ROWS_ABOVE_HEADER)
            .filter_map(move |(line, cells)| Header::of(delimiter, line, cells))
    });
    if let Some(header) = headers.min_by_key(|header| (usize::MAX - header.columns.len(), header.line)) {
        return Some(header.read_rows(text, sink));
    }
    rows(text, b',').next().filter(|(_, first)| Firebase::is_row(first))?;
    rows(text, b',').for_each(|(line, cells)| sink(line, firebase.entry_of_row(&cells)));
    Some(Ok(Reading { format: "Firebase CSV", notes: Vec::new() }))
}

/// Those that are not empty, each with its line.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, StringRecord)> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let numbered = move |cells: StringRecord| {
        let (line, start) = cells.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        // The position is from before any empty lines that were skipped.
        (line + text.bytes().skip(start).take_while(|byte| *byte == b'\n').count(), cells)
    };
    let records = builder.from_reader(text.as_bytes()).into_records().flatten();
    records.filter(|cells| cells.iter().any(|cell| !cell.is_empty())).map(numbered)
}

impl Header {
    fn of(delimiter: u8, line: usize, cells: StringRecord) -> Option<Self> {
        let mut named: Vec<_> =
            cells.iter().enumerate().filter_map(|(column, cell)| Some((Field::named(cell)?, column))).collect();
        named.sort();
        let mut columns: Vec<_> = named.into_iter().map(|((field, _), column)| (field, column)).collect();
        columns.dedup_by_key(|(field, _)| *field);
        // A cell with an address in it is a user's, even if their name is "mail".
        let is_header = columns.first()?.0 <= Field::Username && !cells.iter().any(|cell| cell.contains('@'));
        is_header.then_some(Self { delimiter, line, cells, columns })
    }

    fn read_rows(&self, text: &str, sink: &mut Sink<'_>) -> Result<Reading, Refusal> {
        let is_used = |column: &usize| self.columns.iter().any(|(_, used)| used == column);
        let unused = self.cells.iter().enumerate().filter(|(column, name)| !is_used(column) && !name.is_empty());
        let unused: Vec<&str> = unused.map(|(_, name)| name).collect();
        let is_twin = |name: &&&str| {
            self.columns.iter().any(|(_, column)| Field::named(&self.cells[*column]) == Field::named(name))
        };
        if let Some(name) = unused.iter().find(is_twin) {
            return Err(Refusal::malformed(base::messages::column_twice(self.line as u64, format!("{name:?}"))));
        }
        let mut is_supabase = false;
        for (line, cells) in
            rows(text, self.delimiter).filter(|(line, cells)| *line > self.line && *cells != self.cells)
        {
            if !cells[0].starts_with('#') || cells[0].contains('@') || cells.len() == self.cells.len() {
                let mut entry = self.entry(&cells);
                if let Ok(entry) = &mut entry
                    && supabase::recognises(self.cells.iter(), entry)
                {
                    supabase::complete(entry);
                    is_supabase = true;
                }
                sink(line, entry);
            }
        }
        if is_supabase {
            return Ok(Reading { format: FORMAT, notes: vec![NOTE.to_owned()] });
        }
        let notes = (!unused.is_empty()).then(|| format!("These columns are left out: {}.", unused.join(", ")));
        Ok(Reading { format: "CSV", notes: notes.into_iter().collect() })
    }

    fn entry(&self, cells: &StringRecord) -> Result<Entry, String> {
        if cells.iter().skip(self.cells.len()).any(|cell| !cell.is_empty()) {
            let delimiter = char::from(self.delimiter);
            return Err(format!(
                "It has more cells than the header. Put quotes around a value that has {delimiter:?} in it."
            ));
        }
        // Or an unclosed quote in a column that is left out would swallow the users below it.
        if cells.iter().any(|cell| {
            cell.lines().skip(1).any(|line| line.contains('@') && line.contains(char::from(self.delimiter)))
        }) {
            return Err("A quote is not closed, so the lines below run into this one.".to_owned());
        }
        // Auth0 starts every text with an apostrophe.
        let is_marked = cells.get(self.columns[0].1).is_some_and(|name| name.starts_with('\''));
        let mut entry = Entry::default();
        for (field, column) in &self.columns {
            let cell = cells.get(*column).unwrap_or_default();
            // With a space before its opening quote, a value keeps its quotes.
            let cell = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell);
            entry.set(*field, cell.strip_prefix('\'').filter(|_| is_marked).unwrap_or(&text::unguard(cell)));
        }
        Ok(entry)
    }
}
