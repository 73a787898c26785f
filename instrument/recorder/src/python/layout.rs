//! Where CPython keeps its frames. That differs in every version, so it is found by looking for frames that are known.

use std::ffi::c_int;

/// Copies through the kernel, which reports a bad address. A signal may find the interpreter between two frames.
pub fn read<const WORDS: usize>(address: usize) -> Option<[usize; WORDS]> {
    let mut words = [0_usize; WORDS];
    let size = size_of_val(&words);
    let (own, other) = ([words.as_mut_ptr() as usize, size], [address, size]);
    // SAFETY: each pair is an `iovec`, and ours covers `words`.
    let copied = unsafe {
        libc::syscall(
            libc::SYS_process_vm_readv,
            libc::getpid(),
            &own,
            1_usize,
            &other,
            1_usize,
            0_usize,
        )
    };
    (copied > 0).then_some(words)
}

/// Enough to hold every field that is looked for.
const FRAME_WORDS: usize = 16;
const STATE_WORDS: usize = 20;

/// Places count in words.
#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    /// Of the innermost frame in a thread's state, and in the record that lies between them in some versions.
    frame: usize,
    through: Option<usize>,
    code: usize,
    caller: usize,
    position: Position,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// A pointer into the code object, whose instructions begin so many bytes in.
    Pointer { place: usize, start: usize },
    /// A 32-bit number in this half-word, in units of so many bytes.
    Number { half: usize, unit: usize },
}

/// A code object, and the byte that it has reached.
pub type Frame = (usize, c_int);

impl Layout {
    /// Those under which a thread's `state` has the code `inner` innermost, and `outer` as its caller.
    /// `start` is the size of a code object without its instructions.
    pub fn candidates(state: usize, inner: usize, outer: Frame, start: usize) -> Vec<Self> {
        let pointers = (0..FRAME_WORDS).map(|place| Position::Pointer { place, start });
        let positions: Vec<_> = pointers
            .chain(
                (0..2 * FRAME_WORDS)
                    .flat_map(|half| [1, 2].map(|unit| Position::Number { half, unit })),
            )
            .collect();
        let mut found = Vec::new();
        for (frame, through) in (0..STATE_WORDS)
            .flat_map(|frame| [None, Some(0), Some(1)].map(|through| (frame, through)))
        {
            let any = Self {
                frame,
                through,
                code: 0,
                caller: 0,
                position: positions[0],
            };
            let Some(words) = any.innermost(state).and_then(read::<FRAME_WORDS>) else {
                continue;
            };
            for (code, caller) in (0..FRAME_WORDS)
                .filter(|&code| words[code] & !7 == inner)
                .flat_map(|code| (0..FRAME_WORDS).map(move |caller| (code, caller)))
            {
                let Some(words) = read(words[caller]) else {
                    continue;
                };
                let layouts = positions.iter().map(|&position| Self {
                    code,
                    caller,
                    position,
                    ..any
                });
                found.extend(layouts.filter(|layout| layout.frame_in(&words) == outer));
            }
        }
        found
    }

    fn innermost(&self, state: usize) -> Option<usize> {
        let [first] = read(state.wrapping_add(8 * self.frame))?;
        self.through.map_or(Some(first), |place| {
            Some(read::<1>(first.wrapping_add(8 * place))?[0])
        })
    }

    fn frame_in(&self, words: &[usize; FRAME_WORDS]) -> Frame {
        // Later versions keep flags in the lowest bits.
        let code = words[self.code] & !7;
        let position = match self.position {
            Position::Pointer { place, start } => words[place]
                .wrapping_sub(code)
                .wrapping_sub(start)
                .min(c_int::MAX as usize),
            Position::Number { half, unit } => {
                (words[half / 2] >> (half % 2 * 32) & 0xffff_ffff) * unit
            }
        };
        (code, position as c_int)
    }

    /// A thread's frames, the innermost first. This may run in a signal handler.
    pub fn frames(self, state: usize) -> impl Iterator<Item = Frame> {
        let first = self.innermost(state).and_then(read::<FRAME_WORDS>);
        let all = std::iter::successors(first, move |words| {
            Some(words[self.caller])
                .filter(|&caller| caller != 0)
                .and_then(read)
        });
        all.map(move |words| self.frame_in(&words))
    }
}
