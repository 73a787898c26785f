//! Reads addresses that may be anything. The kernel copies the bytes, and reports a bad address
//! as an error. A signal handler may do all of this.

use super::{checked, page_bytes};

/// Some bytes of this process.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Span {
    pub address: usize,
    pub bytes: usize,
}

/// Fills `into` with the spans, one after another, up to the first byte that cannot be read.
/// Returns the number of bytes, or `None` where the system forbids this.
pub fn gather(spans: &[Span], into: &mut [u8]) -> Option<usize> {
    let own = Span {
        address: into.as_mut_ptr() as usize,
        bytes: into.len(),
    };
    // SAFETY: a `Span` has the layout of an `iovec`, and the kernel writes only within `own`.
    let copied = checked(unsafe {
        libc::syscall(
            libc::SYS_process_vm_readv,
            libc::getpid(),
            &own,
            1_usize,
            spans.as_ptr(),
            spans.len(),
            0_usize,
        )
    });
    match copied {
        Ok(bytes) => Some(bytes),
        Err(error) => (error.raw_os_error() == Some(libc::EFAULT)).then_some(0),
    }
}

/// Returns the part of `into` that could be filled.
pub fn copy(address: usize, into: &mut [u8]) -> &[u8] {
    let bytes = into.len();
    let copied = gather(&[Span { address, bytes }], into).unwrap_or(0);
    &into[..copied]
}

/// Those after the first that cannot be read are 0.
pub fn words<const WORDS: usize>(address: usize) -> Option<[usize; WORDS]> {
    let mut words = [[0; size_of::<usize>()]; WORDS];
    let is_readable = !copy(address, words.as_flattened_mut()).is_empty();
    is_readable.then(|| words.map(usize::from_ne_bytes))
}

/// The bytes at `address` before the first zero, as far as they can be read and fit `into`.
pub fn text(address: usize, into: &mut [u8]) -> &[u8] {
    let bytes = into.len();
    let copied = gather(&[Span { address, bytes }], into)
        .unwrap_or_else(|| copy_from_readable_pages(address, into));
    let end = into[..copied].iter().position(|&byte| byte == 0);
    &into[..end.unwrap_or(copied)]
}

/// For containers that forbid the usual way. Stops after a zero.
fn copy_from_readable_pages(address: usize, into: &mut [u8]) -> usize {
    let page = page_bytes();
    for (index, byte) in into.iter_mut().enumerate() {
        let at = address.wrapping_add(index);
        if (index == 0 || at % page == 0) && !is_readable(at - at % page) {
            return index;
        }
        // SAFETY: the kernel has just read from this page. Only a thread that unmaps it in that
        // instant could make this fault, and no program does so to a text that it is passing.
        *byte = unsafe { (at as *const u8).read_volatile() };
        if *byte == 0 {
            return index;
        }
    }
    into.len()
}

fn is_readable(page: usize) -> bool {
    const NO_SUCH_ACTION: usize = usize::MAX;
    // SAFETY: the kernel reads a set of signals at the address, and then refuses the action.
    let refusal = checked(unsafe {
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            NO_SUCH_ACTION,
            page,
            0_usize,
            8_usize,
        )
    });
    refusal.is_err_and(|error| error.raw_os_error() == Some(libc::EINVAL))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_read_a_text_and_refuse_a_wild_address() {
        let address = c"solve".as_ptr() as usize;
        assert_eq!(text(address, &mut [0; 64]), b"solve");
        assert_eq!(copy_from_readable_pages(address, &mut [0; 64]), 5);
        for wild in [0, 1, 5000, usize::MAX - 3] {
            assert_eq!(text(wild, &mut [0; 64]), b"");
            assert_eq!(copy_from_readable_pages(wild, &mut [0; 64]), 0);
        }
    }
}
