//! What the tests do differently on each system.

#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

#[cfg(unix)]
mod unix {
    use std::process::Command;

    /// The signal by which a batch system stops a run, and the exit status that follows.
    pub const STOP: (&str, i32) = ("TERM", 143);

    /// The status after `kill_host()` in Lua.
    pub const KILLED: Option<i32> = None;

    /// One line of Lua that defines `pause(seconds)`, `process_id()`, `kill_host()` and `append(file, text)`.
    /// Several workers may append at once.
    pub const LUA: &str = "local ffi = require('ffi') if not pause then \
        ffi.cdef('int usleep(unsigned); int raise(int); int getpid();') process_id = ffi.C.getpid \
        function pause(seconds) ffi.C.usleep(1e6 * seconds) end function kill_host() ffi.C.raise(9) end \
        function append(name, text) io.open(name, 'a'):write(text):close() end end";

    /// The start of a `command` that prints a file.
    pub const CAT: &str = "'cat'";

    /// How a bad address and a call of `abort` are named.
    pub const CRASHES: [&str; 2] = ["SIGSEGV", "SIGABRT"];

    pub fn apart(command: &mut Command) -> &mut Command {
        command
    }

    pub fn signal(process: u32, name: &str) {
        Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap();
    }

    /// False for a process that has ended, also if nobody has waited for it yet.
    pub fn is_alive(process: &str) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/status", process.trim())).unwrap_or_default();
        status.lines().any(|line| line.starts_with("State:") && !line.contains("zombie"))
    }
}

#[cfg(windows)]
mod windows {
    use crate::support::Folder;
    use std::os::windows::process::CommandExt;
    use std::process::Command;
    use windows_sys::Win32::Foundation::{CloseHandle, FILETIME, WAIT_TIMEOUT};
    use windows_sys::Win32::System::Threading::{
        CREATE_NO_WINDOW, GetProcessTimes, OpenProcess, PROCESS_QUERY_LIMITED_INFORMATION,
        PROCESS_SYNCHRONIZE, PROCESS_TERMINATE, TerminateProcess, WaitForSingleObject,
    };

    /// Wine has no Ctrl-Break.
    pub const STOP: (&str, i32) = ("INT", 130);

    /// Any other status would count as a crash, after which the command starts again.
    pub const KILLED: Option<i32> = Some(143);

    /// The C library appends in two steps here, and so does Wine's `WriteFile`. Without the mutex,
    /// two workers would overwrite each other. See [`is_alive`] for the id of a process.
    pub const LUA: &str = "local ffi = require('ffi') if not pause then \
        ffi.cdef('void Sleep(unsigned); int TerminateProcess(intptr_t, unsigned); unsigned GetCurrentProcessId();') \
        ffi.cdef('int GetProcessTimes(intptr_t, void*, void*, void*, void*);') \
        function process_id() local times = ffi.new('unsigned[8]') \
          ffi.C.GetProcessTimes(-1, times, times + 2, times + 4, times + 6) \
          return ffi.C.GetCurrentProcessId() .. '_' .. times[0] end \
        function pause(seconds) ffi.C.Sleep(1e3 * seconds) end \
        function kill_host() ffi.C.TerminateProcess(-1, 143) end \
        ffi.cdef('void *CreateMutexA(void*, int, const char*); int ReleaseMutex(void*);') \
        ffi.cdef('int WaitForSingleObject(void*, int);') \
        local mutex, FOREVER = ffi.C.CreateMutexA(nil, 0, 'swarmfit-tests-append'), -1 \
        function append(name, text) ffi.C.WaitForSingleObject(mutex, FOREVER) \
          io.open(name, 'ab'):write(text):close() ffi.C.ReleaseMutex(mutex) end end";

    pub const CAT: &str = "'cmd', '/c', 'type'";

    /// After `abort`, Microsoft's older C library exits with this status.
    pub const CRASHES: [&str; 2] = ["access violation", "status 3"];

    /// Gives it a console of its own, where Ctrl-C reaches nothing else.
    pub fn apart(command: &mut Command) -> &mut Command {
        command.creation_flags(CREATE_NO_WINDOW)
    }

    /// Only a process on the same console can press Ctrl-C there, so a model joins it and does.
    pub fn signal(process: u32, name: &str) {
        if name == "KILL" {
            // SAFETY: the handle is used only between its opening and its closing.
            unsafe {
                let process = OpenProcess(PROCESS_TERMINATE, 0, process);
                assert!(TerminateProcess(process, 1) != 0 && CloseHandle(process) != 0);
            }
            return;
        }
        assert_eq!(name, "INT");
        let script = format!(
            "local ffi = require('ffi')
            ffi.cdef 'int FreeConsole(); int AttachConsole(unsigned); int SetConsoleCtrlHandler(void*, int);'
            ffi.cdef 'int GenerateConsoleCtrlEvent(unsigned, unsigned);'
            function evaluate()
              ffi.C.FreeConsole()
              assert(ffi.C.AttachConsole({process}) ~= 0 and ffi.C.SetConsoleCtrlHandler(nil, 1) ~= 0)
              assert(ffi.C.GenerateConsoleCtrlEvent(0, 0) ~= 0)
              ffi.C.FreeConsole()
              return 0
            end"
        );
        Folder::with_lua(&script, "[parameters]\nx = { min = 0, max = 1 }")
            .swarmfit("eval project.toml")
            .succeeds();
    }

    /// Numbers are soon used again here, so `_` and the low word of the process's time of creation may follow.
    pub fn is_alive(process: &str) -> bool {
        let mut words = process.trim().split('_').map(|word| word.parse::<u32>().unwrap());
        let (number, creation) = (words.next().unwrap(), words.next());
        let mut times = [FILETIME::default(); 4];
        let [created, ended, kernel, user] = &mut times;
        // SAFETY: a handle is used only between its opening and its closing.
        unsafe {
            let process = OpenProcess(PROCESS_SYNCHRONIZE | PROCESS_QUERY_LIMITED_INFORMATION, 0, number);
            if process.is_null() {
                return false;
            }
            assert!(GetProcessTimes(process, created, ended, kernel, user) != 0);
            let is_running = WaitForSingleObject(process, 0) == WAIT_TIMEOUT;
            CloseHandle(process);
            is_running && creation.is_none_or(|creation| creation == created.dwLowDateTime)
        }
    }
}
