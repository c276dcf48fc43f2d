//! From a declared case to its cases: one for each point of the matrix, with a round for each point of the sweep.

use std::collections::BTreeMap;
use std::ops::Range;

use mbspec_wire::{Framing, Table, function};
use toml::Spanned;

use super::file::{BlockChoice, CaseDecl, GivenDecl, StepDecl, Values};
use super::scope::{Scope, Stop, lacking};
use super::{Bench, Case, Given, Obstacle, Step, step};
use crate::Source;
use crate::error::Problem;
use crate::expr::Expr;
use crate::profile::{Access, Block};

const MAX_CASES: usize = 100_000;
const MAX_STEPS: usize = 1_000_000;
const MAX_VARIABLES: usize = 8;

type Dimensions = BTreeMap<String, Spanned<Values>>;

pub(super) struct Expander<'a> {
    source: &'a Source,
    root: Scope<'a>,
    cases_left: usize,
    steps_left: usize,
}

impl<'a> Expander<'a> {
    pub fn new(source: &'a Source, bench: Bench<'a>, values_must_exist: bool) -> Self {
        let function = bench.probe.read_function();
        let root =
            Scope { bench, function, block: None, wants_scratch: false, values_must_exist, variables: Vec::new() };
        Self { source, root, cases_left: MAX_CASES, steps_left: MAX_STEPS }
    }

    pub fn cases(&mut self, decl: &'a Spanned<CaseDecl>) -> Result<Vec<Case>, Problem> {
        let (span, decl) = (decl.span(), decl.get_ref());
        check_shape(decl, &span)?;
        let points = match points(&self.root, &decl.matrix, self.cases_left, &format!("{MAX_CASES} cases")) {
            Ok(points) => points,
            Err(Stop::Problem(problem)) => return Err(problem),
            Err(Stop::Obstacle(_)) => {
                return Err(
                    Problem::new(span, "a matrix range must not depend on the map").help("use `sweep` for that")
                );
            }
        };
        self.cases_left = self.cases_left.saturating_sub(points.len());
        points.into_iter().map(|scope| self.case(decl, &span, scope)).collect()
    }

    fn case(&mut self, decl: &'a CaseDecl, span: &Range<usize>, mut scope: Scope<'a>) -> Result<Case, Problem> {
        let labels: Vec<_> =
            scope.variables.iter().map(|(name, value)| format!("{name}={}", value.text().replace(' ', ""))).collect();
        let id = decl.id.get_ref();
        let id = if labels.is_empty() { id.clone() } else { format!("{id}/{}", labels.join(",")) };
        let in_matrix = scope.variables.iter().find(|(name, _)| *name == "function");
        let named = decl.function.clone().or(in_matrix.map(|(_, value)| Spanned::new(span.clone(), value.clone())));
        let function = match scope.byte(&named) {
            Ok(function) => function,
            Err(Stop::Problem(problem)) => return Err(problem),
            Err(Stop::Obstacle(_)) => {
                return Err(Problem::new(span.clone(), "the function must be a number from 0 to 255"));
            }
        };
        scope.function = function.unwrap_or(scope.function);
        scope.wants_scratch = decl.block == BlockChoice::Scratch || function::is_write(scope.function);

        let fill_in = |title: &String| {
            scope
                .variables
                .iter()
                .fold(title.clone(), |title, (name, value)| title.replace(&format!("{{{name}}}"), value.text()))
        };
        let mut case = Case {
            title: decl.title.as_ref().map_or(id.clone(), fill_in),
            id,
            rules: decl.rules.iter().map(|rule| step::rule(&scope, rule)).collect::<Result<_, _>>()?,
            source: decl.source.clone(),
            location: self.source.location(span.start),
            needs: decl.needs.clone(),
            function,
            procedure: decl.procedure,
            ..Case::default()
        };
        match self.fill(&mut case, decl, span, scope) {
            Ok(()) => {}
            Err(Stop::Problem(problem)) => return Err(problem),
            Err(Stop::Obstacle(obstacle)) => case.obstacle = Some(obstacle),
        }
        Ok(case)
    }

    fn fill(&mut self, case: &mut Case, decl: &'a CaseDecl, span: &Range<usize>, scope: Scope<'a>) -> Result<(), Stop> {
        if !links(decl, span)?.contains(&scope.bench.framing) {
            return Err(Stop::Obstacle(Obstacle::Link));
        }
        let mut first_obstacle = None;
        for block in blocks(&scope, decl.block) {
            let scope = Scope { block, ..scope.clone() };
            let limit = self.steps_left / decl.step.len().max(1);
            let rounds = match points(&scope, &decl.sweep, limit, &format!("{MAX_STEPS} steps")) {
                Ok(points) => points.iter().map(|scope| self.round(decl, scope)).collect(),
                Err(stop) => vec![Err(stop)],
            };
            for round in rounds {
                match round {
                    Ok(steps) => case.rounds.push(steps),
                    Err(Stop::Obstacle(obstacle)) => _ = first_obstacle.get_or_insert(obstacle),
                    Err(problem) => return Err(problem),
                }
            }
        }
        if case.rounds.is_empty() {
            return Err(first_obstacle.map_or(lacking("the sweep is empty for this device", None), Stop::Obstacle));
        }
        let scope = Scope { block: blocks(&scope, BlockChoice::Largest)[0], ..scope };
        case.cleanup = self.steps(&decl.cleanup, &scope)?;
        case.given = decl.given.as_ref().map(|decl| given(decl, &scope)).transpose()?;
        Ok(())
    }

    fn round(&mut self, decl: &CaseDecl, scope: &Scope<'_>) -> Result<Vec<Step>, Stop> {
        if let Some(when) = &decl.when
            && scope.eval(when.get_ref(), &when.span())? == 0
        {
            let unmet = || format!("the device does not meet `{}`", when.get_ref().text());
            return Err(lacking(decl.otherwise.clone().unwrap_or_else(unmet), None));
        }
        self.steps_left = self.steps_left.saturating_sub(decl.step.len());
        self.steps(&decl.step, scope)
    }

    fn steps(&self, decls: &[Spanned<StepDecl>], scope: &Scope<'_>) -> Result<Vec<Step>, Stop> {
        decls.iter().map(|decl| step::build(decl, scope, self.source)).collect()
    }
}

fn check_shape(decl: &CaseDecl, span: &Range<usize>) -> Result<(), Problem> {
    let id = decl.id.get_ref();
    if id.is_empty() || id.contains(|c: char| c.is_whitespace() || c.is_control() || "*?".contains(c)) {
        return Err(
            Problem::new(decl.id.span(), "an id is a name without spaces, `*` or `?`").help("as in read-four-sensors")
        );
    }
    if decl.step.is_empty() && decl.procedure.is_none() {
        return Err(Problem::new(span.clone(), "the case has no step").help("add a [[case.step]] below it"));
    }
    if decl.procedure.is_none() && decl.step.iter().all(|step| step.get_ref().send.is_none()) {
        return Err(
            Problem::new(span.clone(), "the case sends nothing, so it could not fail").help("add a step with `send`")
        );
    }
    if decl.matrix.len() + decl.sweep.len() > MAX_VARIABLES {
        return Err(Problem::new(
            span.clone(),
            format!("a case has at most {MAX_VARIABLES} matrix and sweep variables"),
        ));
    }
    Ok(())
}

/// The framings that the case runs on. A printed frame ties it to its own, unless it is an example that may be relaxed.
fn links(decl: &CaseDecl, span: &Range<usize>) -> Result<Vec<Framing>, Problem> {
    let mut links = decl.links.clone().unwrap_or(Framing::ALL.to_vec());
    for step in decl.step.iter().chain(&decl.cleanup) {
        links.retain(|framing| step::suits(step.get_ref(), *framing, decl.given.is_some()));
    }
    if links.is_empty() {
        let help = "a printed frame, a checksum or an MBAP field ties a step to its framing; send.pdu suits every link";
        return Err(Problem::new(span.clone(), "no link suits all the steps of this case").help(help));
    }
    Ok(links)
}

/// `scope` extended in every way that the dimensions allow, `function` varying slowest.
fn points<'a>(scope: &Scope<'a>, dimensions: &'a Dimensions, limit: usize, what: &str) -> Result<Vec<Scope<'a>>, Stop> {
    let mut dimensions: Vec<_> = dimensions.iter().collect();
    dimensions.sort_by_key(|(name, _)| *name != "function");
    let mut points = vec![scope.clone()];
    for (name, values) in dimensions {
        let mut wider = Vec::new();
        for point in &points {
            for value in list(point, values)? {
                if wider.len() == limit {
                    let message = format!("the file expands to more than the limit of {what}");
                    return Err(Problem::new(values.span(), message)
                        .help("use fewer values, or split the file")
                        .into());
                }
                let mut point = point.clone();
                point.variables.push((name, value));
                wider.push(point);
            }
        }
        points = wider;
    }
    Ok(points)
}

fn list<'v>(scope: &Scope<'_>, values: &'v Spanned<Values>) -> Result<Box<dyn Iterator<Item = Expr> + 'v>, Stop> {
    let span = values.span();
    Ok(match values.get_ref() {
        Values::List(list) => Box::new(list.iter().cloned()),
        Values::Range(range) => {
            let step = range.step.as_ref().map_or(Ok(1), |step| scope.bounded(step, &span, 1..=0xFFFF))?;
            let (from, to) = (scope.eval(&range.from, &span)?, scope.eval(&range.to, &span)?);
            if from > to && range.from.names().is_empty() && range.to.names().is_empty() {
                return Err(Problem::new(span, "the range is empty: `from` is above `to`").into());
            }
            Box::new((from..=to).step_by(step as usize).map(Expr::number))
        }
    })
}

/// The blocks to try the case on. It has one entry, `None`, if the table offers none.
fn blocks<'a>(scope: &Scope<'a>, choice: BlockChoice) -> Vec<Option<&'a Block>> {
    let is_write = function::is_write(scope.function);
    let is_usable = |block: &&Block| {
        let takes_it = !is_write || Table::of(scope.function).is_none() || block.takes_write(scope.function);
        !block.changed_by_read && (!scope.wants_scratch || block.access == Access::Scratch && takes_it)
    };
    let usable = scope.bench.profile.blocks_of(scope.table()).iter().filter(is_usable);
    if choice == BlockChoice::Each && usable.clone().next().is_some() {
        return usable.map(Some).collect();
    }
    vec![usable.rev().max_by_key(|block| block.count)]
}

fn given(decl: &GivenDecl, scope: &Scope<'_>) -> Result<Given, Stop> {
    let mut contents = Vec::new();
    for (table, runs) in Table::ALL.into_iter().zip([&decl.coils, &decl.discrete, &decl.holding, &decl.input]) {
        for (start, values) in runs {
            contents.push((
                table,
                start.0,
                values.iter().map(|value| scope.register(value)).collect::<Result<_, _>>()?,
            ));
        }
    }
    let inputs = decl.set.clone().into_iter().collect();
    Ok(Given { state: decl.state.clone(), contents, inputs, simulator_only: decl.simulator_only.clone() })
}
