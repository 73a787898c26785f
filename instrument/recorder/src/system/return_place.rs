//! Tells a stub where it will return to, whatever flags the recorder was compiled with.
//!
//! Callers reach a few instructions that put this into two floating-point registers, and then jump
//! to the stub. The stub takes them as two more arguments, and all the others stay where they are.
//! No wrapped function declares an argument there. What a program passes there to the variadic
//! `MPI_Pcontrol` is lost.

/// Where a call goes on when it returns.
#[derive(Clone, Copy)]
pub struct ReturnPlace {
    pub address: usize,
    /// The caller's stack pointer.
    pub stack: usize,
}

impl ReturnPlace {
    /// Takes the two last arguments of a stub.
    #[inline]
    pub fn new(address: f64, stack: f64) -> Self {
        Self {
            address: address.to_bits() as usize,
            stack: stack.to_bits() as usize,
        }
    }
}

#[cfg(target_arch = "x86_64")]
macro_rules! pass_return_place {
    () => {
        "movq xmm0, qword ptr [rsp]; lea r11, [rsp + 8]; movq xmm1, r11; jmp {stub}"
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! pass_return_place {
    () => {
        "fmov d0, x30; mov x16, sp; fmov d1, x16; b {stub}"
    };
}

/// The address at which callers enter `$stub`, a C function whose only floating-point arguments
/// are the two of [`ReturnPlace::new`].
macro_rules! entrance_of {
    ($stub:path) => {{
        // SAFETY: it changes only registers that a callee may, and leaves the stack as it is.
        #[unsafe(naked)]
        unsafe extern "C" fn entrance() {
            std::arch::naked_asm!($crate::system::return_place::pass_return_place!(), stub = sym $stub)
        }
        entrance as *const () as usize
    }};
}

pub(crate) use {entrance_of, pass_return_place};
