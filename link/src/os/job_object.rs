//! A child and all that it starts, on Windows.
#![expect(unsafe_code, reason = "the standard library has no job objects, and cannot resume a suspended child")]

use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrInvalid, HandleOrNull, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::process::{Child, Command};
use std::ptr::{null, null_mut};
use std::time::{Duration, Instant};

use windows_sys::Win32::System::Diagnostics::ToolHelp::{
    CreateToolhelp32Snapshot, TH32CS_SNAPTHREAD, THREADENTRY32, Thread32First, Thread32Next,
};
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    JOBOBJECT_BASIC_ACCOUNTING_INFORMATION, JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobObjectBasicAccountingInformation,
    JobObjectExtendedLimitInformation, QueryInformationJobObject, SetInformationJobObject, TerminateJobObject,
};
use windows_sys::Win32::System::Threading::{
    CREATE_NO_WINDOW, CREATE_SUSPENDED, OpenThread, ResumeThread, THREAD_SUSPEND_RESUME,
};

/// A job object, whose members Windows ends when our handle closes, however this program ends.
pub(super) struct Group(OwnedHandle);

fn succeeded(has_succeeded: bool) -> io::Result<()> {
    if has_succeeded { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn owned(handle: impl TryInto<OwnedHandle>) -> io::Result<OwnedHandle> {
    handle.try_into().map_err(|_| io::Error::last_os_error())
}

impl Group {
    /// The child gets a hidden console of its own. So neither Ctrl-C nor the closing of our console reaches it, and it
    /// lives until its data has been put back.
    pub fn spawn(command: &mut Command) -> io::Result<(Self, Child)> {
        let group = Self::new()?;
        // What it started before it has joined would stay outside.
        let mut child = command.creation_flags(CREATE_SUSPENDED | CREATE_NO_WINDOW).spawn()?;
        // SAFETY: both handles are open.
        let has_joined = unsafe { AssignProcessToJobObject(group.0.as_raw_handle(), child.as_raw_handle()) } != 0;
        succeeded(has_joined).and_then(|()| resume(&child)).inspect_err(|_| _ = child.kill())?;
        Ok((group, child))
    }

    fn new() -> io::Result<Self> {
        // SAFETY: both arguments may be null, and the result is null or a handle that nobody else owns.
        let job = owned(unsafe { HandleOrNull::from_raw_handle(CreateJobObjectW(null(), null())) })?;
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
        let (class, size) = (JobObjectExtendedLimitInformation, size_of_val(&limits) as u32);
        // SAFETY: the handle is open, and `limits` is the struct of this class.
        succeeded(
            unsafe { SetInformationJobObject(job.as_raw_handle(), class, (&raw const limits).cast(), size) } != 0,
        )?;
        Ok(Self(job))
    }

    /// Windows has no request to end that every program understands, so its members get no time.
    pub fn ask_to_end(&mut self) -> Duration {
        Duration::ZERO
    }

    fn has_members(&self) -> bool {
        let mut counts = JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
        let (class, size) = (JobObjectBasicAccountingInformation, size_of_val(&counts) as u32);
        // SAFETY: the handle is open, and `counts` is the struct of this class.
        unsafe { QueryInformationJobObject(self.0.as_raw_handle(), class, (&raw mut counts).cast(), size, null_mut()) };
        counts.ActiveProcesses > 0
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // SAFETY: the handle is open.
        unsafe { TerminateJobObject(self.0.as_raw_handle(), 1) };
        // They end a little later, and a restart needs their ports.
        let give_up = Instant::now() + Duration::from_secs(2);
        while self.has_members() && Instant::now() < give_up {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

/// Lets the threads of a suspended child run. `Child` keeps no handle to them, so they are looked up.
fn resume(child: &Child) -> io::Result<()> {
    // SAFETY: the result is the invalid value or a handle that nobody else owns.
    let threads = owned(unsafe { HandleOrInvalid::from_raw_handle(CreateToolhelp32Snapshot(TH32CS_SNAPTHREAD, 0)) })?;
    let mut entry = THREADENTRY32 { dwSize: size_of::<THREADENTRY32>() as u32, ..Default::default() };
    // SAFETY: the handle is open, and `entry` states its size.
    succeeded(unsafe { Thread32First(threads.as_raw_handle(), &mut entry) } != 0)?;
    loop {
        if entry.th32OwnerProcessID == child.id() {
            let id = entry.th32ThreadID;
            // SAFETY: the result is null or a handle that nobody else owns.
            let thread = owned(unsafe { HandleOrNull::from_raw_handle(OpenThread(THREAD_SUSPEND_RESUME, 0, id)) })?;
            // SAFETY: the handle is open.
            succeeded(unsafe { ResumeThread(thread.as_raw_handle()) } != u32::MAX)?;
        }
        // SAFETY: as for the first entry.
        if unsafe { Thread32Next(threads.as_raw_handle(), &mut entry) } == 0 {
            return Ok(());
        }
    }
}
