//! The state that a manual's example presumes.

use std::ops::Range;

use mbspec_wire::Table;

use super::Given;
use super::file::{Contents, GivenDecl};
use super::scope::{Scope, Stop};
use crate::error::Problem;
use crate::syntax::parse_number;

pub(super) fn build(decl: &GivenDecl, scope: &Scope<'_>) -> Result<Given, Stop> {
    let mut contents = Vec::new();
    for (table, declared) in Table::ALL.into_iter().zip([&decl.coils, &decl.discrete, &decl.holding, &decl.input]) {
        let mut runs = runs(table, declared, scope)?;
        runs.sort_by_key(|run| run.start);
        // Runs may overlap: on some devices one address holds an object of several words.
        for [before, run] in runs.array_windows() {
            if before.start == run.start {
                let message = format!("{} {} is given twice", table.item(), run.start);
                return Err(Problem::new(run.span.clone(), message).into());
            }
        }
        contents.extend(runs.into_iter().map(|run| (table, run.start, run.items)));
    }
    let inputs = decl.set.clone().into_iter().collect();
    Ok(Given { state: decl.state.clone(), contents, inputs, simulator_only: decl.simulator_only.clone() })
}

struct Run {
    start: u16,
    items: Vec<u16>,
    span: Range<usize>,
}

fn runs(table: Table, declared: &Contents, scope: &Scope<'_>) -> Result<Vec<Run>, Stop> {
    let range = if table.holds_bits() { 0..=1 } else { -0x8000..=0xFFFF };
    let mut runs = Vec::new();
    for (key, values) in declared {
        let problem = |message: String| Stop::from(Problem::new(key.span(), message));
        let start = parse_number(key.get_ref()).and_then(|number| u16::try_from(number).ok());
        let start = start.ok_or_else(|| problem(format!("the key `{key}` should be an address from 0 to 65535")))?;
        let items = values.iter().map(|value| Ok(scope.bounded(value.get_ref(), &value.span(), range.clone())? as u16));
        let run = Run { start, items: items.collect::<Result<_, Stop>>()?, span: key.span() };
        if usize::from(start) + run.items.len() > 0x1_0000 {
            return Err(problem("the values reach past address 65535".to_owned()));
        }
        runs.push(run);
    }
    Ok(runs)
}
