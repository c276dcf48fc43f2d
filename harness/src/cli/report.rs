use std::path::PathBuf;

use clap::Args;
use mbspec_reports::{Comparison, OutDir, RunResult, merge, read, result_file, terminal};

use super::{Exit, print};
use crate::error::Error;
use crate::prepare::baseline::is_same_file;

const EXIT_CODES: &str = "Exit codes:
  0  the report was written, whatever its verdict
  2  bad usage or a bad file";

#[derive(Debug, Args)]
#[command(after_help = EXIT_CODES)]
pub(super) struct ReportArgs {
    /// A result.json or its folder. Several load results are merged; several runs are compared, the oldest first
    #[arg(required = true, value_name = "RESULT")]
    results: Vec<PathBuf>,
    /// Compare load results, such as those of two builds, instead of adding them up
    #[arg(long)]
    compare: bool,
    /// The folder for the report
    #[arg(long, value_name = "DIR", default_value = "mbspec-report")]
    out: PathBuf,
}

pub(super) fn report(args: ReportArgs) -> Result<Exit, Error> {
    let mut results = Vec::new();
    for path in &args.results {
        results.push((path.display().to_string(), read(path)?));
    }
    let inputs: Vec<_> = args.results.iter().map(|path| result_file(path)).collect();
    let is_merge = !args.compare && results.len() > 1 && results.iter().any(|(_, result)| result.is_load_test());
    let (result, comparisons) = if is_merge {
        refuse_repeats(&results)?;
        (merge(results)?, Vec::new())
    } else {
        let comparisons = results.array_windows().map(|[earlier, later]| Comparison::of(earlier, later)).collect();
        let (_, last) = results.pop().ok_or_else(|| Error::Usage("name at least one result.".to_owned()))?;
        (last, comparisons)
    };

    let out = OutDir::prepare(&args.out)?;
    let [json, views @ ..] = out.files();
    // Written anew it could still differ: by its encoding, or by fields that only a later version knows.
    let is_in_place = !is_merge && inputs.last().is_some_and(|input| is_same_file(input, &json));
    let mut replaced = views.iter().chain((!is_in_place).then_some(&json));
    if let Some(file) = replaced.find(|file| inputs.iter().any(|input| is_same_file(input, file))) {
        return Err(Error::Usage(format!(
            "the report would overwrite {}, which is one of its inputs. Choose another folder with --out.",
            file.display()
        )));
    }
    let write = if is_in_place { OutDir::write_views } else { OutDir::write_compared };
    let page = write(&out, &result, &comparisons)?;
    print(&text(&result, &comparisons));
    if is_merge {
        print("The results are added up. To set them side by side instead, pass --compare.\n");
    }
    print(&format!("Report: {}\n", terminal::printable(&page.display().to_string())));
    Ok(Exit::Passed)
}

/// A result that is named twice, or a copy of one, would double the rate.
fn refuse_repeats(results: &[(String, RunResult)]) -> Result<(), Error> {
    for (index, (name, result)) in results.iter().enumerate().filter(|(_, (_, result))| result.load.is_some()) {
        if let Some((twin, _)) = results[..index].iter().find(|(_, earlier)| earlier == result) {
            return Err(Error::Usage(format!("{twin} and {name} are the same result. Name it only once.")));
        }
    }
    Ok(())
}

fn text(result: &RunResult, comparisons: &[Comparison]) -> String {
    let mut text = terminal::header(&result.setup);
    match terminal::summary(result) {
        // A target that was never reached has no summary, only a reason.
        summary if summary.is_empty() => {
            let reason = result.reason.iter().flat_map(|reason| reason.lines());
            text.extend(reason.map(|line| terminal::printable(line) + "\n"));
        }
        summary => text += &summary,
    }
    text.extend(comparisons.iter().map(terminal::comparison));
    text
}
