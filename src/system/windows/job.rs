//! A job object: a set of processes that their children join, and that cannot outlive its owner.

use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle, RawHandle};
use std::ptr::{null, null_mut};
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE,
    JOBOBJECT_BASIC_ACCOUNTING_INFORMATION, JOBOBJECT_EXTENDED_LIMIT_INFORMATION,
    JobObjectBasicAccountingInformation, JobObjectExtendedLimitInformation, QueryInformationJobObject,
    SetInformationJobObject, TerminateJobObject,
};

/// The exit status of a process that we kill. It is that of Ctrl-C, which nobody takes for a crash.
pub const KILLED: u32 = windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT.cast_unsigned();

/// Its processes are killed when it is dropped, and when this process ends in any way.
pub struct Job(OwnedHandle);

impl Job {
    /// The process may be in other jobs already.
    pub fn around(process: RawHandle) -> io::Result<Self> {
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
        let (kind, size) = (JobObjectExtendedLimitInformation, size_of_val(&limits) as u32);
        // SAFETY: the new handle is ours alone, and `limits` is of the kind and the size that are stated.
        unsafe {
            let job = OwnedHandle::try_from(HandleOrNull::from_raw_handle(CreateJobObjectW(null(), null())));
            let job = job.map_err(|_| io::Error::last_os_error())?;
            let is_set = SetInformationJobObject(job.as_raw_handle(), kind, (&raw const limits).cast(), size)
                != 0
                && AssignProcessToJobObject(job.as_raw_handle(), process) != 0;
            if is_set { Ok(Self(job)) } else { Err(io::Error::last_os_error()) }
        }
    }

    pub fn is_running(&self) -> bool {
        let mut counts = JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
        let (kind, size) = (JobObjectBasicAccountingInformation, size_of_val(&counts) as u32);
        // SAFETY: `counts` is of the kind and the size that are stated.
        unsafe {
            QueryInformationJobObject(
                self.0.as_raw_handle(),
                kind,
                (&raw mut counts).cast(),
                size,
                null_mut(),
            )
        };
        counts.ActiveProcesses > 0
    }

    pub fn kill(&self) {
        // SAFETY: the handle is open.
        unsafe { TerminateJobObject(self.0.as_raw_handle(), KILLED) };
    }
}
