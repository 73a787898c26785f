//! What the Python package has told of its interpreter, and the reading of a frame's place.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};

use super::layout::{Frame, Layout};
use super::lines::{CodeWords, LineLayout};
use super::text::{LONGEST_TEXT, Text};
use crate::system::lock;
use crate::system::memory::{self, Span};

/// Time in these belongs to the line that called them.
const LIBRARIES: [&str; 3] = ["/numpy/", "/scipy/", "/mpi4py/"];

static INTERPRETER: OnceLock<Interpreter> = OnceLock::new();
static IS_ON: AtomicBool = AtomicBool::new(false);

/// What `critpath/_frames.py` says of the interpreter, and of the frames that it calls from. It
/// never changes.
#[repr(C)]
pub struct Description {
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
    frames: Layout,
    lines: LineLayout,
    state_of_thread: unsafe extern "C" fn() -> usize,
    code_type: usize,
    name: usize,
    file: usize,
    text_starts: [usize; 2],
    standard_library: Vec<u8>,
    own_package: Vec<u8>,
}

/// The layouts that fit one description.
#[derive(Clone, Default)]
struct Candidates {
    frames: Vec<Layout>,
    lines: Vec<LineLayout>,
}

/// The fields of a code object on which the place of an instruction depends.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct CodeFields {
    name: usize,
    file: usize,
    table: usize,
    first_line: c_int,
}

/// The letters of a string.
struct Letters {
    span: Span,
    /// In bytes.
    width: usize,
}

/// Is told twice from different frames, so that no chance likeness passes. Returns whether frames
/// can be read.
///
/// # Safety
/// The description is true. Its texts end in a zero, and its frames are those of this call.
pub unsafe fn learn(told: &Description) -> bool {
    static EARLIER: Mutex<Option<Candidates>> = Mutex::new(None);
    // SAFETY: the caller's promise.
    let found = unsafe { candidates(told) };
    let earlier = lock(&EARLIER).replace(found.clone()).unwrap_or_default();
    let frames = found.frames.iter().find(|it| earlier.frames.contains(it));
    let lines = found.lines.iter().find(|it| earlier.lines.contains(it));
    let (Some(&frames), Some(&lines)) = (frames, lines) else {
        return false;
    };
    // SAFETY: the caller's promise.
    let folder = |text| unsafe { CStr::from_ptr(text) }.to_bytes().to_vec();
    INTERPRETER.get_or_init(|| Interpreter {
        frames,
        lines,
        state_of_thread: told.state_of_thread,
        code_type: told.code_type,
        name: told.name,
        file: told.file,
        text_starts: told.text_starts,
        standard_library: folder(told.standard_library),
        own_package: folder(told.own_package),
    });
    IS_ON.store(true, Ordering::SeqCst);
    true
}

/// # Safety
/// As for [`learn`].
unsafe fn candidates(told: &Description) -> Candidates {
    let outer = Frame {
        code: told.outer,
        position: told.position,
    };
    // SAFETY: the function takes nothing.
    let state = unsafe { (told.state_of_thread)() };
    // SAFETY: a frame of this thread keeps the code alive, and has reached these positions in it.
    let line = |position| unsafe { (told.line_of)(outer.code, position) };
    let lines: Vec<c_int> = (0..=outer.position).step_by(2).map(line).collect();
    let code = memory::words(outer.code).unwrap_or_default();
    Candidates {
        frames: Layout::candidates(state, told.inner, outer, told.code_bytes),
        lines: LineLayout::candidates(&code, &lines),
    }
}

/// For the time before the interpreter is taken apart.
pub fn stop_naming() {
    IS_ON.store(false, Ordering::SeqCst);
}

#[inline]
pub fn current() -> Option<&'static Interpreter> {
    if IS_ON.load(Ordering::Relaxed) {
        INTERPRETER.get()
    } else {
        None
    }
}

impl Interpreter {
    /// This thread's, the innermost first.
    pub fn frames(&self) -> impl Iterator<Item = Frame> {
        // SAFETY: `PyGILState_GetThisThreadState` needs no lock, and may be called on any thread.
        // Up to 3.14 it reads a key of the C library's, which a signal handler may do too. Later
        // versions read a thread-local variable, as their own `faulthandler` then does.
        self.frames.frames(unsafe { (self.state_of_thread)() })
    }

    /// `None` unless these are the words of a living code object.
    pub fn fields(&self, code: &CodeWords) -> Option<CodeFields> {
        let [references, kind, ..] = *code;
        (references != 0 && kind == self.code_type).then_some(CodeFields {
            name: *code.get(self.name)?,
            file: *code.get(self.file)?,
            table: self.lines.table(code),
            first_line: self.lines.first_line(code),
        })
    }

    /// Where a code object's name, file and table of lines are spelled out.
    pub fn contents(&self, code: &CodeWords) -> Option<[Span; 3]> {
        let fields = self.fields(code)?;
        Some([
            self.letters(fields.name)?.span,
            self.letters(fields.file)?.span,
            self.lines.contents(code)?,
        ])
    }

    fn letters(&self, string: usize) -> Option<Letters> {
        const IS_COMPACT: usize = 32;
        const IS_ASCII: usize = 64;
        let [_, _, length, _, state] = memory::words(string)?;
        let width = state >> 2 & 7;
        if state & IS_COMPACT == 0 || ![1, 2, 4].contains(&width) {
            return None;
        }
        let start = self.text_starts[usize::from(state & IS_ASCII == 0)];
        let span = Span {
            address: string.wrapping_add(start),
            bytes: length.saturating_mul(width),
        };
        Some(Letters { span, width })
    }

    fn text(&self, string: usize) -> Option<Text> {
        let Letters { span, width } = self.letters(string)?;
        let mut buffer = [0; LONGEST_TEXT];
        let bytes = memory::copy(span.address, &mut buffer[..span.bytes.min(LONGEST_TEXT)]);
        let mut text = Text::new();
        for letter in bytes.chunks_exact(width) {
            let highest_first = letter.iter().rev();
            let number = highest_first.fold(0, |sum, &byte| sum << 8 | u32::from(byte));
            text.push(format_args!("{}", char::from_u32(number).unwrap_or('?')));
        }
        Some(text)
    }

    fn is_programs(&self, file: &str) -> bool {
        let is_in = |folder: &[u8]| file.as_bytes().starts_with(folder);
        let is_standard = is_in(&self.standard_library) && !file.contains("-packages/");
        let is_built_in = file.starts_with('<') && !["<string>", "<stdin>"].contains(&file);
        let is_library = LIBRARIES.iter().any(|library| file.contains(library));
        !(is_standard || is_built_in || is_library || is_in(&self.own_package))
    }

    /// The function and the place, such as "solve.py:88", with a zero byte between them. `None`
    /// for a frame that is not the program's.
    pub fn describe(&self, frame: Frame) -> Option<Text> {
        let code = memory::words(frame.code)?;
        let fields = self.fields(&code)?;
        let file = self.text(fields.file)?;
        if !self.is_programs(file.as_str()) {
            return None;
        }
        let name = self.text(fields.name)?;
        let file_name = file.as_str().rsplit('/').next()?;
        let mut text = Text::new();
        text.push(format_args!("{}\0{file_name}", name.as_str()));
        if let Some(line @ 1..) = self.lines.line(&code, frame.position) {
            text.push(format_args!(":{line}"));
        }
        Some(text)
    }
}
