//! Writes a thread's samples, and each frame of their stacks once. Nothing here allocates after `new`.

use std::os::unix::ffi::OsStrExt;

use critpath_trace::native::{SampleCodec, SampleEvent};

use crate::code::modules::{Known, Module};
use crate::code::python::interpreter::Interpreter;
use crate::code::python::layout::Frame;
use crate::code::python::places::Places;
use crate::storage::stream::Stream;

const SLOTS: usize = 1 << 16;
const MOST_MODULES: usize = 1 << 10;

pub struct Stacks {
    stream: Stream,
    codec: SampleCodec,
    /// A hash table of frames: the address, and then the caller's number above the frame's own plus 1. Zeros are free.
    slots: Vec<[u64; 2]>,
    taken: usize,
    /// The key and the number of each module.
    modules: Vec<(u64, u32)>,
    places: Places,
}

impl Stacks {
    pub fn new(stream: Stream) -> Self {
        Self {
            stream,
            codec: SampleCodec::default(),
            slots: vec![[0; 2]; SLOTS],
            taken: 0,
            modules: Vec::with_capacity(MOST_MODULES),
            places: Places::new(),
        }
    }

    /// Frames that come again are then written again.
    pub fn forget(&mut self) {
        if std::mem::take(&mut self.taken) > 0 {
            self.slots.fill([0; 2]);
        }
    }

    /// The number of the innermost frame. The recorder's own are left out. `None` if it could not be written.
    pub fn frame(&mut self, known: &Known, addresses: &[usize], is_whole: bool) -> Option<u32> {
        if self.taken + addresses.len() > SLOTS / 2 {
            self.forget();
        }
        let mut frame = if is_whole {
            0
        } else {
            self.child(0, None, SampleEvent::UNKNOWN_CALLERS)?
        };
        for &address in addresses.iter().rev() {
            frame = match known.containing(address) {
                Some(module) if module.is_recorder => frame,
                Some(module) => self.child(frame, Some(module), address as u64)?,
                None => self.child(frame, None, SampleEvent::GENERATED_CODE)?,
            };
        }
        Some(frame)
    }

    /// The same for the `frames` of an interpreter, the innermost first. 0 if none is the program's.
    pub fn interpreted_frame(&mut self, python: &Interpreter, frames: &[Frame]) -> Option<u32> {
        if self.taken + frames.len() > SLOTS / 2 {
            self.forget();
        }
        frames.iter().rev().try_fold(0, |caller, &frame| {
            let Some(place) = self.places.identify(python, frame) else {
                return Some(caller);
            };
            // No address has the highest bit.
            self.remembered(caller, 1 << 63 | place, |stacks| {
                let text = python.describe(frame)?;
                stacks.write(SampleEvent::Module {
                    key: SampleEvent::NAMED,
                    name: text.as_str().as_bytes(),
                })?;
                stacks.new_frame(caller, stacks.codec.modules, 0)
            })
        })
    }

    fn child(&mut self, caller: u32, module: Option<&Module>, address: u64) -> Option<u32> {
        self.remembered(caller, address, |stacks| {
            let offset = address.wrapping_sub(module.map_or(0, |module| module.bias as u64));
            let module = module.map_or(Some(0), |module| stacks.module(module))?;
            stacks.new_frame(caller, module, offset)
        })
    }

    fn new_frame(&mut self, caller: u32, module: u32, offset: u64) -> Option<u32> {
        self.write(SampleEvent::Frame {
            caller,
            module,
            offset,
        })
        .map(|()| self.codec.frames)
    }

    fn remembered(
        &mut self,
        caller: u32,
        key: u64,
        new: impl FnOnce(&mut Self) -> Option<u32>,
    ) -> Option<u32> {
        let hash = (key ^ u64::from(caller) << 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut slot = (hash >> (64 - SLOTS.ilog2())) as usize;
        while let [known, numbers @ (1..)] = self.slots[slot] {
            if (known, numbers >> 32) == (key, caller.into()) {
                return Some(numbers as u32 - 1);
            }
            slot = (slot + 1) % SLOTS;
        }
        let frame = new(self)?;
        self.slots[slot] = [key, u64::from(caller) << 32 | u64::from(frame + 1)];
        self.taken += 1;
        Some(frame)
    }

    fn module(&mut self, module: &Module) -> Option<u32> {
        if let Some(&(_, number)) = self.modules.iter().find(|(key, _)| *key == module.key) {
            return Some(number);
        }
        self.write(SampleEvent::Module {
            key: module.key,
            name: module.path.file_name().unwrap_or_default().as_bytes(),
        })?;
        self.modules.truncate(MOST_MODULES - 1);
        self.modules.push((module.key, self.codec.modules));
        Some(self.codec.modules)
    }

    pub fn write(&mut self, event: SampleEvent) -> Option<()> {
        self.codec.encode(&mut self.stream, event).then_some(())
    }

    pub fn close(&mut self) {
        self.stream.close();
    }
}
