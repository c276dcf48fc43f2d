//! What a case must satisfy before any of it is worked out.

use std::ops::Range;

use mbspec_wire::Framing;

use super::file::{CaseDecl, Values, in_order};
use super::scope::NAMES;
use super::step;
use crate::error::Problem;

const MAX_VARIABLES: usize = 8;

pub(super) fn check(decl: &CaseDecl, span: &Range<usize>) -> Result<(), Problem> {
    let id = decl.id.get_ref();
    if id.is_empty() || id.contains(|c: char| c.is_whitespace() || c.is_control() || "*?".contains(c)) {
        let problem = Problem::new(decl.id.span(), "an id is a name without spaces, `*` or `?`");
        return Err(problem.help("as in read-four-sensors"));
    }
    if let Some(load) = &decl.load {
        load.get_ref().check().map_err(|message| Problem::new(load.span(), message))?;
    }
    let has_only_steps = decl.procedure.is_none() && decl.load.is_none();
    if decl.step.is_empty() && has_only_steps {
        return Err(Problem::new(span.clone(), "the case has no step").help("add a [[case.step]] below it"));
    }
    if has_only_steps && decl.step.iter().all(|step| step.get_ref().send.is_none()) {
        let problem = Problem::new(span.clone(), "the case sends nothing, so it could not fail");
        return Err(problem.help("add a step with `send`"));
    }
    if let (Some(otherwise), None) = (&decl.otherwise, &decl.when) {
        return Err(Problem::new(otherwise.span(), "`otherwise` explains a `when`, and the case has none"));
    }
    check_variables(decl, span)?;
    check_links(decl, span)
}

fn check_variables(decl: &CaseDecl, span: &Range<usize>) -> Result<(), Problem> {
    let variables: Vec<_> = in_order(&decl.matrix).chain(in_order(&decl.sweep)).collect();
    if variables.len() > MAX_VARIABLES {
        let message = format!("a case has at most {MAX_VARIABLES} matrix and sweep variables");
        return Err(Problem::new(span.clone(), message));
    }
    for (index, (name, values)) in variables.iter().enumerate() {
        let problem = |message: String| Problem::new(values.span(), message);
        let is_earlier = |word: &str| variables[..index].iter().any(|(name, _)| *name == word);
        let is_swept = index >= decl.matrix.len();
        let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if !is_word || name.chars().next().is_none_or(|c| c.is_ascii_digit()) {
            let help = "use letters, digits and `_`, and begin with a letter";
            return Err(problem(format!("no expression can name `{name}`")).help(help));
        }
        if is_earlier(name) || *name == "function" && decl.function.is_some() {
            return Err(problem(format!("`{name}` is given twice")));
        }
        if is_swept && *name == "function" {
            return Err(problem("a case tests one function".into()).help("use matrix.function"));
        }
        if is_swept
            && let Some(title) = decl.title.as_ref().filter(|title| title.get_ref().contains(&format!("{{{name}}}")))
        {
            let problem =
                Problem::new(title.span(), format!("`{name}` changes within the case, so no title can show it"));
            return Err(problem.help(format!("use matrix.{name}")));
        }
        let is_matrix_range = !is_swept && matches!(values.get_ref(), Values::Range(_));
        for word in values.get_ref().expressions().into_iter().flat_map(|expr| expr.names()) {
            // Such a range would give other ids for each device.
            if is_matrix_range && NAMES.contains(&word) && !is_earlier(word) {
                let help = "list the values, or use `sweep`";
                return Err(problem(format!("a matrix range must not depend on `{word}`")).help(help));
            }
            if !NAMES.contains(&word) && variables[index..].iter().any(|(name, _)| *name == word) && !is_earlier(word) {
                let help = "the matrix comes before the sweep, and each goes in alphabetical order: rename one";
                return Err(problem(format!("`{word}` has no value yet when `{name}` is worked out")).help(help));
            }
        }
    }
    Ok(())
}

fn check_links(decl: &CaseDecl, span: &Range<usize>) -> Result<(), Problem> {
    let links = links(decl);
    let message = match decl.links.iter().flatten().find(|named| !links.contains(named)) {
        Some(named) => format!("`links` names {named}, which does not suit all the steps of this case"),
        None if links.is_empty() => "no link suits all the steps of this case".to_owned(),
        None => return Ok(()),
    };
    let help = "a printed frame, a checksum or an MBAP field ties a step to its framing; send.pdu suits every link";
    Err(Problem::new(span.clone(), message).help(help))
}

/// The framings that the case runs on. A printed frame ties it to its own, unless it is an example that may be relaxed.
pub(super) fn links(decl: &CaseDecl) -> Vec<Framing> {
    let mut links = decl.links.clone().unwrap_or(Framing::ALL.to_vec());
    for step in decl.step.iter().chain(&decl.cleanup) {
        links.retain(|framing| step::suits(step.get_ref(), *framing, decl.given.is_some()));
    }
    links.retain(|framing| decl.load.as_ref().is_none_or(|load| load.get_ref().suits(*framing)));
    links
}
