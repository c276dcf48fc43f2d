use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::Source;

/// A file that cannot be used. It shows as the file, line and column, the offending text, and what to do.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{rendered}")]
pub struct FileError {
    rendered: String,
}

/// A fault at a place in a file that is not named yet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Problem {
    span: Range<usize>,
    message: String,
    help: Option<String>,
}

impl Problem {
    pub(crate) fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), help: None }
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub(crate) fn or_help(self, help: &str) -> Self {
        if self.help.is_some() { self } else { self.help(help) }
    }

    /// A word that is not one of `valid`.
    pub(crate) fn unknown(span: Range<usize>, kind: &str, word: &str, valid: &[&str]) -> Self {
        const LONGEST_LIST: usize = 32;
        let problem = Self::new(span, format!("unknown {kind} `{word}`"));
        match nearest(word, valid.iter().copied()) {
            Some(nearest) => problem.help(format!("did you mean `{nearest}`?")),
            None if valid.is_empty() => problem,
            None if valid.len() > LONGEST_LIST && kind == "rule" => problem.help("see `mbspec list rules`"),
            None if valid.len() > LONGEST_LIST => problem,
            None => problem.help(format!("use one of: {}", valid.join(", "))),
        }
    }

    pub(crate) fn from_toml(error: &toml::de::Error) -> Self {
        let span = error.span().unwrap_or_default();
        let message = error.message().trim_end();
        // serde quotes the word that it met and then each one that it would take.
        let mut quoted = message.split('`').skip(1).step_by(2);
        match (message.split_once(" `"), quoted.next()) {
            (Some(("unknown field", _)), Some(word)) => Self::unknown(span, "key", word, &quoted.collect::<Vec<_>>()),
            (Some(("unknown variant", _)), Some(word)) => {
                Self::unknown(span, "word", word, &quoted.collect::<Vec<_>>())
            }
            (Some(("missing field", _)), Some(key)) => Self::new(span, format!("the key `{key}` is missing")),
            _ => Self::new(span, in_users_words(message)),
        }
    }

    pub(crate) fn in_file(self, source: &Source) -> FileError {
        let text = source.text();
        let span =
            text.floor_char_boundary(self.span.start)..text.floor_char_boundary(self.span.end.max(self.span.start));
        let snippet = Snippet::source(text).path(source.name()).annotation(AnnotationKind::Primary.span(span));
        let help = self.help.as_deref().map(|help| Level::HELP.message(without_controls(help)));
        let report = [Level::ERROR.primary_title(without_controls(&self.message)).element(snippet).elements(help)];
        // The renderer makes only the controls of ASCII visible.
        let rendered = Renderer::plain().render(&report).replace(|c: char| c.is_control() && c != '\n', "\u{FFFD}");
        FileError { rendered: rendered.strip_prefix("error: ").unwrap_or(&rendered).to_owned() }
    }
}

impl FileError {
    /// A fault of the file as a whole.
    pub fn about(name: &str, message: impl std::fmt::Display) -> Self {
        Self { rendered: without_controls(&format!("{name}: {message}")) }
    }
}

fn without_controls(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

fn in_users_words(message: &str) -> String {
    [
        ("expected u8", "expected a whole number from 0 to 255"),
        ("expected u16", "expected a whole number from 0 to 65535"),
        ("expected u32", "expected a whole number from 0 up"),
        ("expected a nonzero u16", "expected a whole number from 1 to 65535"),
        ("expected a nonzero u32", "expected a whole number from 1 up"),
        ("expected i32", "expected a whole number"),
        ("expected f64", "expected a number"),
        ("expected a sequence", "expected a list: [..] for values, [[..]] for tables"),
        ("type: map", "type: table"),
        ("cannot recurse further; max recursion depth met", "the file is nested deeper than the limit of 80 levels"),
    ]
    .iter()
    .fold(message.to_owned(), |message, (rust, plain)| message.replace(rust, plain))
}

/// The valid word that `word` is most likely a slip for.
pub fn nearest<'a>(word: &str, valid: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_WORD: usize = 100;
    const LEAST_LIKENESS: f64 = 0.75;
    let word: String = word.chars().take(LONGEST_WORD).flat_map(char::to_lowercase).collect();
    let likeness = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let likeness = strsim::jaro(&word, &candidate).max(strsim::normalized_damerau_levenshtein(&word, &candidate));
        // FC3 is a slip for FC03, not for FC43.
        if candidate.replacen("fc0", "fc", 1) == word {
            1.0
        } else if word.len() > 2 && strsim::osa_distance(&word, &candidate) == 1 {
            likeness.max(LEAST_LIKENESS)
        } else {
            likeness
        }
    };
    let scored = valid.into_iter().map(|candidate| (likeness(candidate), candidate));
    scored.filter(|(score, _)| *score >= LEAST_LIKENESS).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, word)| word)
}

/// The end of a sentence about a word that is not one of `valid`.
pub fn suggestion<'a>(word: &str, valid: impl IntoIterator<Item = &'a str> + Clone) -> String {
    match nearest(word, valid.clone()) {
        Some(nearest) => format!("Did you mean `{nearest}`?"),
        None => format!("Use one of: {}.", valid.into_iter().collect::<Vec<_>>().join(", ")),
    }
}
