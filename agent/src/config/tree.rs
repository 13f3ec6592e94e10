//! The file and the environment as one tree, each value with the place that it came from.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// More faults than this are counted but not spelled out.
const MAX_LISTED: usize = 100;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Line(usize),
    Variable(String),
    Flag(&'static str),
}

impl Place {
    /// The higher one overrides the lower.
    pub fn rank(&self) -> u8 {
        match self {
            Place::Line(_) => 0,
            Place::Variable(_) => 1,
            Place::Flag(_) => 2,
        }
    }
}

#[derive(Debug)]
pub struct Node {
    pub place: Place,
    pub value: Value,
}

#[derive(Debug)]
pub enum Value {
    Text(String),
    /// A number or a date as it was written. Only its key says what it may mean.
    Bare(String),
    Boolean(bool),
    List(Vec<Node>),
    /// In the order of the file.
    Table(Vec<(String, Node)>),
}

/// What is being read, and what has been found wrong with it.
pub struct Report {
    origin: String,
    /// Relative paths start here.
    pub directory: PathBuf,
    faults: RefCell<Vec<(Place, String)>>,
    unlisted: Cell<usize>,
    warnings: RefCell<Vec<(Place, String)>>,
}

impl Report {
    pub fn new(origin: &str, directory: PathBuf) -> Report {
        let (faults, unlisted, warnings) = Default::default();
        Report { origin: origin.into(), directory, faults, unlisted, warnings }
    }

    /// Takes a closure because finding the nearest word is too slow to do for a whole file of nonsense.
    pub fn fault(&self, place: &Place, message: impl FnOnce() -> String) {
        if self.faults.borrow().len() < MAX_LISTED {
            let fault = (place.clone(), message());
            self.faults.borrow_mut().push(fault);
        } else {
            self.unlisted.update(|count| count + 1);
        }
    }

    pub fn warn(&self, place: &Place, message: String) {
        let mut warnings = self.warnings.borrow_mut();
        if warnings.len() < MAX_LISTED {
            warnings.push((place.clone(), message));
        }
    }

    /// The warnings, or else every fault.
    pub fn verdict(&self) -> Result<Vec<String>, String> {
        let mut faults = self.lines(self.faults.take());
        if self.unlisted.get() > 0 {
            faults.push(format!("{}: and {} more faults", self.origin, self.unlisted.get()));
        }
        if faults.is_empty() { Ok(self.lines(self.warnings.take())) } else { Err(faults.join("\n")) }
    }

    fn lines(&self, mut remarks: Vec<(Place, String)>) -> Vec<String> {
        remarks.sort_by(|a, b| a.0.cmp(&b.0));
        let line = |(place, message)| match place {
            Place::Line(line) => format!("{}:{line}: {message}", self.origin),
            Place::Variable(name) => format!("${name}: {message}"),
            Place::Flag(flag) => format!("{flag}: {message}"),
        };
        remarks.into_iter().map(line).map(|line| line.replace(char::is_control, " ")).collect()
    }
}

/// The error is `ORIGIN:LINE: …`, and never quotes the line, which may hold a password.
pub fn parse(text: &str, origin: &str) -> Result<Node, String> {
    parse_strictly(text, origin).or_else(|_| parse_strictly(&with_plain_spaces(text), origin))
}

/// Text copied from a web page has no-break spaces. Before a line's first quote they can only be spaces.
fn with_plain_spaces(text: &str) -> String {
    let mend = |line: &str| {
        let (syntax, rest) = line.split_at(line.find(['"', '\'']).unwrap_or(line.len()));
        syntax.replace('\u{A0}', " ") + rest
    };
    text.split_inclusive('\n').map(mend).collect()
}

fn parse_strictly(text: &str, origin: &str) -> Result<Node, String> {
    let source = Source { text, line_ends: text.match_indices('\n').map(|(offset, _)| offset).collect() };
    match DeTable::parse(text) {
        Ok(table) => Ok(Node { place: Place::Line(1), value: source.table(table.into_inner()) }),
        Err(error) => {
            let number = source.line(error.span().map_or(0, |span| span.start));
            let cure = cure(text.lines().nth(number - 1).unwrap_or(""), error.message());
            Err(format!(
                "{origin}:{number}: this is not valid TOML: {}.{cure}",
                error.message().replace('\n', " ")
            ))
        }
    }
}

fn cure(line: &str, message: &str) -> &'static str {
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let is_header = line.trim_start().starts_with('[');
    let cures = [
        (line.contains(['“', '”', '„', '‘', '’']), " Use straight quotes (\"), not typographic ones."),
        (
            line.contains(['\u{A0}', '\u{200B}', '\u{202F}', '\u{FEFF}']),
            " The line has an invisible character, such as a no-break space: type it again.",
        ),
        (line.starts_with("```"), " Remove the lines of backticks that were copied with the example."),
        (message.contains("duplicate"), " Each key and each [table] may stand only once."),
        (
            is_header && line.contains(']'),
            " A name with spaces or accents needs quotes: [devices.\"Dach Süd\"].",
        ),
        (value.contains('\\'), " Put text that has a backslash in single quotes."),
        (line.trim_start().starts_with([';', '/']), " A comment begins with #."),
        (!is_header && !line.contains('=') && line.contains(':'), " Write key = \"value\", not key: value."),
        (
            value.starts_with(|first: char| !"\"'[{".contains(first)),
            " Put the value in quotes, unless it is true, false or a number such as 1.5.",
        ),
    ];
    cures.iter().find(|(applies, _)| *applies).map_or("", |(_, cure)| cure)
}

struct Source<'a> {
    text: &'a str,
    line_ends: Vec<usize>,
}

impl Source<'_> {
    fn line(&self, offset: usize) -> usize {
        self.line_ends.partition_point(|end| *end < offset) + 1
    }

    fn table(&self, table: DeTable) -> Value {
        let mut entries: Vec<_> = table.into_iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let entry = |(key, value): (Spanned<std::borrow::Cow<str>>, _)| {
            let node = self.node(key.span().start, value);
            (key.into_inner().into_owned(), node)
        };
        Value::Table(entries.into_iter().map(entry).collect())
    }

    fn node(&self, offset: usize, value: Spanned<DeValue>) -> Node {
        let span = value.span();
        let value = match value.into_inner() {
            DeValue::String(text) => Value::Text(text.into_owned()),
            DeValue::Boolean(on) => Value::Boolean(on),
            DeValue::Array(items) => {
                Value::List(items.into_iter().map(|item| self.node(item.span().start, item)).collect())
            }
            DeValue::Table(table) => self.table(table),
            _ => Value::Bare(self.text.get(span).unwrap_or_default().into()),
        };
        Node { place: Place::Line(self.line(offset)), value }
    }
}
