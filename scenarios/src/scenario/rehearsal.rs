//! A dry run of a case with stand-in values, so that a slip shows even where the device, the link or `when` skips it.

use std::cell::Cell;
use std::collections::BTreeMap;

use mbspec_wire::{Table, function};

use super::file::{CaseDecl, StepDecl, in_order};
use super::scope::{Scope, Stop};
use super::{given, request, step};
use crate::Source;
use crate::error::Problem;
use crate::syntax::Spanned;

/// `points` are those of the matrix.
pub(super) fn check(decl: &CaseDecl, points: &[Scope<'_>], source: &Source) -> Result<(), Problem> {
    let used = Cell::new(0);
    let mut by_function = BTreeMap::new();
    for point in points {
        by_function.entry(point.function).or_insert(point);
    }
    let scopes: Vec<_> =
        by_function.into_values().map(|point| Scope { rehearsal: Some(&used), ..point.clone() }).collect();

    let mut rounds = Vec::new();
    for scope in &scopes {
        let round = first_round(decl, scope)?;
        decl.function.iter().try_for_each(|function| scope.check_names(function.get_ref(), &function.span()))?;
        decl.when.iter().try_for_each(|when| round.check_names(when.get_ref(), &when.span()))?;
        decl.given.iter().try_for_each(|decl| problem_in(given::build(decl, scope)))?;
        rounds.push(round);
    }
    for (steps, scopes) in [(&decl.step, &rounds), (&decl.cleanup, &scopes)] {
        for step in steps {
            check_keys(step, decl, scopes)?;
            scopes.iter().try_for_each(|scope| problem_in(step::build(step, scope, source)))?;
        }
    }
    for (index, (name, values)) in in_order(&decl.matrix).enumerate() {
        if name != "function" && used.get() & 1 << index == 0 {
            let problem = Problem::new(values.span(), format!("nothing uses `{name}`, so its cases are all the same"));
            return Err(problem.help(format!("use it in a step, as \"{name}\" in a field or {{{name}}} among bytes")));
        }
    }
    Ok(())
}

fn problem_in<T>(result: Result<T, Stop>) -> Result<(), Problem> {
    if let Err(Stop::Problem(problem)) = result { Err(problem) } else { Ok(()) }
}

/// `point` with the first value of each sweep variable. Checks the names in all the values on the way.
fn first_round<'a>(decl: &'a CaseDecl, point: &Scope<'a>) -> Result<Scope<'a>, Problem> {
    let mut scope = Scope { variables: Vec::new(), ..point.clone() };
    for (index, (name, values)) in in_order(&decl.matrix).chain(in_order(&decl.sweep)).enumerate() {
        let expressions = values.get_ref().expressions();
        expressions.iter().try_for_each(|expr| scope.check_names(expr, &values.span()))?;
        let value = point.variables.get(index).map_or(expressions[0], |(_, value)| value);
        scope.variables.push((name, value.clone()));
    }
    Ok(scope)
}

/// Each key of a step must have an effect for one of its functions at least.
fn check_keys(step: &Spanned<StepDecl>, case: &CaseDecl, scopes: &[Scope<'_>]) -> Result<(), Problem> {
    let (span, step) = (step.span(), step.get_ref());
    let Some(send) = &step.send else { return Ok(()) };
    let nothing_written = || Problem::new(span.clone(), "`read_back` checks a write, and the step sends none");
    if step.read_back && send.read.is_some() {
        return Err(nothing_written());
    }
    let Some(request) = &send.request else { return Ok(()) };
    let varies = |name: &&str| *name != "function" && case.matrix.contains_key(*name) || case.sweep.contains_key(*name);
    if request.function.as_ref().is_some_and(|function| function.get_ref().names().iter().any(varies)) {
        return Ok(());
    }
    // A faulty `function` is reported when the step is built.
    let Ok(mut functions) =
        scopes.iter().map(|scope| request::function_of(request, scope)).collect::<Result<Vec<_>, _>>()
    else {
        return Ok(());
    };
    functions.dedup();
    if let Some(code) = functions.iter().find(|code| function::name(**code).is_some() && Table::of(**code).is_none()) {
        let help = "spell its bytes with send.pdu; for a plain read, add function = \"read\"";
        return Err(Problem::new(span, format!("`send.request` has no fields for function {code}")).help(help));
    }
    if let Some(key) = request::idle_key(request, &functions) {
        let codes: Vec<_> = functions.iter().map(u8::to_string).collect();
        let problem =
            Problem::new(span, format!("`{key}` has no effect in this request of function {}", codes.join(" or ")));
        return Err(problem.help("leave it out, or set `function`"));
    }
    if step.read_back && !functions.into_iter().any(function::is_write) { Err(nothing_written()) } else { Ok(()) }
}
