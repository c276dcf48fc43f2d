//! Standard output that cannot be written.

use std::process::Command;

use rstest::rstest;

use crate::support::mbspec::{PROGRAM, finish};

const READ: [&str; 2] = ["01 03 00 00 00 01 84 0A", "01 03 02 00 00 B8 44"];

#[rstest]
#[case::probe(&["probe", "sim:tcp", "--quick"])]
#[case::schema(&["schema", "result"])]
#[case::decode(&["decode", READ[0]])]
#[case::scenario(&["decode", "--scenario", READ[0], READ[1]])]
#[case::list(&["list", "rules"])]
#[case::completions(&["completions", "bash"])]
#[case::run(&["run", "--filter", "tcp/header"])]
#[case::serve(&["serve", "tcp://127.0.0.1:0"])]
#[case::help(&["--help"])]
fn a_full_disk_is_an_error(#[case] args: &[&str]) {
    finish(Command::new("sh").args(["-c", r#"exec "$0" "$@" > /dev/full"#, PROGRAM]).args(args))
        .assert_error(2, &["standard output cannot be written"]);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = Command::new(PROGRAM).args(["schema", "result"]).stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}
