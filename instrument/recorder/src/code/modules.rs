//! What is known of the executable and the libraries that this process has loaded.

use std::borrow::Cow;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Once, PoisonError, RwLock};

use critpath_interface::{PRELOAD_NAME, module_key};

use crate::storage::{session, status};
use crate::system::image::{self, Changes, Image};
use crate::system::signals::without_write_signals;

pub struct Module {
    /// Absolute, as it was when the file was loaded.
    pub path: PathBuf,
    pub key: u64,
    /// What loading added to the addresses in the file.
    pub bias: usize,
    pub addresses: Range<usize>,
    pub is_mpi: bool,
    /// It holds the recorder and nothing else.
    pub is_recorder: bool,
    pub unwind_tables: Option<UnwindTables>,
    /// By these the loader's entry is known again.
    name: PathBuf,
    build_id: Option<Vec<u8>>,
}

pub struct UnwindTables {
    /// `.eh_frame_hdr`.
    pub index: Section,
    /// `.eh_frame`.
    pub frames: Section,
}

/// A copy, if its module may be unloaded: a signal handler cannot ask the loader whether it was.
pub struct Section {
    pub address: usize,
    pub bytes: Cow<'static, [u8]>,
}

pub struct Known {
    pub changes: Changes,
    /// By address.
    modules: Vec<Arc<Module>>,
}

static KNOWN: RwLock<Known> = RwLock::new(Known {
    changes: Changes {
        loads: 0,
        unloads: 0,
    },
    modules: Vec::new(),
});
static UNLOADS: AtomicU64 = AtomicU64::new(0);
/// Whether this process may be recorded, and is not a child that was forked since.
static IS_WATCHING: AtomicBool = AtomicBool::new(false);
static IS_REPORTING: AtomicBool = AtomicBool::new(false);

/// Tools define some `PMPI_` functions too, but not this one.
pub fn is_mpi(image: &Image) -> bool {
    image.find("PMPI_Group_translate_ranks").is_some() && !image.holds_recorder()
}

pub fn is_preloaded_recorder(image: &Image) -> bool {
    image.path().ends_with(PRELOAD_NAME)
}

/// Changes whenever an address may have come to mean other code.
#[inline]
pub fn unloads() -> u64 {
    UNLOADS.load(Ordering::Relaxed)
}

/// From now on, libraries are noted as they are loaded. Their paths may be relative to a folder
/// that the program will leave.
pub fn watch() {
    extern "C" fn stop_watching() {
        IS_WATCHING.store(false, Ordering::Relaxed);
    }
    static HANDLER: Once = Once::new();
    IS_WATCHING.store(true, Ordering::Relaxed);
    HANDLER.call_once(|| {
        // SAFETY: the handler only stores to an atomic.
        unsafe { libc::pthread_atfork(None, None, Some(stop_watching)) };
    });
}

pub fn refresh_if_watching() {
    if IS_WATCHING.load(Ordering::Relaxed) && status::can_write() {
        refresh();
    }
}

/// Tells the session where the modules are, and from now on of every new one.
pub fn start_reporting() {
    refresh();
    IS_REPORTING.store(true, Ordering::Relaxed);
    report(with(|known| known.modules.clone()));
}

fn report(mut modules: Vec<Arc<Module>>) {
    let Some(session) = session::get() else {
        return;
    };
    modules.sort_by_key(|module| module.key);
    let paths = modules.iter().map(|it| (it.key, it.path.as_path()));
    without_write_signals(|| session.leave_modules(paths));
}

/// The lock is not held while the loader is asked, which has locks of its own.
fn refresh() {
    let changes = image::changes();
    let Some(before) = with(|known| (known.changes != changes).then(|| known.modules.clone()))
    else {
        return;
    };
    let mut new = Vec::new();
    let mut modules = Vec::new();
    image::with_images(|images| {
        let permanent = image::count_permanent(images);
        for (index, image) in images.iter().enumerate() {
            let old = before.iter().find(|old| old.is_of(image)).cloned();
            modules.push(old.unwrap_or_else(|| {
                // SAFETY: that is the number of files that are never unloaded, and they come first.
                let module = Arc::new(unsafe { Module::new(image, index < permanent) });
                new.push(Arc::clone(&module));
                module
            }));
        }
    });
    modules.sort_by_key(|module| module.addresses.start);
    if IS_REPORTING.load(Ordering::Relaxed) {
        report(new);
    }
    let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
    if known.changes < changes {
        *known = Known { changes, modules };
        UNLOADS.store(changes.unloads, Ordering::Relaxed);
    }
}

fn with<T>(action: impl FnOnce(&Known) -> T) -> T {
    action(&KNOWN.read().unwrap_or_else(PoisonError::into_inner))
}

/// For a signal handler. `None` while the list is being replaced.
pub fn try_with<T>(action: impl FnOnce(&Known) -> T) -> Option<T> {
    KNOWN.try_read().ok().map(|known| action(&known))
}

pub fn containing(address: usize) -> Option<Arc<Module>> {
    refresh();
    with(|known| known.containing(address).cloned())
}

impl Known {
    pub fn containing(&self, address: usize) -> Option<&Arc<Module>> {
        let index = self
            .modules
            .partition_point(|module| module.addresses.start <= address)
            .checked_sub(1)?;
        Some(&self.modules[index]).filter(|module| module.addresses.contains(&address))
    }
}

impl Module {
    /// # Safety
    /// If the file `is_permanent`, it is never unloaded.
    unsafe fn new(image: &Image, is_permanent: bool) -> Self {
        let name = image.path().to_owned();
        let path = if image.is_executable() {
            std::env::current_exe()
        } else {
            std::path::absolute(&name)
        };
        let path = path.unwrap_or_default();
        let code = || {
            let mut segments = image.segments(libc::PT_LOAD);
            let first = segments.find(|segment| segment.flags & libc::PF_X != 0);
            // SAFETY: code does not change. A table of symbols may lie beside it, which the
            // recorder changes only under the loader's lock, and an `Image` holds that.
            first.map_or(&[][..], |segment| unsafe { image.bytes(segment.addresses) })
        };
        Self {
            key: module_key(&path, build_id(image), code),
            path,
            bias: image.bias,
            addresses: image.addresses(),
            is_mpi: !image.is_executable() && is_mpi(image),
            is_recorder: is_preloaded_recorder(image),
            // SAFETY: the caller's promise.
            unwind_tables: unsafe { unwind_tables(image, is_permanent) },
            name,
            build_id: build_id(image).map(<[u8]>::to_vec),
        }
    }

    fn is_of(&self, image: &Image) -> bool {
        self.bias == image.bias
            && self.name == image.path()
            && self.build_id.as_deref() == build_id(image)
    }

    pub fn file_name(&self) -> String {
        let name = self.path.file_name().unwrap_or_default();
        name.to_string_lossy().into_owned()
    }
}

/// # Safety
/// As for [`Module::new`].
unsafe fn unwind_tables(image: &Image, is_permanent: bool) -> Option<UnwindTables> {
    /// Version 1, and a pointer of four bytes that counts from its own place, as every linker writes.
    const USUAL_START: [u8; 2] = [1, 0x1b];
    let index = image.segments(libc::PT_GNU_EH_FRAME).next()?.addresses;
    // SAFETY: the index is a constant.
    let head = unsafe { image.bytes(index.clone()) }.strip_prefix(&USUAL_START)?;
    let distance = i32::from_ne_bytes(head.get(2..6)?.try_into().ok()?);
    let frames = (index.start + 4).wrapping_add_signed(distance as isize);
    let section = |range: Range<usize>| {
        let address = range.start;
        // SAFETY: both ranges hold only constants.
        let bytes = unsafe { image.bytes(range) };
        let bytes = if is_permanent {
            // SAFETY: the caller's promise.
            Cow::Borrowed(unsafe { &*std::ptr::from_ref(bytes) })
        } else {
            // They may be larger than the reserve of memory.
            let mut copy = Vec::new();
            copy.try_reserve_exact(bytes.len()).ok()?;
            copy.extend_from_slice(bytes);
            Cow::Owned(copy)
        };
        Some(Section { address, bytes })
    };
    Some(UnwindTables {
        frames: section(frames..end_of_constants(image, frames)?)?,
        index: section(index)?,
    })
}

/// For `.eh_frame`, whose size is not given. Only constants follow it in a read-only segment. Among
/// variables, its entries are counted off.
fn end_of_constants(image: &Image, frames: usize) -> Option<usize> {
    let segment = image.segment_of(frames)?;
    if segment.flags & libc::PF_W == 0 {
        return Some(segment.addresses.end);
    }
    let mut end = frames;
    // Each entry starts with its length, in four bytes, and the last is empty.
    while let Some(length @ 1..) = image.word_at(end).map(|word| word as u32) {
        end += size_of::<u32>() + length as usize;
    }
    Some(end)
}

fn build_id<'a>(image: &Image<'a>) -> Option<&'a [u8]> {
    const BUILD_ID: u32 = 3;
    image.note(b"GNU\0", BUILD_ID)
}
