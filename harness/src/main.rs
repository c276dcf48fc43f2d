use std::process::ExitCode;

fn main() -> ExitCode {
    mbspec::command_line()
}
