//! Names the functions and lines of a program that `python -m critpath` runs.
//!
//! It reads the interpreter's memory without its lock. Of its functions it calls only two that neither lock nor allocate,
//! as Python's own `faulthandler` does in a signal handler.

mod layout;

use std::ffi::{CStr, c_char, c_int};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};

pub use self::layout::Frame;
use self::layout::{Layout, read};
use crate::process::lock;

/// Time in these belongs to the line that called them.
const LIBRARIES: [&str; 3] = ["/numpy/", "/scipy/", "/mpi4py/"];
const LONGEST_TEXT: usize = 512;

static INTERPRETER: OnceLock<Interpreter> = OnceLock::new();
static IS_ON: AtomicBool = AtomicBool::new(false);

/// What `critpath/_frames.py` says of the interpreter, and of the frames that it calls from. It never changes.
#[repr(C)]
struct Description {
    state_of_thread: unsafe extern "C" fn() -> usize,
    line_of: unsafe extern "C" fn(usize, c_int) -> c_int,
    code_type: usize,
    code_bytes: usize,
    /// The words of a code object that hold its name and its file.
    name: usize,
    file: usize,
    /// The bytes before the letters of a string in ASCII, and of another.
    text_starts: [usize; 2],
    inner: usize,
    outer: usize,
    position: c_int,
    standard_library: *const c_char,
    own_package: *const c_char,
}

pub struct Interpreter {
    layout: Layout,
    told: Description,
    standard_library: Vec<u8>,
    own_package: Vec<u8>,
}

// SAFETY: the two pointers are not used after `critpath_python_v1` has returned.
unsafe impl Send for Interpreter {}
// SAFETY: as above.
unsafe impl Sync for Interpreter {}

/// Called twice from different frames, so that no chance likeness passes. Returns whether frames can be read.
/// Null ends the naming, before the interpreter is taken apart.
#[unsafe(no_mangle)]
unsafe extern "C" fn critpath_python_v1(description: *const Description) -> bool {
    static EARLIER: Mutex<Option<Vec<Layout>>> = Mutex::new(None);
    IS_ON.store(false, Ordering::SeqCst);
    if description.is_null() {
        return false;
    }
    // SAFETY: the caller passes a description, whose function may be called on any thread and whose texts end in 0.
    let (told, state, [standard_library, own_package]) = unsafe {
        let told = description.read();
        let (state, texts) = (
            (told.state_of_thread)(),
            [told.standard_library, told.own_package],
        );
        (
            told,
            state,
            texts.map(|text| CStr::from_ptr(text).to_bytes().to_vec()),
        )
    };
    let found = Layout::candidates(
        state,
        told.inner,
        (told.outer, told.position),
        told.code_bytes,
    );
    let earlier = lock(&EARLIER).replace(found.clone()).unwrap_or_default();
    if let Some(layout) = found.into_iter().find(|layout| earlier.contains(layout)) {
        INTERPRETER.get_or_init(|| Interpreter {
            layout,
            told,
            standard_library,
            own_package,
        });
        IS_ON.store(true, Ordering::SeqCst);
    }
    IS_ON.load(Ordering::SeqCst)
}

#[inline]
pub fn interpreter() -> Option<&'static Interpreter> {
    IS_ON
        .load(Ordering::Relaxed)
        .then(|| INTERPRETER.get())
        .flatten()
}

/// Text on the stack, for a signal handler.
pub struct Text {
    bytes: [u8; LONGEST_TEXT],
    length: usize,
}

impl Text {
    fn new() -> Self {
        Self {
            bytes: [0; LONGEST_TEXT],
            length: 0,
        }
    }

    /// What does not fit is left out.
    fn push(&mut self, text: std::fmt::Arguments) {
        let mut room = &mut self.bytes[self.length..];
        let _ = room.write_fmt(text);
        self.length = LONGEST_TEXT - room.len();
    }

    pub fn as_str(&self) -> &str {
        self.bytes[..self.length]
            .utf8_chunks()
            .next()
            .map_or("", |chunk| chunk.valid())
    }
}

impl Interpreter {
    /// This thread's, the innermost first.
    pub fn frames(&self) -> impl Iterator<Item = Frame> {
        // SAFETY: it only reads a variable of this thread's.
        self.layout.frames(unsafe { (self.told.state_of_thread)() })
    }

    fn text(&self, string: usize) -> Option<Text> {
        let [_, _, length, _, state] = read(string)?;
        let (width, is_compact, is_ascii) = (state >> 2 & 7, state & 32 != 0, state & 64 != 0);
        let words =
            read::<{ LONGEST_TEXT / 8 }>(string + self.told.text_starts[usize::from(!is_ascii)])?;
        let (mut text, width) = (
            Text::new(),
            Some(width).filter(|width| is_compact && [1, 2, 4].contains(width))?,
        );
        for at in (0..length.min(LONGEST_TEXT / width)).map(|letter| letter * width) {
            let letter = words[at / 8] >> (at % 8 * 8) & ((1 << (8 * width)) - 1);
            text.push(format_args!(
                "{}",
                char::from_u32(letter as u32).unwrap_or('?')
            ));
        }
        Some(text)
    }

    /// The function and the place, such as "solve.py:88", with a zero byte between them. None for a frame that is not the program's.
    pub fn describe(&self, (code, position): Frame) -> Option<Text> {
        let words =
            read::<24>(code).filter(|words| words[0] != 0 && words[1] == self.told.code_type)?;
        let file = self.text(*words.get(self.told.file)?)?;
        let (file, name) = (file.as_str(), self.text(*words.get(self.told.name)?)?);
        let is_standard =
            file.as_bytes().starts_with(&self.standard_library) && !file.contains("-packages/");
        let is_internal = file.starts_with('<') && !["<string>", "<stdin>"].contains(&file)
            || file.as_bytes().starts_with(&self.own_package);
        if is_standard || is_internal || LIBRARIES.iter().any(|library| file.contains(library)) {
            return None;
        }
        // SAFETY: this is a live code object, and the function only reads its table of lines, which any position may be sought in.
        let line = unsafe { (self.told.line_of)(code, position) };
        let mut text = Text::new();
        text.push(format_args!(
            "{}\0{}",
            name.as_str(),
            file.rsplit('/').next()?
        ));
        (line > 0).then(|| text.push(format_args!(":{line}")));
        Some(text)
    }
}
