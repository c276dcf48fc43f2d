//! Child processes: the shell, and a child that cannot outlive this program.

use std::io::{self, PipeReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// A command line of the user's in the system's shell.
pub(crate) fn shell(line: &str) -> Command {
    let (program, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
    let mut command = Command::new(program);
    command.args([flag, line]);
    command
}

/// The shell command that runs `line` in `folder`.
pub fn in_folder(folder: &Path, line: &str) -> String {
    // A relative name could be taken for an option, or be looked up in CDPATH.
    let folder = Path::new(".").join(folder).display().to_string();
    match cfg!(windows) {
        true => format!("cd /d {folder}&& {line}"),
        false => {
            format!("cd {} || exit; {line}", shlex::Quoter::new().allow_nul(true).quote(&folder).unwrap_or_default())
        }
    }
}

fn wait_at_most(child: &mut Child, patience: Duration) -> io::Result<Option<ExitStatus>> {
    let give_up = Instant::now() + patience;
    loop {
        match child.try_wait()? {
            None if Instant::now() < give_up => std::thread::sleep(Duration::from_millis(5)),
            outcome => return Ok(outcome),
        }
    }
}

/// Runs a command line, and ends it if it takes longer than `patience`.
pub fn run_shell(line: &str, patience: Duration) -> io::Result<()> {
    let mut command = shell(line);
    super::LockFile::lend_all_to(&mut command);
    let mut child = command.stdin(Stdio::null()).spawn()?;
    match wait_at_most(&mut child, patience)? {
        Some(status) if status.success() => Ok(()),
        Some(status) => Err(io::Error::other(status.to_string())),
        None => {
            child.kill()?;
            child.wait()?;
            Err(io::Error::other(format!("it did not end within {} s", patience.as_secs())))
        }
    }
}

/// A child that ends, with its own children, when this is dropped. On Unix it also does if this program is killed.
pub(crate) struct Supervised {
    child: Child,
    #[cfg(unix)]
    group: Group,
}

impl Supervised {
    /// The pipe carries its standard output and error. Its input stays open and empty.
    pub fn start(mut command: Command) -> io::Result<(Self, PipeReader)> {
        let (output, writer) = io::pipe()?;
        command.stdin(Stdio::piped()).stdout(writer.try_clone()?).stderr(writer);
        #[cfg(unix)]
        let group = Group::around(&mut command)?;
        // CREATE_NEW_PROCESS_GROUP keeps Ctrl-C from it, so that it lives until its data has been put back.
        #[cfg(windows)]
        std::os::windows::process::CommandExt::creation_flags(&mut command, 0x200);
        let child = command.spawn()?;
        let supervised = Self {
            child,
            #[cfg(unix)]
            group,
        };
        Ok((supervised, output))
    }

    pub fn exit(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        // A host build may want to write its coverage data first.
        #[cfg(unix)]
        {
            self.group.ask_to_end();
            _ = wait_at_most(&mut self.child, Duration::from_secs(2));
        }
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// The leader of a [`Group`]. A line on its input asks for SIGTERM and 2 s of grace, and the end of it for SIGKILL.
///
/// `timeout` and `setsid` leave the group. Where there is a /proc, the variable that they inherit gives them away. One
/// look is not enough: a process shows no variables while it starts a program, and may fork before the signal arrives.
#[cfg(unix)]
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
#[cfg(unix)]
struct Group(Child);

#[cfg(unix)]
impl Group {
    fn around(command: &mut Command) -> io::Result<Self> {
        use std::os::unix::process::CommandExt;
        let mut leader = Command::new("/bin/sh");
        // Its $PPID would be wrong if we were killed before it has started.
        leader.args(["-c", LEADER, "sh", &std::process::id().to_string()]).process_group(0);
        let leader = leader.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        command
            .process_group(leader.id() as i32)
            .env(format!("MBSPEC_CHILD_{}_{}", std::process::id(), leader.id()), "1");
        Ok(Self(leader))
    }

    fn ask_to_end(&mut self) {
        _ = self.0.stdin.as_mut().map(|input| io::Write::write_all(input, b"\n"));
    }
}

#[cfg(unix)]
impl Drop for Group {
    fn drop(&mut self) {
        // Waiting closes its input first.
        _ = self.0.wait();
    }
}
