//! Walks a stack by the DWARF tables of its modules, without allocating.
//!
//! This follows every register that a callee preserves. Unwinders that follow only the frame pointer lose their
//! way in the frames that compilers realign for vector instructions, which numerical code is full of.

use std::ops::Range;

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EndianSlice, NativeEndian, Operation, Register,
    RegisterRule, UnwindContext, UnwindContextStorage, UnwindExpression, UnwindSection,
    UnwindTableRow,
};

use super::machine::{self, PRESERVED, Registers, STACK_POINTER};
use crate::code::modules::{Known, Module, UnwindTables};

const CACHED_RULES: usize = 1 << 10;
/// Stands for the frame's base in a [`Formula`].
const BASE: u8 = u8::MAX;

/// A register plus an offset, or the word that is stored there.
#[derive(Clone, Copy)]
struct Formula {
    register: u8,
    is_stored: bool,
    offset: i32,
}

/// How to get the caller's registers at one address. `None` leaves a register as it is.
#[derive(Clone, Copy)]
enum Rule {
    Step {
        base: Formula,
        preserved: [Option<Formula>; PRESERVED.len()],
    },
    Unknown,
}

struct Storage;

impl UnwindContextStorage<usize> for Storage {
    type Rules = [(Register, RegisterRule<usize>); 32];
    type Stack = [UnwindTableRow<usize, Self>; 4];
}

pub struct Unwinder {
    context: UnwindContext<usize, Storage>,
    cache: Vec<(usize, Rule)>,
}

impl Unwinder {
    pub fn new() -> Self {
        Self {
            context: UnwindContext::new_in(),
            cache: vec![(0, Rule::Unknown); CACHED_RULES],
        }
    }

    pub fn forget(&mut self) {
        self.cache.fill((0, Rule::Unknown));
    }

    /// Gives `visit` an address and the stack pointer of each frame, the innermost first, for as
    /// long as it returns true. Returns whether that was all.
    ///
    /// # Safety
    /// The `registers` are those of the interrupted thread, and `stack` is that thread's stack.
    pub unsafe fn walk(
        &mut self,
        known: &Known,
        mut registers: Registers,
        stack: &Range<usize>,
        mut visit: impl FnMut(usize, usize) -> bool,
    ) -> bool {
        let pointer = registers.values[STACK_POINTER];
        let is_on_stack = stack.contains(&pointer);
        let lowest = pointer.saturating_sub(machine::RED_ZONE).max(stack.start);
        let readable = lowest..stack.end.saturating_sub(7);
        let read = |at: usize| {
            // SAFETY: this is reached only if the pointer is on the stack, which can be read from
            // there up, and as far below as code may use it.
            (readable.contains(&at)).then(|| unsafe { (at as *const usize).read_unaligned() })
        };
        let mut address = registers.instruction;
        let mut is_innermost = true;
        loop {
            let module = known.containing(address);
            if module.is_none() && !is_innermost {
                return false;
            }
            if !visit(address, registers.values[STACK_POINTER]) {
                return false;
            }
            let (base, preserved) =
                match module.map_or(Rule::Unknown, |module| self.rule(module, address)) {
                    _ if !is_on_stack => return false,
                    // Only the innermost function can still have its return address in a register.
                    Rule::Step {
                        preserved: [None, ..],
                        ..
                    } if !is_innermost => return true,
                    Rule::Step { base, preserved } => (base, preserved),
                    Rule::Unknown if is_innermost => just_called(),
                    Rule::Unknown => return false,
                };
            let Some(caller) = step(&registers, base, preserved, read) else {
                return false;
            };
            let old = registers.values[STACK_POINTER];
            let new = caller.values[STACK_POINTER];
            if caller.instruction == 0 || new < old || (new == old && !is_innermost) {
                return caller.instruction == 0 && !is_innermost;
            }
            address = caller.instruction - 1;
            registers = caller;
            is_innermost = false;
        }
    }

    fn rule(&mut self, module: &Module, address: usize) -> Rule {
        let slot = (address ^ address >> 10) % CACHED_RULES;
        if self.cache[slot].0 != address {
            self.cache[slot] = (
                address,
                self.look_up(module, address as u64)
                    .unwrap_or(Rule::Unknown),
            );
        }
        self.cache[slot].1
    }

    fn look_up(&mut self, module: &Module, address: u64) -> Option<Rule> {
        let UnwindTables { index, frames } = module.unwind_tables.as_ref()?;
        let bases = BaseAddresses::default()
            .set_eh_frame_hdr(index.address as u64)
            .set_eh_frame(frames.address as u64);
        let mut frames = EhFrame::new(&frames.bytes, NativeEndian);
        frames.set_vendor(machine::VENDOR);
        let index = EhFrameHdr::new(&index.bytes, NativeEndian)
            .parse(&bases, 8)
            .ok()?;
        let entry = index
            .table()?
            .fde_for_address(&frames, &bases, address, EhFrame::cie_from_offset)
            .ok()?;
        let row = entry
            .unwind_info_for_address(&frames, &bases, &mut self.context, address)
            .ok()?;
        let expression = |expression| formula_of(&frames, expression, entry.cie().encoding());
        let base = match *row.cfa() {
            CfaRule::RegisterAndOffset { register, offset } => Formula::new(register, offset)?,
            CfaRule::Expression(code) => expression(code)?,
        };
        let preserved = PRESERVED.map(|register| match row.register(Register(register as u16)) {
            RegisterRule::Offset(offset) => {
                Some(Formula::new(Register(BASE.into()), offset)?.stored())
            }
            RegisterRule::Register(register) => Formula::new(register, 0),
            RegisterRule::Expression(code) => expression(code)
                .filter(|it| !it.is_stored)
                .map(Formula::stored),
            _ => None,
        });
        Some(Rule::Step { base, preserved })
    }
}

impl Formula {
    fn new(register: Register, offset: i64) -> Option<Self> {
        Some(Self {
            register: register.0.try_into().ok()?,
            is_stored: false,
            offset: offset.try_into().ok()?,
        })
    }

    fn stored(self) -> Self {
        Self {
            is_stored: true,
            ..self
        }
    }
}

fn formula_of(
    frames: &EhFrame<EndianSlice<NativeEndian>>,
    expression: UnwindExpression<usize>,
    encoding: gimli::Encoding,
) -> Option<Formula> {
    let mut operations = expression.get(frames).ok()?.operations(encoding);
    let Operation::RegisterOffset {
        register, offset, ..
    } = operations.next().ok()??
    else {
        return None;
    };
    match (operations.next().ok()?, operations.next().ok()?) {
        (None, _) => Formula::new(register, offset),
        (Some(Operation::Deref { .. }), None) => {
            Formula::new(register, offset).map(Formula::stored)
        }
        _ => None,
    }
}

/// The rule at a function's first instruction, which is also that of linkers' stubs and much hand-written code.
fn just_called() -> (Formula, [Option<Formula>; PRESERVED.len()]) {
    let (pushed, mut preserved) = (machine::PUSHED_BY_CALL, [None; PRESERVED.len()]);
    preserved[0] = (pushed > 0).then_some(Formula {
        register: BASE,
        is_stored: true,
        offset: -pushed,
    });
    (
        Formula {
            register: STACK_POINTER as u8,
            is_stored: false,
            offset: pushed,
        },
        preserved,
    )
}

fn step(
    registers: &Registers,
    base: Formula,
    preserved: [Option<Formula>; PRESERVED.len()],
    read: impl Fn(usize) -> Option<usize>,
) -> Option<Registers> {
    let value = |formula: Formula, base: usize| {
        let start = if formula.register == BASE {
            base
        } else {
            *registers.values.get(usize::from(formula.register))?
        };
        let sum = start.wrapping_add_signed(formula.offset as isize);
        if formula.is_stored {
            read(sum)
        } else {
            Some(sum)
        }
    };
    let (base, mut values) = (value(base, 0)?, registers.values);
    for (register, formula) in PRESERVED.into_iter().zip(preserved) {
        // A function that is returning has taken some back already, and no caller may need them.
        values[register] = formula
            .map_or(Some(values[register]), |formula| value(formula, base))
            .unwrap_or(1);
    }
    values[STACK_POINTER] = base;
    Some(Registers {
        instruction: values[PRESERVED[0]] & machine::ADDRESS_BITS,
        values,
    })
}
