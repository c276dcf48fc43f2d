//! Command lines for the system's shell: `sh`, or cmd.exe on Windows.

use std::path::Path;
use std::process::Command;

/// A command line of the user's in the system's shell.
#[cfg(unix)]
pub(crate) fn shell(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", line]);
    command
}

/// A command line of the user's in the system's shell.
#[cfg(windows)]
pub(crate) fn shell(line: &str) -> Command {
    use std::os::windows::process::CommandExt;
    let mut command = Command::new("cmd");
    // cmd.exe does not understand the escapes that `arg` would add. With /S it drops the outer quotes and no others.
    command.raw_arg(format!("/D /S /C \"{line}\""));
    command
}

/// The shell command that runs `line` in `folder`.
pub fn in_folder(folder: &Path, line: &str) -> String {
    // A relative name could be taken for an option, or be looked up in CDPATH.
    let folder = quote(&Path::new(".").join(folder).display().to_string());
    match cfg!(windows) {
        true => format!("cd /d {folder} & (if errorlevel 1 exit 1) & {line}"),
        false => format!("cd {folder} || exit; {line}"),
    }
}

/// The line that the system's shell turns into just these words.
pub fn command_line<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    words.into_iter().map(quote).collect::<Vec<_>>().join(" ")
}

fn quote(word: &str) -> String {
    match cfg!(windows) {
        true => quote_for_cmd(word),
        false => shlex::Quoter::new().allow_nul(true).quote(word).unwrap_or_default().into_owned(),
    }
}

/// The word passes cmd.exe, and then the program's own splitting of its command line.
fn quote_for_cmd(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || r"-_.:/\+".contains(c)) {
        return word.to_owned();
    }
    let (mut quoted, mut backslashes) = (String::from('"'), 0);
    for character in word.chars() {
        // Backslashes count half if a quote follows them.
        if matches!(character, '"' | '%') {
            quoted += &r"\".repeat(backslashes);
        }
        match character {
            // With \" cmd.exe would take the rest for unquoted.
            '"' => quoted += r#""""#,
            // Variables are replaced between quotes too, but none has a quote in its name.
            '%' => quoted += r#""%""#,
            // Nothing quotes the end of a line, and what follows it would run as a command.
            '\r' | '\n' => quoted.push(' '),
            _ => quoted.push(character),
        }
        backslashes = if character == '\\' { backslashes + 1 } else { 0 };
    }
    quoted + &r"\".repeat(backslashes) + "\""
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    /// `ci/windows` has cmd.exe run such words.
    #[rstest]
    #[case(r"C:\bench\device.toml", r"C:\bench\device.toml")]
    #[case("", r#""""#)]
    #[case("rtu:COM3?baud=9600&format=8E1", r#""rtu:COM3?baud=9600&format=8E1""#)]
    #[case(r"C:\my bench\", r#""C:\my bench\\""#)]
    #[case(r#"say "a&b" \"c"#, r#""say ""a&b"" \\""c""#)]
    #[case(r"\%PATH%", r#""\\"%"PATH"%"""#)]
    #[case("a\r\ndel b", r#""a  del b""#)]
    fn a_word_stays_one_word_in_cmd(#[case] word: &str, #[case] quoted: &str) {
        assert_eq!(quote_for_cmd(word), quoted);
    }
}
