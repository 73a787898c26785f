//! The CPU time of threads, in nanoseconds.

use super::clock::read;

/// About what the C library and the kernel still take to end a thread that has been counted.
const ENDING: u64 = 50_000;

#[inline]
pub fn of_this_thread() -> u64 {
    read(libc::CLOCK_THREAD_CPUTIME_ID)
}

pub fn of_this_process() -> u64 {
    read(libc::CLOCK_PROCESS_CPUTIME_ID)
}

/// Tells the CPU time of some threads from that of the rest.
#[derive(Default)]
pub struct CountedThreads {
    living: Vec<libc::clockid_t>,
    of_ended: u64,
    /// What the rest had used at the last `restart`.
    of_rest_at_start: u64,
}

impl CountedThreads {
    pub fn add_this_thread(&mut self) {
        self.living.push(clock_of_this_thread());
    }

    pub fn end_this_thread(&mut self) {
        let own = clock_of_this_thread();
        self.living.retain(|&clock| clock != own);
        self.of_ended += of_this_thread() + ENDING;
    }

    pub fn restart(&mut self) {
        self.of_rest_at_start += self.of_rest();
    }

    /// The CPU time of all threads that were never counted, since the last `restart`.
    pub fn of_rest(&self) -> u64 {
        let of_living: u64 = self.living.iter().map(|&clock| read(clock)).sum();
        of_this_process().saturating_sub(of_living + self.of_ended + self.of_rest_at_start)
    }
}

fn clock_of_this_thread() -> libc::clockid_t {
    let mut clock = libc::CLOCK_THREAD_CPUTIME_ID;
    // SAFETY: the thread is this one, and the pointer is to a clock's id.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    clock
}
