//! What sampling must know of the processor. Registers have their DWARF numbers.

pub use self::own::*;

#[derive(Clone, Copy)]
pub struct Registers {
    pub instruction: usize,
    pub values: [usize; 32],
}

#[cfg(target_arch = "x86_64")]
mod own {
    use super::*;

    /// The return address first.
    pub const PRESERVED: [usize; 7] = [16, 3, 6, 12, 13, 14, 15];
    pub const STACK_POINTER: usize = 7;
    pub const PUSHED_BY_CALL: i32 = 8;
    pub const RED_ZONE: usize = 128;
    pub const ADDRESS_BITS: usize = usize::MAX;
    pub const VENDOR: gimli::Vendor = gimli::Vendor::Default;
    /// From this version on, Linux fires CPU timers only on the way back to the program.
    pub const GENTLE_TIMERS_SINCE: [u32; 2] = [5, 10];

    pub fn registers(context: &libc::ucontext_t) -> Registers {
        use libc::*;
        let order = [
            REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI, REG_RBP, REG_RSP, REG_R8, REG_R9,
            REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15, REG_RIP,
        ];
        let value = |number: usize| {
            order
                .get(number)
                .map_or(0, |&at| context.uc_mcontext.gregs[at as usize] as usize)
        };
        Registers {
            instruction: value(16),
            values: std::array::from_fn(value),
        }
    }
}

#[cfg(target_arch = "aarch64")]
mod own {
    use super::*;

    /// The return address first.
    pub const PRESERVED: [usize; 3] = [30, 19, 29];
    pub const STACK_POINTER: usize = 31;
    pub const PUSHED_BY_CALL: i32 = 0;
    pub const RED_ZONE: usize = 0;
    /// The others may hold a signature.
    pub const ADDRESS_BITS: usize = (1 << 48) - 1;
    pub const VENDOR: gimli::Vendor = gimli::Vendor::AArch64;
    pub const GENTLE_TIMERS_SINCE: [u32; 2] = [5, 16];

    pub fn registers(context: &libc::ucontext_t) -> Registers {
        let state = &context.uc_mcontext;
        let value = |number: usize| *state.regs.get(number).unwrap_or(&state.sp) as usize;
        Registers {
            instruction: state.pc as usize,
            values: std::array::from_fn(value),
        }
    }
}
