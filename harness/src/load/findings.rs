//! The verdict on a load: each kind of error under its rule, the thresholds, and what a reader must know.

use std::time::Duration;

use mbspec_load::{Evidence, Failure, HANDOVER};
use mbspec_oracle::{Doubt, Entry, Sender, Violation, describe_stimulus};
use mbspec_reports::load::{self as report, ErrorKind, LoadErrors, Sample, many};
use mbspec_reports::{Purpose, Verdict, duration};
use mbspec_scenarios::Rule;
use mbspec_scenarios::load::Load;
use mbspec_scenarios::stimulus::Stimulus;
use mbspec_wire::{Exception, Hex};

use super::outages::MOST_LISTED;
use super::thresholds::Bottleneck;
use super::{Measurement, bad_replies};
use crate::master::Master;
use crate::session::{Caption, Exchange, Observation};

const CONNECTION_LIMIT: &str =
    "The device may take fewer connections. Try with fewer, and state its limit in the profile under [limits].";

const BUDGET: &str = "A load counts every exception as an error. --max-errors (`max_errors` in a scenario) sets how many may pass, such as 5 or 1%.";

/// One kept error, judged.
struct Exhibit {
    violation: Violation,
    sample: Sample,
    exchange: Exchange,
}

pub(super) fn judge_load(master: &mut Master, load: &Load, measurement: &Measurement, figures: &mut report::Load) {
    let is_within_budget = measurement.is_within_budget(load);
    let outages = measurement.cost_of_outages();
    let about_outages = outages.as_ref().map(|cost| format!("The error budget also counts {cost}."));
    for (failure, (count, evidence)) in &measurement.tally.errors {
        let mut samples = Vec::new();
        for evidence in evidence {
            let Exhibit { violation, sample, exchange } = examine(master, measurement, *failure, evidence);
            samples.push(sample);
            master.session.transcript.push(exchange);
            if !is_within_budget {
                let share = format!("Errors of this kind: {count} in {}.", many(measurement.tally.sent, "request"));
                let hint =
                    about_outages.iter().chain(&violation.hint).fold(share, |share, hint| format!("{share} {hint}"));
                master.record.add(violation.hint(hint), Some(master.session.transcript.len() - 1));
            }
        }
        figures.errors.push(LoadErrors { kind: failure.kind, exception: failure.exception, count: *count, samples });
    }
    if !is_within_budget {
        bad_replies::charge(master);
        // Connections that are closed before a request can leave make an outage without an error.
        if let Some(outages) = outages.filter(|_| measurement.tally.errors.is_empty()) {
            master.record.add(Violation::new(Rule::LOAD_LOST, "connections that are kept", outages), None);
        }
    }
    figures.thresholds = measurement.latency_thresholds(load);
    figures.thresholds.extend(measurement.rate_threshold(load));
    judge_thresholds(master, &figures.thresholds);
    figures.thresholds.extend(measurement.error_threshold(load));
    figures.notes.extend(notes(measurement));
    if let Some(bottleneck) = measurement.bottleneck() {
        figures.notes.insert(0, explain(bottleneck, measurement));
        if bottleneck == Bottleneck::Device && !master.record.has_failed() {
            let (asked, rate) = (measurement.asked_rate().unwrap_or_default(), measurement.rate());
            let rule = if load.search { Rule::LOAD_THRESHOLD } else { Rule::LOAD_RATE };
            master.record.add(Violation::new(rule, format!("{asked:.1} replies a second"), format!("{rate:.1}")), None);
        }
    }
    if measurement.tally.sent == 0 {
        master.record.doubt = Some(Doubt::new("no request was sent", None));
    } else if measurement.tally.latency.is_empty() && load.latency_limits().next().is_some() {
        master.record.doubt = Some(Doubt::new("no good reply came, so there is no latency to judge", None));
    } else if measurement.tally.has_unclear_hang_ups {
        let reason = "the server hangs up whenever a request follows a pause: an idle timeout of just that length, or dropped requests";
        master.record.doubt = Some(Doubt::new(reason, Some("run at another rate")));
    } else if load.search && !measurement.holds(load) {
        master.record.doubt.get_or_insert(Doubt::new("no trial of the search kept its rate", None));
    }
}

fn judge_thresholds(master: &mut Master, thresholds: &[report::Threshold]) {
    let with = |verdict| thresholds.iter().filter(move |threshold| threshold.verdict == verdict);
    let list = |words: fn(&report::Threshold) -> &String| {
        with(Verdict::Fail).map(|each| format!("{} {}", each.name, words(each))).collect::<Vec<_>>().join(", ")
    };
    if with(Verdict::Fail).next().is_some() {
        master
            .record
            .add(Violation::new(Rule::LOAD_THRESHOLD, list(|each| &each.limit), list(|each| &each.measured)), None);
    }
    if let Some(unclear) = with(Verdict::Inconclusive).next() {
        let reason = format!("the generator, not the device, may be why the threshold on {} is missed", unclear.name);
        master.record.doubt = Some(Doubt::new(reason, Some("use an idle or faster machine")));
    }
}

fn examine(master: &mut Master, measurement: &Measurement, failure: Failure, evidence: &Evidence) -> Exhibit {
    let Evidence { at, connection, received, .. } = evidence;
    let mut stimulus = Stimulus::default();
    if let Some((index, id, _)) = evidence.request {
        measurement.job.requests[index].frame.append_to(&mut stimulus.bytes, id);
    }
    let prediction = evidence.request.map(|_| master.unit.oracle.predict(&stimulus));
    let observation = Observation { bytes: received.clone(), ..Observation::default() };
    let heard =
        master.unit.oracle.hear(prediction.as_ref().and_then(|prediction| prediction.sent.as_ref()), &observation);
    let judgement = prediction
        .as_ref()
        .filter(|_| failure.kind == ErrorKind::Malformed)
        .map(|prediction| master.unit.oracle.judge(prediction, &heard));
    let defect = heard
        .defects
        .first()
        .cloned()
        .or(judgement.and_then(|judgement| judgement.defects.into_iter().next().or(judgement.violation)));
    let violation = match (violation_of(measurement, failure, evidence), defect.filter(|_| prediction.is_some())) {
        (Some(violation), _) => violation,
        (None, Some(defect)) => Violation { expected: None, is_mild: false, ..defect },
        (None, None) => {
            Violation { is_mild: false, ..master.unit.oracle.stray(received, failure.kind != ErrorKind::WrongId) }
        }
    };
    let connection = *connection as u32 + 1;
    let entry = |sender, at, bytes: &[u8]| {
        let at = measurement.began + Duration::from_nanos(at);
        (!bytes.is_empty()).then(|| Entry { at, connection, sender, bytes: bytes.to_vec() })
    };
    let sent = evidence.request.and_then(|(.., at)| entry(Sender::Client, at, &stimulus.bytes));
    let request =
        prediction.map_or("no request".to_owned(), |prediction| describe_stimulus(&prediction, master.unit.address()));
    let exchange = Exchange {
        purpose: Purpose::Step,
        connection,
        caption: Caption::words(request, &violation.observed),
        entries: sent.into_iter().chain(entry(Sender::Server, *at, received)).collect(),
    };
    let (sent, received) = (Hex(&stimulus.bytes).to_string(), Hex(received).to_string());
    Exhibit {
        sample: Sample { at_us: at / 1000, connection, sent, received, detail: violation.observed.clone() },
        violation,
        exchange,
    }
}

/// `None` where the oracle must say which rule the frame breaks.
fn violation_of(measurement: &Measurement, failure: Failure, evidence: &Evidence) -> Option<Violation> {
    let job = &measurement.job;
    let lost = |observed: String| Violation::new(Rule::LOAD_LOST, "a reply to every request", observed);
    let at_the_limit = |violation: Violation| {
        if job.connections > 1 || job.reconnect_every.is_some() { violation.hint(CONNECTION_LIMIT) } else { violation }
    };
    Some(match failure.kind {
        ErrorKind::Timeout if job.pipeline > 1 => {
            lost(format!("no reply within {:?}", Duration::from_nanos(job.timeout)))
                .hint("A device need not take several requests at once. Try with a pipeline of 1.")
        }
        ErrorKind::Timeout => at_the_limit(lost(format!("no reply within {:?}", Duration::from_nanos(job.timeout)))),
        ErrorKind::Disconnect => at_the_limit(lost("the connection ends while a request is pending".to_owned())),
        ErrorKind::Connect => {
            at_the_limit(lost(format!("no connection: {}", evidence.cause.as_deref().unwrap_or_default())))
        }
        ErrorKind::Exception => {
            let code = Exception(failure.exception?);
            Violation::new(Rule::LOAD_REFUSED, "the normal reply", code.to_string()).hint(about_refusal(code))
        }
        ErrorKind::Duplicate => {
            Violation::new(Rule::PDU_REPLY_ONE, "exactly one reply", "a second reply to the same request")
        }
        ErrorKind::WrongData => {
            let baseline = job.requests[evidence.request?.0].baseline.as_ref()?;
            let pdu = job.framing.decode(&evidence.received).ok()?.pdu;
            let at = baseline.first_difference(&pdu)?;
            let observed = format!(
                "byte {at} of the PDU is {:02X}, where it was {:02X} before the load",
                pdu[at], baseline.pdu[at]
            );
            Violation::new(Rule::LOAD_DATA, "the data as it was before the load", observed)
        }
        ErrorKind::Malformed | ErrorKind::WrongId => return None,
    })
}

/// An exception need not break any rule of Modbus. It is the load that asks for more.
fn about_refusal(code: Exception) -> String {
    let when = match code {
        Exception::ILLEGAL_FUNCTION | Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE => {
            "if the device lacks that function, address or quantity, so check what the load asks for"
        }
        Exception::BUSY | Exception::ACKNOWLEDGE => "from a device that is busy",
        Exception::DEVICE_FAILURE | Exception::NEGATIVE_ACKNOWLEDGE => {
            "from a device that could not carry the request out"
        }
        Exception::NO_PATH | Exception::TARGET_SILENT => "from a gateway that is overloaded or gets no reply",
        _ => return BUDGET.to_owned(),
    };
    format!("Exception {:02X} is a legal answer {when}. {BUDGET}", code.0)
}

fn explain(bottleneck: Bottleneck, measurement: &Measurement) -> String {
    let tally = &measurement.tally;
    let is_all_malformed = tally.ok == 0 && tally.errors.contains_key(&Failure::of(ErrorKind::Malformed));
    match bottleneck {
        Bottleneck::Generator(most) => format!(
            "The generator could not keep the rate: on this machine it reaches about {most:.0} requests a second. That is no fault of the device, and the latency includes the generator's backlog."
        ),
        Bottleneck::Line(most) => format!(
            "The line cannot carry the rate: it has room for {most:.1} exchanges a second. That is no fault of the device, and the latency includes the backlog."
        ),
        Bottleneck::Device if is_all_malformed => {
            "The rate was not kept: the load pauses after each malformed reply.".to_owned()
        }
        Bottleneck::Device if measurement.job.framing.is_serial() => {
            "The rate was not kept: requests had to wait for the device's earlier replies.".to_owned()
        }
        Bottleneck::Device => {
            "The rate was not kept: requests had to wait for the device's earlier replies. More connections or a deeper pipeline may carry more.".to_owned()
        }
    }
}

fn notes(measurement: &Measurement) -> Vec<String> {
    const NOTABLE_STALL: u64 = 10_000_000;
    let Measurement { job, tally, .. } = measurement;
    let notes = [
        (measurement.is_saturated() && measurement.bottleneck().is_none()).then(|| {
            "The generator was busy all the time, so the device may be faster than these figures.".to_owned()
        }),
        (tally.longest_stall >= NOTABLE_STALL).then(|| {
            let (all, longest) = (duration(tally.stalled / 1000), duration(tally.longest_stall / 1000));
            format!("This machine held the generator up for {all} in all, and {longest} at most. The latency includes that. A threshold that would hold without it is inconclusive, not failed.")
        }),
        measurement.outages_in_words().filter(|_| tally.outages.len() > MOST_LISTED).map(|outages| {
            format!("There were {outages}. All of them count, and the {MOST_LISTED} longest are listed.")
        }),
        (tally.changed > 0).then(|| {
            let replies = if tally.changed == 1 { "reply" } else { "replies" };
            format!("{} {replies} had other data than before the load. That is not judged: only scratch blocks, identity values and a `steady` load must stay the same.", tally.changed)
        }),
        (tally.repeated > 0).then(|| format!("{} had to be sent again, since the server closed an idle connection just then.", many(tally.repeated, "request"))),
        tally.needs_handover.then(|| format!("The server turned away a connection that came right after the last, so each further one waited {HANDOVER:?}.")),
        (tally.glitches > 0).then(|| format!("The line added {}. Check its bias resistors.", many(tally.glitches, "stray byte"))),
        (job.framing.is_serial() && !job.has_wire).then(|| {
            format!("A pty or a tunnel does not show the line's time, so the turnaround is the whole service time, and the capacity is that of {}.", job.line)
        }),
    ];
    notes.into_iter().flatten().collect()
}
