//! Where CPython keeps its frames. That differs in every version, so it is found by looking for
//! frames that are known.

use std::ffi::c_int;

use crate::system::memory::words;

/// Enough to hold every field that is looked for.
const FRAME_WORDS: usize = 16;
const STATE_WORDS: usize = 20;

type FrameWords = [usize; FRAME_WORDS];

/// Places count in words.
#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    innermost: Innermost,
    code: usize,
    caller: usize,
    position: Position,
}

/// The way from a thread's state to its innermost frame.
#[derive(Clone, Copy, PartialEq)]
struct Innermost {
    place: usize,
    /// In some versions a record lies between them.
    through: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// A pointer into the code object, whose instructions begin so many bytes in.
    Pointer { place: usize, start: usize },
    /// A 32-bit number in this half-word, in units of so many bytes.
    Number { half: usize, unit: usize },
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Frame {
    /// The address of a code object, which the next one may get once this is freed.
    pub code: usize,
    /// The byte of it that the frame has reached.
    pub position: c_int,
}

impl Innermost {
    fn frame(self, state: usize) -> Option<FrameWords> {
        let [mut address] = words(state.wrapping_add(8 * self.place))?;
        if let Some(place) = self.through {
            [address] = words(address.wrapping_add(8 * place))?;
        }
        words(address)
    }
}

impl Layout {
    /// Those under which a thread's `state` has the code `inner` innermost, and `outer` as its
    /// caller. `start` is the size of a code object without its instructions.
    pub fn candidates(state: usize, inner: usize, outer: Frame, start: usize) -> Vec<Self> {
        let pointers = (0..FRAME_WORDS).map(|place| Position::Pointer { place, start });
        let numbers = (0..2 * FRAME_WORDS)
            .flat_map(|half| [1, 2].map(|unit| Position::Number { half, unit }));
        let positions: Vec<_> = pointers.chain(numbers).collect();
        let ways = (0..STATE_WORDS)
            .flat_map(|place| [None, Some(0), Some(1)].map(|through| Innermost { place, through }));

        let mut found = Vec::new();
        for innermost in ways {
            let Some(frame) = innermost.frame(state) else {
                continue;
            };
            for code in (0..FRAME_WORDS).filter(|&code| frame[code] & !7 == inner) {
                for (caller, &address) in frame.iter().enumerate() {
                    let Some(of_caller) = words(address) else {
                        continue;
                    };
                    let layouts = positions.iter().map(|&position| Self {
                        innermost,
                        code,
                        caller,
                        position,
                    });
                    found.extend(layouts.filter(|layout| layout.frame_in(&of_caller) == outer));
                }
            }
        }
        found
    }

    fn frame_in(&self, frame: &FrameWords) -> Frame {
        // Later versions keep flags in the lowest bits.
        let code = frame[self.code] & !7;
        let position = match self.position {
            Position::Pointer { place, start } => {
                let distance = frame[place].wrapping_sub(code).wrapping_sub(start);
                distance.min(c_int::MAX as usize)
            }
            Position::Number { half, unit } => {
                (frame[half / 2] >> (half % 2 * 32) & 0xffff_ffff) * unit
            }
        };
        let position = position as c_int;
        Frame { code, position }
    }

    /// A thread's frames, the innermost first.
    pub fn frames(self, state: usize) -> impl Iterator<Item = Frame> {
        let mut next = self.innermost.frame(state);
        let mut caller = 0;
        // A caller is read only when it is asked for, as each takes a system call.
        std::iter::from_fn(move || {
            let frame = match next.take() {
                Some(innermost) => innermost,
                None if caller == 0 => return None,
                None => words(caller)?,
            };
            caller = frame[self.caller];
            Some(self.frame_in(&frame))
        })
    }
}
