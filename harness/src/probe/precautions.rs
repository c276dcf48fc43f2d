//! What the probe was told in order to spare the device. The profile that it writes must spare it too.

use std::time::Duration;

use mbspec_scenarios::profile::Block;
use mbspec_scenarios::{Profile, TomlText};

use super::{Findings, GAP};

const KEPT: &str = "from the profile that the probe was given";

fn time(time: Duration) -> String {
    match time.as_micros() {
        micros if micros.is_multiple_of(1_000_000) => format!("{}s", time.as_secs()),
        micros if micros.is_multiple_of(1000) => format!("{}ms", time.as_millis()),
        micros => format!("{micros}us"),
    }
}

pub(super) fn write_keys(given: &Profile, out: &mut TomlText) {
    let times = [
        ("watchdog", given.watchdog),
        ("pauses.after_connect", given.pauses.after_connect),
        ("pauses.between_requests", given.pauses.between_requests),
        ("pauses.after_bad_frame", given.pauses.after_bad_frame),
        ("serial.ascii_timeout", given.serial.ascii_timeout),
    ];
    for (key, value) in times.into_iter().filter_map(|(key, value)| Some((key, value?))) {
        out.text(key, time(value)).remark(GAP, KEPT);
    }
    if let Some(most) = given.limits.writes {
        out.value("limits.writes", most).remark(GAP, KEPT);
    }
    if let Some(most) = given.limits.connections {
        out.value("limits.connections", most.get()).remark(GAP, KEPT);
    }
}

pub(super) fn write_tables(given: &Profile, findings: &Findings, out: &mut TomlText) {
    // Only a simulator lets such a block be read.
    let was_found = |block: &Block| {
        let mut runs = findings.tables.get(&block.table).into_iter().flat_map(|found| found.map.runs());
        runs.any(|run| u32::from(run.start) < block.end() && u32::from(block.start) < run.end())
    };
    for Block { table, start, count, .. } in given.blocks().iter().filter(|own| own.changed_by_read && !was_found(own))
    {
        out.item("block").remark(GAP, KEPT);
        out.text("table", table).value("start", start).value("count", count).value("changed_by_read", true);
    }
    for hazard in &given.hazards {
        out.item("hazard").remark(GAP, KEPT);
        hazard.pdu.iter().for_each(|pdu| _ = out.text("pdu", pdu));
        for (key, range) in [("holding", hazard.holding), ("coils", hazard.coils)] {
            range.iter().for_each(|range| _ = out.value(key, range));
        }
        out.ascii("reason", if hazard.reason.is_empty() { "a hazard" } else { &hazard.reason });
    }
}
