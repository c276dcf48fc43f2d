//! The figures of several loads, added up.

use std::collections::BTreeMap;

use super::{MergeError, Source, timeline, total};
use crate::load::wording::rate;
use crate::load::{Distribution, Load, LoadErrors, Nanoseconds, Outage, Part, Percentiles, Sample, Split, Threshold};
use crate::wording::duration;

const MOST_SAMPLES: usize = 5;

type Named<'a> = (&'a str, &'a Load);

/// `None` if no source has a load.
pub(super) fn merge(sources: &[Source]) -> Result<Option<Load>, MergeError> {
    let named: Vec<Named> =
        sources.iter().filter_map(|(name, result)| Some((name.as_str(), result.load.as_ref()?))).collect();
    if let Some((name, _)) = named.iter().find(|(_, load)| load.is_damaged()) {
        return Err(MergeError::Damaged { name: (*name).to_owned() });
    }
    let loads: Vec<_> = named.iter().map(|(_, load)| *load).collect();
    let Some(warm_up_us) = loads.iter().map(|load| load.warm_up_us).min() else { return Ok(None) };
    let count = |field: fn(&Load) -> u64| total(loads.iter().copied().map(field));
    let most = |field: fn(&Load) -> u64| loads.iter().copied().map(field).max().unwrap_or_default();
    let latency = sum(loads.iter().map(|load| &load.latency))?;
    let service = sum(loads.iter().map(|load| &load.service))?;
    let mut parts: Vec<_> = sources.iter().map(source_part).collect();
    for split in [Split::Stage, Split::Request] {
        parts.extend(common_parts(&loads, split)?);
    }
    Ok(Some(Load {
        sent: count(|load| load.sent),
        ok: count(|load| load.ok),
        rate: loads.iter().map(|load| load.rate).sum(),
        latency_us: Percentiles::of(&latency),
        service_us: Percentiles::of(&service),
        lateness_us: loads.iter().filter_map(|load| load.lateness_us).reduce(worst),
        latency: Distribution::of(&latency),
        service: Distribution::of(&service),
        asked_rate: loads.iter().map(|load| load.asked_rate).sum(),
        unsent: count(|load| load.unsent),
        started_us: loads.iter().map(|load| load.started_us).min().unwrap_or_default(),
        warm_up_us,
        duration_us: most(|load| load.warm_up_us.saturating_add(load.duration_us)) - warm_up_us,
        connections: loads.iter().map(|load| load.connections).fold(0, u32::saturating_add),
        pipeline: loads.iter().map(|load| load.pipeline).max().unwrap_or_default(),
        connects: count(|load| load.connects),
        errors: errors(&named),
        outages: outages(&named),
        thresholds: named.iter().flat_map(thresholds).collect(),
        parts,
        timeline: timeline::merge(&loads).ok_or(MergeError::Absurd)?,
        line: None,
        search: Vec::new(),
        notes: overlap(&loads).into_iter().chain(named.iter().flat_map(notes)).collect(),
    }))
}

fn sum<'a>(distributions: impl IntoIterator<Item = &'a Distribution>) -> Result<Nanoseconds, MergeError> {
    Distribution::sum(distributions).ok_or(MergeError::Absurd)
}

/// Lateness has no histogram to add up. No percentile of the whole can be above the highest of the sources'.
fn worst(one: Percentiles, other: Percentiles) -> Percentiles {
    Percentiles {
        min: one.min.min(other.min),
        mean: one.mean.max(other.mean),
        p50: one.p50.max(other.p50),
        p90: one.p90.max(other.p90),
        p99: one.p99.max(other.p99),
        p999: one.p999.max(other.p999),
        max: one.max.max(other.max),
    }
}

fn source_part((name, result): &Source) -> Part {
    Part::source(name, result.load.as_ref().unwrap_or(&Load::default()))
}

/// Parts of one name are joined. If a load is not split this way, the parts would not add up to the whole.
fn common_parts(loads: &[&Load], by: Split) -> Result<Vec<Part>, MergeError> {
    if !loads.iter().all(|load| load.parts.iter().any(|part| part.by == by)) {
        return Ok(Vec::new());
    }
    let (mut positions, mut namesakes) = (BTreeMap::new(), Vec::<Vec<&Part>>::new());
    for part in loads.iter().flat_map(|load| &load.parts).filter(|part| part.by == by) {
        let position = *positions.entry(&part.name).or_insert_with(|| {
            namesakes.push(Vec::new());
            namesakes.len() - 1
        });
        namesakes[position].push(part);
    }
    let join = |parts: &Vec<&Part>| {
        let latency = sum(parts.iter().map(|part| &part.latency))?;
        Ok(Part {
            by,
            name: parts[0].name.clone(),
            sent: total(parts.iter().map(|part| part.sent)),
            ok: total(parts.iter().map(|part| part.ok)),
            rate: parts.iter().map(|part| part.rate).sum(),
            latency_us: Percentiles::of(&latency),
            latency: Distribution::of(&latency),
        })
    };
    namesakes.iter().map(join).collect()
}

fn errors(loads: &[Named]) -> Vec<LoadErrors> {
    let mut by_kind: BTreeMap<_, (u64, Vec<(usize, Sample)>)> = BTreeMap::new();
    let mut earlier_connections = 0u32;
    for (name, load) in loads {
        for errors in &load.errors {
            let (count, samples) = by_kind.entry((errors.kind, errors.exception)).or_default();
            *count = count.saturating_add(errors.count);
            let renamed = errors.samples.iter().map(|sample| Sample {
                connection: sample.connection.saturating_add(earlier_connections),
                detail: format!("{name}: {}", sample.detail),
                ..sample.clone()
            });
            samples.extend(renamed.enumerate());
        }
        earlier_connections = earlier_connections.saturating_add(load.connections);
    }
    let join = |((kind, exception), (count, mut samples)): (_, (_, Vec<(usize, Sample)>))| {
        // Every source's first sample goes before any source's second.
        samples.sort_by_key(|(rank, sample)| (*rank, sample.at_us));
        let mut samples: Vec<_> = samples.into_iter().take(MOST_SAMPLES).map(|(_, sample)| sample).collect();
        samples.sort_by_key(|sample| sample.at_us);
        LoadErrors { kind, exception, count, samples }
    };
    by_kind.into_iter().map(join).collect()
}

fn outages(loads: &[Named]) -> Vec<Outage> {
    let mut all = Vec::new();
    for (name, load) in loads {
        let source = |outage: &Outage| outage.source.clone().or(Some((*name).to_owned()));
        all.extend(load.outages.iter().map(|outage| Outage { source: source(outage), ..outage.clone() }));
    }
    all.sort_by_key(|outage| outage.start_us);
    all
}

fn thresholds((name, load): &Named) -> impl Iterator<Item = Threshold> {
    load.thresholds.iter().map(move |each| Threshold { name: format!("{name}: {}", each.name), ..each.clone() })
}

/// The source's notes, and in words what cannot be added up: its line and its search.
fn notes((name, load): &Named) -> impl Iterator<Item = String> {
    let line = load
        .line
        .map(|line| format!("{}, and the median turnaround is {}.", line.sentence(), duration(line.turnaround_us.p50)));
    let search =
        (!load.search.is_empty()).then(|| format!("its figures are those of a search's trial at {}.", rate(load.rate)));
    load.notes.iter().cloned().chain(line).chain(search).map(move |note| format!("{name}: {note}"))
}

/// A sum of rates means something only for the time in which all the loads ran.
fn overlap(loads: &[&Load]) -> Option<String> {
    let start = |load: &&Load| load.started_us.saturating_add(load.warm_up_us);
    let first_end = loads.iter().map(|load| start(load).saturating_add(load.duration_us)).min()?;
    let together = first_end.saturating_sub(loads.iter().map(start).max()?);
    let longest = loads.iter().map(|load| load.duration_us).max()?;
    if together >= longest - longest / 10 {
        return None;
    }
    let how = match together {
        0 => "did not overlap in time".to_owned(),
        _ => format!("overlapped for only {} of {}", duration(together), duration(longest)),
    };
    Some(format!("By their clocks the runs {how}, so the sum of their rates overstates the load."))
}
