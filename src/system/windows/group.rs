//! A program in a job of its own.

use super::job::Job;
use std::io::{self, Read};
use std::os::windows::io::{AsRawHandle, RawHandle};
use std::os::windows::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;
use windows_sys::Win32::Foundation::{
    STATUS_ACCESS_VIOLATION, STATUS_CONTROL_C_EXIT, STATUS_DLL_NOT_FOUND, STATUS_ILLEGAL_INSTRUCTION,
    STATUS_INTEGER_DIVIDE_BY_ZERO, STATUS_STACK_BUFFER_OVERRUN, STATUS_STACK_OVERFLOW,
};
use windows_sys::Win32::System::Threading::{CREATE_NEW_PROCESS_GROUP, CREATE_SUSPENDED};

#[link(name = "ntdll")]
unsafe extern "system" {
    /// `ResumeThread` would need the main thread's handle, which Rust does not give out.
    fn NtResumeProcess(process: RawHandle) -> i32;
}

pub const STOPS: [i32; 1] = [STATUS_CONTROL_C_EXIT];

/// The code of the exception that has ended a program. Such codes begin with 0xC0.
pub fn abortion(status: ExitStatus) -> Option<i32> {
    status.code().filter(|code| code.cast_unsigned() >> 24 == 0xC0)
}

pub fn status_after(exception: i32) -> i32 {
    exception
}

pub fn describe(exception: i32) -> String {
    let cause = match exception {
        STATUS_ACCESS_VIOLATION => "an access violation",
        STATUS_CONTROL_C_EXIT => "an interruption",
        STATUS_DLL_NOT_FOUND => "the lack of a DLL that it needs",
        STATUS_ILLEGAL_INSTRUCTION => "an illegal instruction",
        STATUS_INTEGER_DIVIDE_BY_ZERO => "a division by zero",
        STATUS_STACK_BUFFER_OVERRUN => "a call of abort",
        STATUS_STACK_OVERFLOW => "a stack overflow",
        _ => "an exception",
    };
    format!("was ended by {cause} ({exception:#X})")
}

pub struct Group {
    child: Child,
    job: Job,
    /// What the leader's two output streams bring. `None` once both are closed.
    printed: Option<Receiver<(usize, Vec<u8>)>>,
}

impl Group {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        // Suspended, it can start nothing before it is in the job. Ctrl-C does not reach a new process group.
        let mut child = command.creation_flags(CREATE_SUSPENDED | CREATE_NEW_PROCESS_GROUP).spawn()?;
        let job = Job::around(child.as_raw_handle()).inspect_err(|_| _ = child.kill())?;
        // SAFETY: the handle is open.
        if unsafe { NtResumeProcess(child.as_raw_handle()) } < 0 {
            return Err(io::Error::other("the system keeps it suspended"));
        }
        let (sender, printed) = mpsc::sync_channel(4);
        child.stdout.take().map_or(Ok(()), |pipe| listen(0, pipe, sender.clone()))?;
        child.stderr.take().map_or(Ok(()), |pipe| listen(1, pipe, sender))?;
        Ok(Self { child, job, printed: Some(printed) })
    }

    /// Hands on what is printed, until the leader has ended and the pipes are silent or closed.
    pub fn relay(&mut self, mut receive: impl FnMut(usize, &[u8]) -> io::Result<()>) -> io::Result<()> {
        // A background child may hold the pipes open, so their end is not the only sign.
        const PATIENCE: Duration = Duration::from_millis(20);
        // If one does, this is how long the leader's last words may take on a busy machine.
        const LAST_WORDS: Duration = Duration::from_millis(200);
        const MOST_AFTER_END: usize = 2 << 20;
        let mut bytes_after_end = 0;
        while bytes_after_end < MOST_AFTER_END {
            let has_ended = self.has_leader_ended();
            let Some(printed) = &self.printed else { break };
            match printed.recv_timeout(if has_ended { LAST_WORDS } else { PATIENCE }) {
                Ok((stream, bytes)) => {
                    receive(stream, &bytes)?;
                    // A background child that prints a little at a time must not keep us here.
                    bytes_after_end += if has_ended { bytes.len().max(CHUNK) } else { 0 };
                }
                Err(RecvTimeoutError::Timeout) if has_ended && self.job.is_running() => break,
                Err(RecvTimeoutError::Timeout) if has_ended => bytes_after_end += MOST_AFTER_END / 10,
                Err(RecvTimeoutError::Timeout) => receive(0, &[])?,
                Err(RecvTimeoutError::Disconnected) => self.printed = None,
            }
        }
        Ok(())
    }

    pub fn has_open_pipes(&self) -> bool {
        self.printed.is_some()
    }

    pub fn has_leader_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    pub fn await_leader(&mut self) {
        let _ = self.child.wait();
    }

    pub fn leader_status(&mut self) -> io::Result<ExitStatus> {
        self.child.wait()
    }

    pub fn is_running(&mut self) -> bool {
        self.job.is_running()
    }

    pub fn kill(&self) {
        self.job.kill();
    }

    /// Kills what is left, and tells how the leader ended.
    pub fn end(mut self) -> io::Result<ExitStatus> {
        self.kill();
        self.child.wait()
    }
}

const CHUNK: usize = 1 << 16;

/// Nothing can wait on two pipes of this kind at once, so each gets a thread.
fn listen(
    stream: usize,
    mut pipe: impl Read + Send + 'static,
    sender: SyncSender<(usize, Vec<u8>)>,
) -> io::Result<()> {
    let pass_on = move || {
        let mut buffer = vec![0; CHUNK];
        while let Ok(length @ 1..) = pipe.read(&mut buffer)
            && sender.send((stream, buffer[..length].to_vec())).is_ok()
        {}
    };
    std::thread::Builder::new().spawn(pass_on).map(drop)
}
