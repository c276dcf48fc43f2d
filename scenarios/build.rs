//! Turns the rule catalogue into the enum `Rule`, so that a wrong id does not compile.

use std::error::Error;
use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    section: String,
    binds: String,
    framing: Option<String>,
    rule: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    id: String,
    level: String,
    function: Option<u8>,
    aspect: Option<String>,
    role: Option<String>,
    symptom_of: Option<String>,
    gap: Option<String>,
    source: String,
    text: String,
    manual: Option<String>,
}

/// The name of a variant, from words such as `MUST` or `byte-count`.
fn variant(words: &str) -> String {
    let capitalised = |word: &str| word[..1].to_uppercase() + &word[1..].to_lowercase();
    words.split('-').filter(|word| !word.is_empty()).map(capitalised).collect()
}

/// The code of an optional variant of the enum `name`.
fn optional(name: &str, words: Option<&str>) -> String {
    words.map_or("None".to_owned(), |words| format!("Some({name}::{})", variant(words)))
}

fn main() -> Result<(), Box<dyn Error>> {
    // `include_dir!` cannot tell cargo about the files that it embeds either.
    for folder in ["profiles", "rules", "suites"] {
        println!("cargo::rerun-if-changed={folder}");
    }
    let mut files = fs::read_dir("rules")?.map(|file| Ok(file?.path())).collect::<Result<Vec<_>, std::io::Error>>()?;
    files.sort();
    let mut code = String::from("catalogue! {\n");
    for file in files {
        let Section { section, binds, framing, rule } =
            toml::from_str(&fs::read_to_string(&file)?).map_err(|error| format!("{}: {error}", file.display()))?;
        let framing = optional("Framing", framing.as_deref());
        for Entry { id, level, function, aspect, role, symptom_of, gap, source, text, manual } in rule {
            let (name, level, binds) = (id.replace('-', "_"), variant(&level), variant(&binds));
            let [aspect, role, gap] = [("Aspect", aspect), ("Role", role), ("Gap", gap)]
                .map(|(name, words)| optional(name, words.as_deref()));
            let symptom_of = symptom_of.map_or("None".to_owned(), |id| format!("Some(Rule::{})", id.replace('-', "_")));
            let family = function.map_or(id.clone(), |code| id.replace(&format!("-FC{code:02}"), ""));
            writeln!(
                code,
                "#[doc = {text:?}] {name} => Entry {{ id: {id:?}, family: {family:?}, level: Level::{level}, binds: Party::{binds}, \
                 function: {function:?}, aspect: {aspect}, framing: {framing}, role: {role}, symptom_of: {symptom_of}, gap: {gap}, \
                 section: {section:?}, source: {source:?}, text: {text:?}, manual: {manual:?} }},"
            )?;
        }
    }
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("rules.rs"), code + "}\n")?)
}
