//! What a run says of devices that die, reboot, lag or babble.

use std::collections::BTreeMap;
use std::time::Duration;

use mbspec_gate::Gate;
use mbspec_reports::{Direction, Exchange, Finding};
use mbspec_simulator::quirks::find;
use rstest::rstest;

use super::simulated::*;
use crate::run::*;

const DISRUPTIVE: bool = true;

/// `more` is added to the target. The simulator is allowed everything, unless it is given the gate of a real device.
fn run_with(fault: &str, framing: Framing, more: &str, is_disruptive: bool, filters: &[&str]) -> Ran {
    let options = bench(&[&find(fault).unwrap()], framing, more);
    let selection =
        Selection { filters: filters.iter().map(|filter| (*filter).to_owned()).collect(), ..Selection::default() };
    simulate(&options, selection, |master| {
        if !is_disruptive {
            master.session.gate = Gate::new(&options.profile, framing, options.unit, Permissions::WRITES, false);
            master.unit.oracle.setting.is_alone = false;
        }
    })
}

fn whole_run(fault: &str, framing: Framing) -> RunResult {
    run_with(fault, framing, "", DISRUPTIVE, &[]).result
}

fn findings(result: &RunResult) -> Vec<(&CaseResult, &Finding)> {
    result.cases.iter().flat_map(|case| case.findings.iter().map(move |finding| (case, finding))).collect()
}

#[track_caller]
fn only_finding(result: &RunResult) -> (&CaseResult, &Finding) {
    let all = findings(result);
    assert_eq!(all.len(), 1, "{:#?}", all.iter().map(|(case, finding)| (&case.id, finding)).collect::<Vec<_>>());
    all[0]
}

/// The PDU of a TCP request.
fn pdu(exchange: &Exchange) -> &str {
    let sent = exchange.traffic.iter().find(|transfer| transfer.direction == Direction::Sent).unwrap();
    sent.bytes.get(3 * 7..).unwrap_or_default()
}

fn stimulus<'a>((case, finding): (&'a CaseResult, &Finding)) -> &'a str {
    pdu(&case.exchanges[finding.exchange.unwrap()])
}

fn causes(result: &RunResult) -> BTreeMap<&str, (&CaseResult, &Finding)> {
    findings(result).into_iter().rev().filter_map(|found| Some((found.1.cause.as_deref()?, found))).collect()
}

fn has_note(result: &RunResult, words: &str) -> bool {
    result.setup.notes.iter().any(|note| note.contains(words))
}

#[rstest]
fn a_target_that_ends_in_exceptions_is_lost(
    #[values(true, false)] is_disruptive: bool,
    #[values(&[][..], &["application/read/small-quantities"], &["tcp/header"])] filters: &[&str],
) {
    let result = run_with("exception-0b-after-20", Framing::Tcp, "", is_disruptive, filters).result;
    assert_eq!((result.outcome, findings(&result).len()), (Outcome::Unreachable, 0));
    assert!(result.reason.as_ref().unwrap().contains("exception 0B"), "{:?}", result.reason);
}

#[test]
fn a_listed_function_that_never_works_contradicts_the_profile() {
    let result =
        run_with("writes-always-fail", Framing::Tcp, "", DISRUPTIVE, &["application/write/one-item/function=6"]).result;
    let (case, finding) = only_finding(&result);
    assert_eq!((result.outcome, &case.broken[..]), (Outcome::Failed, &["PROFILE-FUNCTION".to_owned()][..]));
    assert!(finding.observed.contains("exception 04") && result.left_changed.is_none());
}

#[test]
fn a_reboot_is_proven_by_repeating_its_stimulus() {
    let result = whole_run("reboots-on-short-pdu", Framing::Tcp);
    let causes = causes(&result);
    assert_eq!(causes.keys().collect::<Vec<_>>(), [&"a stimulus for PDU-LEN-SHORT"]);
    let found = causes["a stimulus for PDU-LEN-SHORT"];
    assert_eq!((found.0.id.as_str(), stimulus(found)), ("application/length/short-read", "03 00 00 00"));
    assert!(found.1.observed.contains("for about 2."), "{}", found.1.observed);
}

#[test]
fn without_leave_to_disrupt_the_suspect_is_named_and_not_sent_again() {
    let Ran { result, is_as_it_began, .. } = run_with("reboots-on-short-pdu", Framing::Tcp, "", !DISRUPTIVE, &[]);
    let found = only_finding(&result);
    assert_eq!((found.1.rule.as_str(), stimulus(found)), ("TARGET-ALIVE", "03 00 00 00"));
    let is_short =
        |exchange: &&Exchange| exchange.request.contains("where the PDU has") && exchange.request.contains("needs");
    let short = result.cases.iter().flat_map(|case| &case.exchanges).filter(is_short);
    assert_eq!(short.filter(|exchange| exchange.observed != "exception 03 (illegal data value)").count(), 1);
    assert!(is_as_it_began && result.reason.is_none());
}

#[rstest]
fn a_reboot_soon_after_a_reply_is_laid_to_that_request(#[values(Framing::Tcp, Framing::Rtu)] framing: Framing) {
    let result = whole_run("reboots-after-zero-quantity", framing);
    let (case, _) = causes(&result)["a stimulus for PDU-QTY"];
    assert!(case.id.starts_with("application/read/quantity"), "{}", case.id);
    let innocent: Vec<_> = causes(&result).into_keys().filter(|cause| cause.contains("valid request")).collect();
    assert!(innocent.is_empty(), "{innocent:?}");
}

#[rstest]
fn an_outage_by_chance_fails_the_run_and_no_case(
    #[values("reboots-every-100th", "outage-at-request-300")] fault: &str,
) {
    let result = whole_run(fault, Framing::Tcp);
    let (case, finding) = only_finding(&result);
    assert_eq!(
        (case.id.as_str(), finding.rule.as_str(), result.outcome),
        ("whole-run", "TARGET-ALIVE", Outcome::Failed)
    );
    assert!(finding.exchange.is_some());
}

#[test]
fn a_device_that_keeps_rebooting_is_spared_without_leave_to_disrupt() {
    let Ran { result, is_as_it_began, .. } = run_with("reboots-every-100th", Framing::Tcp, "", !DISRUPTIVE, &[]);
    assert_eq!((result.outcome, broken(&result)), (Outcome::Failed, ["TARGET-ALIVE"].into()));
    assert!(result.reason.unwrap().contains("lost too often") && is_as_it_began);
}

#[test]
fn each_way_to_crash_is_a_finding_with_its_own_stimulus() {
    let result = whole_run("reboots-in-three-ways", Framing::Tcp);
    let causes = causes(&result);
    let stimulus_of = |rule: &str| stimulus(causes[format!("a stimulus for {rule}").as_str()]);
    assert_eq!(
        ["PDU-QTY", "PDU-FC-UNSUPPORTED", "PDU-LEN-SHORT"].map(stimulus_of),
        ["01 00 00 00 00", "2C", "03 00 00 00"]
    );
}

#[rstest]
fn a_server_that_is_slow_to_free_its_connection_has_no_outage(
    #[values("one-connection-slow-refusing", "one-connection-slow-closing")] oddity: &str,
) {
    let result = run_with(oddity, Framing::Tcp, "", !DISRUPTIVE, &[]).result;
    assert_eq!((result.outcome, findings(&result).len()), (Outcome::Passed, 0));
    assert!(has_note(&result, "to free a connection"), "{:?}", result.setup.notes);
}

#[rstest]
#[case("first-request-only", "whole-run", "only the first request of each connection")]
#[case("first-3-requests-only", "whole-run", "only the first 3 requests of each connection")]
#[case("reboots-quickly-every-100th", "whole-run", "none of them alone is the cause")]
#[case("dies-of-quick-reconnects", "tcp/connection/reconnect", "new connection number")]
#[case("dies-of-a-split", "tcp/stream/split", "after this stimulus")]
#[case("greets-on-connect", "whole-run", "They were: 57 65 6C 63 6F 6D 65")]
#[case("unknown-data-left", "tcp/stream/unknown-function", "at the next request")]
#[case("addresses-from-one", "survey", "counts from 1")]
#[case("write-shows-late", "application/write/one-item/function=5", "after about 8")]
#[case("write-reverts", "application/write/stays", "after about 2.0")]
#[case("keeps-low-byte", "application/write/one-item/function=6", "holds 0x0035")]
fn one_cause_is_one_finding(#[case] fault: &str, #[case] id: &str, #[case] words: &str) {
    let result = whole_run(fault, Framing::Tcp);
    let (case, finding) = only_finding(&result);
    let text = format!("{} {}", finding.observed, finding.hint.as_deref().unwrap_or_default());
    assert!(case.id == id && text.contains(words), "{}: {text}", case.id);
}

#[test]
fn a_byte_on_an_idle_connection_is_shown() {
    let result = run_with("idle-byte", Framing::Tcp, "", !DISRUPTIVE, &["tcp/connection/idle"]).result;
    assert_eq!(only_finding(&result).1.hint.as_deref(), Some("They were: 55"));
}

#[rstest]
#[case("fc06-sign-extended", "06 ")]
#[case("short-write-half-stored", "10 00 00 00 02 04 BE EF")]
#[case("fc16-quantity-trusted", "10 00 00 01 01")]
fn wrong_data_is_shown_with_the_write_that_caused_it(#[case] fault: &str, #[case] write: &str) {
    let Ran { result, is_as_it_began, .. } = run_with(fault, Framing::Tcp, "", DISRUPTIVE, &[]);
    let found = findings(&result)[0];
    assert!(stimulus(found).starts_with(write), "{}", stimulus(found));
    assert!(
        findings(&result).iter().all(|(_, finding)| !finding.hint.as_deref().unwrap_or_default().contains("profile"))
    );
    assert!(is_as_it_began);
}

#[test]
fn a_late_write_is_put_back_and_its_delay_can_be_declared() {
    let Ran { result, is_as_it_began, .. } = run_with("write-shows-late", Framing::Rtu, "", DISRUPTIVE, &[]);
    assert!(only_finding(&result).1.hint.as_ref().unwrap().contains("pauses.write_settles = \"1"));
    assert!(is_as_it_began && result.left_changed.is_none());
    let declared = whole_run("write-settles", Framing::Rtu);
    assert_eq!((declared.outcome, declared.summary.inconclusive), (Outcome::Passed, 0));
}

#[rstest]
fn a_device_that_turns_slow_is_inconclusive(#[values(Framing::Tcp, Framing::Rtu, Framing::Ascii)] framing: Framing) {
    let Ran { result, is_as_it_began, .. } = run_with("turns-slow", framing, "", !DISRUPTIVE, &[]);
    assert_eq!((findings(&result).len(), result.reason.as_deref(), is_as_it_began), (0, None, true));
    assert!(result.summary.inconclusive > 100, "{:?}", result.summary);
}

#[rstest]
fn a_stall_of_the_host_is_noticed_and_blamed_on_nobody(#[values(Framing::Tcp, Framing::Rtu)] framing: Framing) {
    let [steady, stalled] =
        ["", "&freeze=2500ms"].map(|more| run_with("live-inputs", framing, more, DISRUPTIVE, &[]).result);
    assert_eq!((stalled.outcome, stalled.summary), (Outcome::Passed, steady.summary));
    assert!(has_note(&stalled, "mbspec itself was held up") && !has_note(&steady, "held up"));
    assert!(stalled.duration_us > steady.duration_us + Duration::from_secs(60).as_micros() as u64);
}

#[rstest]
fn the_time_to_recover_from_a_foreign_request_is_shown(#[values(true, false)] is_disruptive: bool) {
    let result = run_with("deaf-after-foreign-request", Framing::Rtu, "", is_disruptive, &[]).result;
    let (_, finding) = only_finding(&result);
    assert_eq!((result.outcome, finding.rule.as_str()), (Outcome::Passed, "RTU-T35-READY"));
    assert!(finding.observed.contains("deaf for between"), "{}", finding.observed);
}

#[rstest]
fn data_that_cannot_be_put_back_is_no_pass(
    #[values("later-writes-ignored", "later-writes-fail", "later-writes-unanswered")] fault: &str,
) {
    let file = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    std::fs::write(&file, "[[case]]\nid = 'write'\nstep = [{ send.pdu = '06 0005 1234' }]").unwrap();
    let selection = Selection { scenarios: vec![file.path().to_owned()], ..Selection::default() };
    let Ran { result, is_as_it_began, .. } =
        simulate(&bench(&[&find(fault).unwrap()], Framing::Tcp, ""), selection, |_| {});
    assert_eq!((result.outcome, result.summary.pass, is_as_it_began), (Outcome::Unreachable, 1, false));
    assert!(result.left_changed.unwrap().contains("holding register 5"));
}

#[test]
fn a_write_that_lands_after_the_run_is_followed_by_the_original() {
    let Ran { result, is_as_it_began, .. } =
        run_with("write-shows-very-late", Framing::Tcp, "", DISRUPTIVE, &["application/write/one-item"]);
    assert_eq!((result.outcome, is_as_it_began), (Outcome::Failed, true));
}

#[test]
fn a_simulator_that_has_died_leaves_nothing_changed() {
    let result = whole_run("hangs-after-bare-function", Framing::Tcp);
    assert_eq!((result.setback, result.left_changed), (Some(Outcome::Unreachable), None));
}

#[test]
fn a_receiver_that_waits_for_a_long_frame_is_fed_until_it_serves_and_is_put_back() {
    let Ran { result, is_as_it_began, .. } = run_with("runt-awaits-long-frame", Framing::Rtu, "", !DISRUPTIVE, &[]);
    assert_eq!((result.outcome, result.reason, is_as_it_began), (Outcome::Failed, None, true));
}
