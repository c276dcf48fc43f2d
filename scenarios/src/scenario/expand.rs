//! From a declared case to its cases: one for each point of the matrix, with a round for each point of the sweep.

use std::ops::Range;

use mbspec_wire::function;

use super::file::{BlockChoice, CaseDecl, Dimensions, StepDecl, Values, in_order};
use super::scope::{Scope, Stop, lacking};
use super::{Case, Expected, Obstacle, Payload, Step, given, rehearsal, shape, step};
use crate::Source;
use crate::error::Problem;
use crate::expr::Expr;
use crate::syntax::Spanned;

const MAX_CASES: usize = 100_000;
const MAX_STEPS: usize = 1_000_000;
const MAX_BYTES: usize = 100_000_000;

/// How much more of something the file may expand to.
struct Budget {
    left: usize,
    limit: usize,
    unit: &'static str,
}

impl Budget {
    fn new(limit: usize, unit: &'static str) -> Self {
        Self { left: limit, limit, unit }
    }

    fn spend(&mut self, amount: usize, span: &Range<usize>) -> Result<(), Problem> {
        self.left = self.left.checked_sub(amount).ok_or_else(|| {
            let message = format!("the file expands to more than the limit of {} {}", self.limit, self.unit);
            Problem::new(span.clone(), message).help("use fewer values, or split the file")
        })?;
        Ok(())
    }
}

pub(super) struct Expander<'a> {
    source: &'a Source,
    root: Scope<'a>,
    cases: Budget,
    steps: Budget,
    bytes: Budget,
}

impl<'a> Expander<'a> {
    pub fn new(source: &'a Source, root: Scope<'a>) -> Self {
        let (cases, steps) = (Budget::new(MAX_CASES, "cases"), Budget::new(MAX_STEPS, "steps"));
        Self { source, root, cases, steps, bytes: Budget::new(MAX_BYTES, "bytes") }
    }

    pub fn cases(&mut self, decl: &'a Spanned<CaseDecl>) -> Result<Vec<Case>, Problem> {
        let (span, decl) = (decl.span(), decl.get_ref());
        shape::check(decl, &span)?;
        let mut scopes = match points(&self.root, &decl.matrix, &mut self.cases, 1, &span) {
            Ok(points) if !points.is_empty() => points,
            Err(Stop::Problem(problem)) => return Err(problem),
            _ => return Err(Problem::new(span, "the matrix is empty")),
        };
        for scope in &mut scopes {
            scope.function = function_of(decl, &span, scope)?.unwrap_or(scope.function);
            scope.wants_scratch = decl.block == BlockChoice::Scratch || function::is_write(scope.function);
        }
        rehearsal::check(decl, &scopes, self.source)?;
        scopes.into_iter().map(|scope| self.case(decl, &span, scope)).collect()
    }

    fn case(&mut self, decl: &'a CaseDecl, span: &Range<usize>, scope: Scope<'a>) -> Result<Case, Problem> {
        let label = |(name, value): &(&str, Expr)| format!("{name}={}", value.text().replace(char::is_whitespace, ""));
        let labels: Vec<_> = scope.variables.iter().map(label).collect();
        let id = decl.id.get_ref();
        let id = if labels.is_empty() { id.clone() } else { format!("{id}/{}", labels.join(",")) };
        let fill_in = |title: &Spanned<String>| {
            let fill =
                |title: String, (name, value): &(&str, Expr)| title.replace(&format!("{{{name}}}"), value.text());
            let title = scope.variables.iter().fold(title.get_ref().clone(), fill);
            title.replace("{function}", &scope.function.to_string())
        };
        let names_function = decl.function.is_some() || decl.matrix.contains_key("function");
        let mut case = Case {
            title: decl.title.as_ref().map_or(id.clone(), fill_in),
            id,
            rules: decl.rules.iter().map(|rule| step::rule(&scope, rule)).collect::<Result<_, _>>()?,
            source: decl.source.clone(),
            location: self.source.location(span.start),
            needs: decl.needs.clone(),
            function: names_function.then_some(scope.function),
            procedure: decl.procedure,
            load: decl.load.clone().map(Spanned::into_inner),
            ..Case::default()
        };
        self.bytes.spend(case.id.len() + case.title.len() + case.source.as_ref().map_or(0, String::len), span)?;
        self.steps.spend(case.load.as_ref().map_or(0, |load| load.requests.len() + load.stages.len()), span)?;
        match self.fill(&mut case, decl, span, scope) {
            Ok(()) => {}
            Err(Stop::Problem(problem)) => return Err(problem),
            Err(Stop::Obstacle(obstacle)) => case.obstacle = Some(obstacle),
        }
        Ok(case)
    }

    fn fill(&mut self, case: &mut Case, decl: &'a CaseDecl, span: &Range<usize>, scope: Scope<'a>) -> Result<(), Stop> {
        if !shape::links(decl).contains(&scope.subject.framing) {
            return Err(Stop::Obstacle(Obstacle::Link));
        }
        let mut first_obstacle = None;
        let usable = scope.usable();
        let blocks = match decl.block {
            BlockChoice::Each if !usable.all.is_empty() => usable.all.iter().copied().map(Some).collect(),
            _ => vec![usable.largest],
        };
        for block in blocks {
            let scope = Scope { block, ..scope.clone() };
            let rounds = match points(&scope, &decl.sweep, &mut self.steps, decl.step.len().max(1), span) {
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
        let scope = Scope { block: usable.largest, ..scope };
        self.steps.spend(decl.cleanup.len(), span)?;
        case.cleanup = self.steps(&decl.cleanup, &scope)?;
        case.given = decl.given.as_ref().map(|decl| given::build(decl, &scope)).transpose()?;
        let items = case.given.iter().flat_map(|given| &given.contents).map(|(_, _, items)| size_of_val(&items[..]));
        self.bytes.spend(items.sum(), span)?;
        Ok(())
    }

    fn round(&mut self, decl: &CaseDecl, scope: &Scope<'_>) -> Result<Vec<Step>, Stop> {
        if let Some(when) = &decl.when
            && scope.eval(when.get_ref(), &when.span())? == 0
        {
            let unmet = || format!("the device does not meet `{}`", when.get_ref().text());
            return Err(lacking(decl.otherwise.clone().map_or_else(unmet, Spanned::into_inner), None));
        }
        self.steps(&decl.step, scope)
    }

    fn steps(&mut self, decls: &[Spanned<StepDecl>], scope: &Scope<'_>) -> Result<Vec<Step>, Stop> {
        let build = |decl: &Spanned<StepDecl>| {
            let step = step::build(decl, scope, self.source)?;
            self.bytes.spend(weight(&step), &decl.span())?;
            Ok(step)
        };
        decls.iter().map(build).collect()
    }
}

/// The bytes of the parts of a step that vary in size.
fn weight(step: &Step) -> usize {
    let Step::Ask(ask) = step else { return 0 };
    let (Payload::Pdu(sent) | Payload::Frame(_, sent) | Payload::Raw(sent)) = &ask.payload;
    let expected = ask.expect.iter().map(|expected| match expected {
        Expected::Pdu { pattern, .. } => pattern.bytes.len(),
        _ => 1,
    });
    let tamper = &ask.tamper;
    sent.len() + tamper.before.len() + tamper.after.len() + size_of_val(&tamper.splits[..]) + expected.sum::<usize>()
}

/// The function under test, if the case or its matrix names one.
fn function_of(decl: &CaseDecl, span: &Range<usize>, scope: &Scope<'_>) -> Result<Option<u8>, Problem> {
    let in_matrix = decl.matrix.get("function").zip(scope.variables.first());
    let named = decl.function.clone().or(in_matrix.map(|(all, (_, value))| Spanned::new(all.span(), value.clone())));
    named.iter().try_for_each(|named| scope.check_names(named.get_ref(), &named.span()))?;
    scope.byte(&named).map_err(|stop| match stop {
        Stop::Problem(problem) => problem,
        Stop::Obstacle(_) => Problem::new(span.clone(), "the function must be a number from 0 to 255"),
    })
}

/// `scope` extended in every way that the dimensions allow. Each point costs `price`, even if it comes to nothing.
fn points<'a>(
    scope: &Scope<'a>,
    dimensions: &'a Dimensions,
    budget: &mut Budget,
    price: usize,
    span: &Range<usize>,
) -> Result<Vec<Scope<'a>>, Stop> {
    budget.spend(price, span)?;
    let mut points = vec![scope.clone()];
    for (name, values) in in_order(dimensions) {
        let mut wider = Vec::new();
        for point in &points {
            for (index, value) in list(point, values)?.enumerate() {
                // The first value takes the place of the point that it extends.
                budget.spend(if index == 0 { 0 } else { price }, &values.span())?;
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
