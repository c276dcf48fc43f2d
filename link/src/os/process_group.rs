//! A child and all that it starts, on Unix.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// The leader of a [`Group`]. A line on its input asks for SIGTERM and 2 s of grace, and the end of it for SIGKILL.
///
/// `timeout` and `setsid` leave the group. Where there is a /proc, the variable that they inherit gives them away. One
/// look is not enough: a process shows no variables while it starts a program, and may fork before the signal arrives.
const LEADER: &str = r#"trap '' TERM HUP
mark=MBSPEC_CHILD_$1_$$
marked() { grep -ls "$mark=" /proc/[0-9]*/environ | tr -cd '0-9\n'; }
if read -r line; then
    children=$(marked) waits=0
    kill -s TERM ${children:-0}
    while [ -n "$(marked)" ] && [ $((waits += 1)) -le 40 ]; do sleep 0.05; done
    read -r line
fi
clear=0 rounds=0
while [ $clear -lt 3 ] && [ $((rounds += 1)) -le 100 ]; do
    children=$(marked)
    if [ -n "$children" ]; then clear=0; kill -s KILL $children; else clear=$((clear + 1)); fi
    sleep 0.01
done
kill -s KILL 0"#;

/// A process group whose leader kills it once our end of a pipe closes, which not even SIGKILL can prevent. Ctrl-C at
/// the terminal does not reach the group, so the run can end tidily first.
pub(super) struct Group(Child);

impl Group {
    pub fn spawn(command: &mut Command) -> io::Result<(Self, Child)> {
        let mut leader = Command::new("/bin/sh");
        // Its $PPID would be wrong if we were killed before it has started.
        leader.args(["-c", LEADER, "sh", &std::process::id().to_string()]).process_group(0);
        let group = Self(leader.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?);
        let id = group.0.id();
        command.process_group(id as i32).env(format!("MBSPEC_CHILD_{}_{id}", std::process::id()), "1");
        Ok((group, command.spawn()?))
    }

    /// Returns how long its members get to end by themselves. A host build may want to write its coverage data.
    pub fn ask_to_end(&mut self) -> Duration {
        _ = self.0.stdin.as_mut().map(|input| input.write_all(b"\n"));
        Duration::from_secs(2)
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // Waiting closes its input first.
        _ = self.0.wait();
    }
}
