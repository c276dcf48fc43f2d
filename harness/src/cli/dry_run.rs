use mbspec_reports::terminal::printable;

use super::{Exit, print};
use crate::config::Options;
use crate::error::Error;
use crate::run::{Plan, dry_run};

pub(super) fn show(options: &Options, plan: &Plan) -> Result<Exit, Error> {
    let intentions = dry_run(options, plan)?;
    let mut lines: Vec<_> = options.config.iter().map(|file| format!("config {file}")).collect();
    for intention in &intentions {
        lines.push(match &intention.obstacle {
            Some(reason) => format!("skip  {}: {reason}", intention.id),
            None => format!("run   {}", intention.id),
        });
        lines.extend(intention.changes.iter().map(|(change, count)| format!("        {count} x {change}")));
    }
    let running = intentions.iter().filter(|intention| intention.obstacle.is_none()).count();
    let changes: usize = intentions.iter().flat_map(|intention| intention.changes.values()).sum();
    lines.push(format!(
        "{running} of {} cases would run, with {changes} requests that could change the device. Nothing was sent.",
        intentions.len()
    ));
    if changes > 0 {
        lines.push("Further writes would put the scratch data back at the end.".to_owned());
    }
    print(&lines.iter().map(|line| printable(line) + "\n").collect::<String>());
    Ok(if running == 0 { Exit::Usage } else { Exit::Passed })
}
