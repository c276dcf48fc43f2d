//! The first exchange. If the link is wrong, one message says so, not a page of failed cases.

use std::time::Duration;

use mbspec_oracle::{Gaps, Outcome};
use mbspec_reports::Purpose;
use mbspec_scenarios::scenario::Ask;
use mbspec_wire::Table;

use super::diagnosis::diagnose;
use super::liveness::MOMENT;
use super::reads::probe_pdu;
use super::{Master, Stop, skip};
use crate::config::Options;
use crate::session::Wait;

/// Long enough to hear a master that polls briskly, before our first request can collide with its own.
const LISTEN_FIRST: Duration = Duration::from_millis(250);

const LONGEST_REST: Duration = Duration::from_millis(200);

const BOOT_POLL: Duration = Duration::from_millis(100);

/// Finds a read that the device answers. `suggested` is one that the user's scenario makes.
pub(crate) fn make(master: &mut Master, options: &Options, suggested: Option<Vec<u8>>) -> Result<(), Stop> {
    master.unit.health.usual = None;
    let first = suggested.filter(|_| master.unit.profile.blocks().is_empty()).unwrap_or(master.unit.probe.clone());
    // Some devices meet a function that they lack with silence.
    let others =
        [Table::Input, Table::Coils].map(|table| if table == master.unit.probe_table { Table::Holding } else { table });
    let [second, third] = others.map(|table| probe_pdu(&master.unit.profile, table));
    if master.framing().is_serial() && options.wait_ready.is_zero() {
        master.session.listen_first(LISTEN_FIRST)?;
    }
    let ready_by = master.session.now() + options.wait_ready;
    while master.session.now() < ready_by {
        match try_contact(master, options, &first, Wait::Full) {
            Err(Stop::Lost(_) | Stop::Skip(_)) if master.has_guest_ended() => return Err(Stop::Lost(String::new())),
            Err(Stop::Lost(_) | Stop::Skip(_)) => master.session.sleep(BOOT_POLL),
            settled => return settled,
        }
    }
    let mut first_failure = None;
    for (pdu, wait) in
        [(&first, Wait::Owed), (&second, Wait::Full), (&first, Wait::Full), (&third, Wait::Silence(BOOT_POLL))]
    {
        match try_contact(master, options, pdu, wait) {
            Err(Stop::Skip(why)) => _ = first_failure.get_or_insert(why.reason),
            settled => return settled,
        }
    }
    Err(Stop::Lost(first_failure.unwrap_or_default()))
}

/// A serial device that misses a request which comes soon after a reply gets longer pauses, so that one weakness does
/// not fail every case.
pub(crate) fn find_rest(master: &mut Master) -> Result<(), Stop> {
    let usual = master.session.settings.frame_gap;
    while master.framing().is_serial() && misses_a_prompt_request(master)? && misses_a_prompt_request(master)? {
        master.session.settings.frame_gap *= 2;
        if master.session.settings.frame_gap > LONGEST_REST {
            master.session.settings.frame_gap = usual;
            break;
        }
    }
    let rest = master.session.settings.frame_gap;
    if rest > usual {
        master.session.notes.insert(format!(
            "A request {usual:.1?} after a reply is missed, so the run waits {rest:.1?}. State the device's own figure in the profile under [pauses]."
        ));
    }
    Ok(())
}

/// After a miss the line rests for a timeout, so it takes two requests to be sure of a prompt one.
fn misses_a_prompt_request(master: &mut Master) -> Result<bool, Stop> {
    let probe = master.unit.probe.clone();
    Ok(master.fetch(&probe)?.outcome == Outcome::Silence || master.fetch(&probe)?.outcome == Outcome::Silence)
}

/// `Stop::Skip` is a failure that another try may mend.
fn try_contact(master: &mut Master, options: &Options, pdu: &[u8], wait: Wait) -> Result<(), Stop> {
    let trial = master.trial(&Ask::pdu(pdu), Purpose::Setup, Some(wait))?;
    if let Some(latency) =
        trial.observation.latency.filter(|latency| *latency > options.timeout && trial.heard.resembles_a_reply)
    {
        let timeout = options.timeout;
        return Err(Stop::Lost(format!(
            "the device took {latency:.1?} to answer, and the timeout is {timeout:?}. Run with a longer --timeout."
        )));
    }
    match diagnose(options, &master.session, &trial) {
        Some(message) if trial.observation.endless => Err(Stop::Lost(message)),
        Some(message) => Err(skip(message, None)),
        None => {
            master.unit.probe = pdu.to_vec();
            (master.unit.health.usual, master.session.connect_patience) = (Some(trial.heard.outcome), MOMENT / 8);
            master.unit.suspects.take();
            // A serial line may hold bytes from before the run.
            if !master.framing().is_serial() {
                master.note_stray(&trial.observation.stray, None);
            }
            let is_served = trial.heard.outcome == Outcome::Normal;
            master.unit.haste.early_probe = (master.framing().is_serial() && is_served).then(|| pdu.to_vec());
            if master.framing().is_serial() {
                learn_resolution(master);
            }

            Ok(())
        }
    }
}

fn learn_resolution(master: &mut Master) {
    let blur = master.session.measure_resolution().blur;
    master.unit.oracle.setting.blur = blur.unwrap_or_default();
    master.unit.oracle.setting.gaps = match blur {
        None => Gaps::Lost,
        Some(Duration::ZERO) => Gaps::Exact,
        Some(_) => Gaps::Coarse,
    };
}
