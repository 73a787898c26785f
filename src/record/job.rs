//! Runs the job, and outlives the signals that end it, so that its trace can still be completed.

use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, setrlimit};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use super::launcher::Launch;
use crate::{Error, Result};

/// Those by which users and schedulers end a job or warn it. One that is ignored, as under `nohup`, stays so.
static PASSED_ON: LazyLock<Vec<i32>> = LazyLock::new(|| {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let is_heard = |signal: &i32| ignored.unwrap_or(0) >> (signal - 1) & 1 == 0;
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2]
        .into_iter()
        .filter(is_heard)
        .collect()
});

/// While this is set, those signals end critpath as they would without a handler.
static IS_IDLE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let is_idle = Arc::new(AtomicBool::new(true));
    for &signal in PASSED_ON.iter() {
        let _ = signal_hook::flag::register_conditional_default(signal, Arc::clone(&is_idle));
    }
    is_idle
});

#[derive(Clone, Copy, Debug)]
pub struct Status {
    /// As a shell gives it: 128 plus the number of a signal that ended the job.
    pub code: u8,
    /// A signal that ended a rank, of which the launcher must learn in the same way.
    fatal_signal: Option<i32>,
}

impl Status {
    pub fn pass_on(self) -> ExitCode {
        if let Some(signal) = self.fatal_signal {
            // The program's core file must not be replaced by this process's.
            let _ = setrlimit(
                Resource::Core,
                Rlimit {
                    current: Some(0),
                    maximum: Some(0),
                },
            );
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
        self.code.into()
    }
}

pub fn run(launch: Launch) -> Result<Status> {
    supervise(&launch, false)
}

/// Launchers signal a task's whole group of processes, so the program needs none passed on.
pub fn run_as_task(launch: Launch) -> Result<Status> {
    supervise(&launch, true)
}

fn supervise(launch: &Launch, is_task: bool) -> Result<Status> {
    IS_IDLE.store(false, Ordering::SeqCst);
    let status = wait_for(launch, is_task);
    // A launcher that is ending its job asks again and again, and the trace is yet to be completed.
    IS_IDLE.store(!is_task, Ordering::SeqCst);
    let status = status.map_err(|error| {
        Error::Input(format!(
            "cannot run {}: {error}",
            launch.program().display()
        ))
    })?;
    let code = status
        .code()
        .or(status.signal().map(|signal| 128 + signal))
        .unwrap_or(1) as u8;
    Ok(Status {
        code,
        fatal_signal: status.signal().filter(|_| is_task),
    })
}

fn wait_for(launch: &Launch, is_task: bool) -> std::io::Result<ExitStatus> {
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(PASSED_ON.iter().chain(&[SIGCHLD]))?;
    let mut command = launch.command();
    #[cfg(target_os = "linux")]
    if is_task {
        use std::os::unix::process::CommandExt;
        // SAFETY: one system call, which is allowed after a fork. The rank must not outlive a killed task.
        unsafe {
            command.pre_exec(|| {
                Ok(rustix::process::set_parent_process_death_signal(Some(
                    Signal::KILL,
                ))?)
            })
        };
    }
    let mut child = command.spawn()?;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        // A positive code means the kernel: a terminal's signals reach the job too, and twice would be an abort.
        let from_processes = signals
            .wait()
            .filter(|info| !is_task && info.si_signo != SIGCHLD && info.si_code <= 0);
        for signal in from_processes.filter_map(|info| Signal::from_named_raw(info.si_signo)) {
            // The job may have just ended.
            let _ = kill_process(Pid::from_child(&child), signal);
        }
    }
}
