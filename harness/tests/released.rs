//! Every name that the last release offered is still offered.

use std::collections::BTreeSet;
use std::process::Command;

#[test]
fn the_commands_flags_and_ids_of_the_release_remain() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../ci/interface");
    let output = Command::new(script).arg(env!("CARGO_BIN_EXE_mbspec")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let offered = String::from_utf8(output.stdout).unwrap();
    let offered: BTreeSet<_> = offered.lines().collect();
    let gone: Vec<_> = include_str!("released/interface.txt").lines().filter(|name| !offered.contains(name)).collect();
    assert!(gone.is_empty(), "{gone:#?}");
}
