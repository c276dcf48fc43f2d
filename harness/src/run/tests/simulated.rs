//! Whole runs against the simulator with quirks switched on, for the tests that judge the suite itself.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Duration;

pub(super) use mbspec_gate::Permissions;
use mbspec_scenarios::{Profile, Source, bundled};
use mbspec_simulator::quirks::Quirk;
pub(super) use mbspec_wire::Framing;
use mbspec_wire::Table;

use crate::run::*;

pub(crate) fn options(target: &str, profile: Profile) -> Options {
    let unit = profile.unit.unwrap_or(1);
    Options {
        allowed: Permissions::BOTH,
        ..Options::plain(target.parse().unwrap(), profile, unit, Duration::from_secs(1))
    }
}

/// The options for a device with all these quirks. `more` is added to the target, after the names of its faults.
pub(super) fn bench(quirks: &[&Quirk], framing: Framing, more: &str) -> Options {
    let text = bundled::profile_text(quirks.iter().find_map(|quirk| quirk.needs.profile).unwrap_or(bundled::GENERIC));
    let lines: BTreeSet<_> = quirks.iter().filter_map(|quirk| quirk.needs.profile_lines).collect();
    let text = format!("{}\n{}", Vec::from_iter(lines).join("\n"), text.unwrap());
    let mut profile = Profile::parse(&Source::new("profile", text)).unwrap();
    profile.functions.retain(|code| !quirks.iter().any(|quirk| quirk.needs.unclaimed.contains(code)));
    let baud = quirks.iter().find_map(|quirk| quirk.needs.baud).map(|baud| format!("&baud={baud}")).unwrap_or_default();
    let names: Vec<_> = quirks.iter().map(|quirk| quirk.name.as_str()).collect();
    let faults = if names.is_empty() { String::new() } else { format!("fault={}", names.join(",")) };
    options(&format!("sim:{framing}?{faults}{more}{baud}"), profile)
}

/// A run, and what the device was like afterwards.
pub(super) struct Ran {
    pub result: RunResult,
    pub is_alive: bool,
    pub is_as_it_began: bool,
}

/// Looks into the device's memory, not through its faults.
fn scratch_memory(master: &mut Master) -> Vec<u16> {
    let (now, profile) = (master.session.now(), master.options.profile.clone());
    let model = master.session.simulator().unwrap().device().model(now);
    let mut memory = Vec::new();
    let is_readable = |table: Table| profile.claims(table.read_function());
    for block in
        profile.blocks().iter().filter(|block| profile.is_scratch(block.table, block.start) && is_readable(block.table))
    {
        for address in (u32::from(block.start)..block.end()).map(|address| address as u16) {
            let mut value = [0];
            match block.table {
                Table::Coils => value[0] = model.read_bit(block.table, address).into(),
                _ => model.read_registers(3, address, &mut value),
            }
            memory.extend(value);
        }
    }
    memory
}

pub(super) fn simulate(options: &Options, selection: Selection, prepare: impl FnOnce(&mut Master)) -> Ran {
    let plan = Plan::new(selection, &options.profile, options.target.framing, options.unit).unwrap();
    let never = AtomicBool::new(false);
    let mut runner = Runner::new(Master::new(options, &never).unwrap());
    prepare(&mut runner.master);
    let before = scratch_memory(&mut runner.master);
    let result = runner.run(&plan);
    let mut master = runner.master;
    // Whatever is still on its way gets time to happen.
    master.session.sleep(Duration::from_secs(10));
    let is_alive =
        master.confirm_alive().is_ok() || master.unit.health.loss.take().is_some_and(|loss| loss.lasted.is_some());
    Ran { result: result.unwrap(), is_alive, is_as_it_began: scratch_memory(&mut master) == before }
}

pub(super) fn broken(result: &RunResult) -> BTreeSet<&str> {
    result.cases.iter().flat_map(|case| &case.broken).map(String::as_str).collect()
}

/// The first finding of a case that breaks the rule, for the message of a failed test.
pub(super) fn sighting(result: &RunResult, rule: &str) -> String {
    let case = result.cases.iter().find(|case| case.broken.iter().any(|broken| broken == rule)).unwrap();
    let finding = case.findings.iter().find(|finding| finding.rule == rule).or(case.findings.first());
    format!("{rule} in {}: {}", case.id, finding.map_or("", |finding| &finding.observed))
}

/// One line that changes if anything in the result does, down to a byte or a nanosecond of the transcript.
pub(super) fn digest(result: &RunResult) -> String {
    let steady = RunResult { started: String::new(), version: String::new(), ..result.clone() };
    let fnv = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
    let hash = serde_json::to_vec(&steady).unwrap().into_iter().fold(0xCBF2_9CE4_8422_2325, fnv);
    let Summary { pass, warn, fail, inconclusive, skip } = result.summary;
    let rules = Vec::from_iter(broken(result)).join(" ");
    format!("{hash:016x} {} {pass}/{warn}/{fail}/{inconclusive}/{skip} {rules}", result.setup.target)
        .trim_end()
        .to_owned()
}

/// Compares the digests with the stored ones. After a change that is meant, `INSTA_UPDATE=always` stores them anew.
pub(super) fn assert_golden(name: &str, mut digests: Vec<String>) {
    digests.sort_by(|a, b| a[17..].cmp(&b[17..]));
    insta::with_settings!({ snapshot_path => "../../../tests/golden", prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, digests.join("\n"));
    });
}

/// Does the jobs on all cores, and fails with every complaint.
pub(super) fn assert_no_complaints<T: Send>(jobs: Vec<T>, complain: impl Fn(T) -> Vec<String> + Sync) {
    let (pending, found) = (Mutex::new(jobs.into_iter()), Mutex::new(Vec::new()));
    let work = || {
        while let Some(job) = { pending.lock().unwrap().next() } {
            let complaints = complain(job);
            found.lock().unwrap().extend(complaints);
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().unwrap().get()).for_each(|_| drop(scope.spawn(work)))
    });
    let found = found.into_inner().unwrap();
    assert!(found.is_empty(), "{} complaints:\n{}", found.len(), found.join("\n"));
}

/// The seeds that the variable names, as in `7,100..200`.
pub(super) fn seeds(variable: &str, sample: &str) -> Vec<u64> {
    let range = |part: &str| {
        let (from, to) = part.split_once("..").unwrap_or((part, ""));
        let from: u64 = from.parse().unwrap();
        from..to.parse().unwrap_or(from + 1)
    };
    std::env::var(variable).as_deref().unwrap_or(sample).split(',').flat_map(range).collect()
}
