use std::fmt::Display;

/// `1 case`, `2 cases`. The count may be formatted already, as in `2,000`.
pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}
