//! A lock that costs no atomic instruction for as long as only one thread uses it.
//!
//! The owner raises a flag and then looks whether the lock has become shared. Another thread marks
//! it as shared and then looks at the flag. Each needs a memory barrier between its two steps, and
//! `membarrier(2)` lets the other thread, which does this once, pay for both.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};
use std::sync::{Mutex, MutexGuard};

use super::{checked, lock, this_thread};

const QUERY: usize = 0;
const PRIVATE_EXPEDITED: usize = 1 << 3;
const REGISTER_PRIVATE_EXPEDITED: usize = 1 << 4;

pub struct OwnerLock<T> {
    value: UnsafeCell<T>,
    owner: usize,
    owner_is_inside: AtomicBool,
    is_shared: AtomicBool,
    /// Holds whether the owner is known to have given up its own way in.
    mutex: Mutex<bool>,
}

// SAFETY: `lock` lets one thread at a time reach the value.
unsafe impl<T: Send> Sync for OwnerLock<T> {}

pub struct Guard<'a, T> {
    lock: &'a OwnerLock<T>,
    /// `None` if the owner came in its own way.
    held: Option<MutexGuard<'a, bool>>,
    _borrow: std::marker::PhantomData<&'a mut T>,
}

fn membarrier(command: usize) -> std::io::Result<usize> {
    // SAFETY: the call takes no pointer.
    checked(unsafe { libc::syscall(libc::SYS_membarrier, command, 0_usize, 0_usize) })
}

impl<T> OwnerLock<T> {
    /// This thread is the owner, unless the lock `is_shared` from the start.
    pub fn new(value: T, is_shared: bool) -> Self {
        let can_share_later = || membarrier(QUERY).is_ok_and(|all| all & PRIVATE_EXPEDITED != 0);
        let is_shared = is_shared || !can_share_later();
        Self {
            value: value.into(),
            owner: this_thread(),
            owner_is_inside: false.into(),
            is_shared: is_shared.into(),
            mutex: Mutex::new(is_shared),
        }
    }

    /// Panics or blocks if this thread holds the lock already.
    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        if this_thread() == self.owner {
            assert!(!self.owner_is_inside.load(Ordering::Relaxed));
            self.owner_is_inside.store(true, Ordering::Relaxed);
            compiler_fence(Ordering::SeqCst);
            if !self.is_shared.load(Ordering::Relaxed) {
                return self.guard(None);
            }
            self.owner_is_inside.store(false, Ordering::Release);
        }
        self.guard(Some(self.lock_mutex()))
    }

    #[inline]
    fn guard<'a>(&'a self, held: Option<MutexGuard<'a, bool>>) -> Guard<'a, T> {
        Guard {
            lock: self,
            held,
            _borrow: std::marker::PhantomData,
        }
    }

    #[inline(never)]
    fn lock_mutex(&self) -> MutexGuard<'_, bool> {
        let mut owner_has_yielded = lock(&self.mutex);
        if !*owner_has_yielded {
            self.is_shared.store(true, Ordering::SeqCst);
            membarrier(REGISTER_PRIVATE_EXPEDITED)
                .and_then(|_| membarrier(PRIVATE_EXPEDITED))
                .expect("the kernel offered this barrier");
            while self.owner_is_inside.load(Ordering::Acquire) {
                std::thread::yield_now();
            }
            *owner_has_yielded = true;
        }
        owner_has_yielded
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: only one guard exists at a time.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: only one guard exists at a time.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.held.is_none() {
            self.lock.owner_is_inside.store(false, Ordering::Release);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_update_is_lost_when_others_arrive_while_the_owner_is_busy() {
        const TURNS: u64 = 20_000;
        for _ in 0..20 {
            let counter = OwnerLock::new(0, false);
            let count = || {
                for _ in 0..TURNS {
                    let mut guard = counter.lock();
                    *guard = std::hint::black_box(*guard) + 1;
                }
            };
            std::thread::scope(|scope| {
                scope.spawn(count);
                scope.spawn(count);
                count();
            });
            assert_eq!(*counter.lock(), 3 * TURNS);
        }
    }
}
