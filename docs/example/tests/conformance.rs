use mbspec::{Suite, run_tests};

fn main() -> std::process::ExitCode {
    run_tests([Suite::serving(mbspec_example::serve).profile("device.toml").allow_writes()])
}
