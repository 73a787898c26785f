//! What is known of the executable and the libraries that this process has loaded.

use std::borrow::Cow;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use critpath_interface::{Session, module_key};

use super::dynamic::{self, Image};

pub struct Module {
    /// Absolute, as it was when the file was loaded.
    pub path: PathBuf,
    pub key: u64,
    /// What loading added to the addresses in the file.
    pub bias: usize,
    pub addresses: Range<usize>,
    pub is_mpi: bool,
    pub is_recorder: bool,
    /// `.eh_frame_hdr` and `.eh_frame`.
    pub unwind_tables: Option<[Section; 2]>,
    /// By these the loader's entry is known again.
    name: PathBuf,
    build_id: Option<Vec<u8>>,
}

/// A copy, if its module may be unloaded: a signal handler cannot ask the loader whether it was.
pub struct Section {
    pub address: usize,
    pub bytes: Cow<'static, [u8]>,
}

pub struct Known {
    pub changes: [u64; 2],
    /// By address.
    modules: Vec<Arc<Module>>,
}

static KNOWN: RwLock<Known> = RwLock::new(Known {
    changes: [0; 2],
    modules: Vec::new(),
});
static UNLOADS: AtomicU64 = AtomicU64::new(0);
/// How many were loaded with the program. The loader lists them first, and never unloads them.
static PERMANENT: AtomicUsize = AtomicUsize::new(0);
static SESSION: OnceLock<Session> = OnceLock::new();

/// Changes whenever an address may have come to mean other code.
#[inline]
pub fn unloads() -> u64 {
    UNLOADS.load(Ordering::Relaxed)
}

/// Only the first call counts.
pub fn set_permanent(count: usize) {
    let _ = PERMANENT.compare_exchange(0, count, Ordering::Relaxed, Ordering::Relaxed);
}

/// Tells `record` where the modules are, and from now on of every new one.
pub fn report_to(session: &Session) {
    refresh();
    report(
        SESSION.get_or_init(|| session.clone()),
        with(|known| known.modules.clone()),
    );
}

fn report(session: &Session, mut modules: Vec<Arc<Module>>) {
    modules.sort_by_key(|module| module.key);
    session.leave_modules(
        modules
            .iter()
            .map(|module| (module.key, module.path.as_path())),
    );
}

/// The lock is not held while the loader is asked, which has locks of its own.
pub fn refresh() {
    let changes = dynamic::changes();
    let Some(before) = with(|known| (known.changes != changes).then(|| known.modules.clone()))
    else {
        return;
    };
    let (mut new, mut count) = (Vec::new(), 0);
    let mut modules = dynamic::map_images(|image| {
        let is_same = |old: &&Arc<Module>| {
            old.bias == image.bias
                && old.name == image.path()
                && old.build_id.as_deref() == build_id(&image)
        };
        count += 1;
        before.iter().find(is_same).cloned().unwrap_or_else(|| {
            let module = Arc::new(Module::new(
                &image,
                count <= PERMANENT.load(Ordering::Relaxed),
            ));
            new.push(Arc::clone(&module));
            module
        })
    });
    modules.sort_by_key(|module| module.addresses.start);
    SESSION.get().inspect(|session| report(session, new));
    let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
    if known.changes < changes {
        *known = Known { changes, modules };
        UNLOADS.store(changes[1], Ordering::Relaxed);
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
    fn new(image: &Image, is_permanent: bool) -> Self {
        let name = image.path().to_owned();
        let path = if image.is_executable() {
            std::env::current_exe()
        } else {
            std::path::absolute(&name)
        };
        let (path, build_id) = (path.unwrap_or_default(), build_id(image));
        let segments = || image.segments(libc::PT_LOAD);
        let code = || {
            segments()
                .find(|(_, flags)| flags & libc::PF_X != 0)
                .map_or(&[][..], |it| image.bytes(it.0))
        };
        let addresses = segments()
            .map(|(range, _)| range)
            .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        Self {
            key: module_key(&path, build_id, code),
            path,
            bias: image.bias,
            addresses: addresses.unwrap_or_default(),
            is_mpi: !image.is_executable() && super::is_mpi(image),
            is_recorder: image.holds(refresh as *const () as usize),
            unwind_tables: unwind_tables(image, is_permanent),
            name,
            build_id: build_id.map(<[u8]>::to_vec),
        }
    }

    pub fn file_name(&self) -> String {
        self.path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    }
}

fn unwind_tables(image: &Image, is_permanent: bool) -> Option<[Section; 2]> {
    /// Version 1, and a pointer of four bytes that counts from its own place. Every linker writes this.
    const USUAL_START: [u8; 2] = [1, 0x1b];
    let (header, _) = image.segments(libc::PT_GNU_EH_FRAME).next()?;
    let pointer = image
        .bytes(header.clone())
        .strip_prefix(&USUAL_START)?
        .get(2..6)?;
    let start = (header.start + 4)
        .wrapping_add_signed(i32::from_ne_bytes(pointer.try_into().ok()?) as isize);
    let (segment, _) = image
        .segments(libc::PT_LOAD)
        .find(|(segment, _)| segment.contains(&start))?;
    Some([header, start..segment.end].map(|range| {
        let (address, bytes) = (range.start, image.bytes(range));
        Section {
            address,
            bytes: if is_permanent {
                bytes.into()
            } else {
                bytes.to_vec().into()
            },
        }
    }))
}

fn build_id(image: &Image) -> Option<&'static [u8]> {
    const BUILD_ID: usize = 3;
    image.segments(libc::PT_NOTE).find_map(|(range, _)| {
        let mut notes = image.bytes(range);
        loop {
            let (head, rest) = notes.split_first_chunk::<12>()?;
            let [name, size, kind] =
                std::array::from_fn(|field| u32::from_ne_bytes(head.as_chunks().0[field]) as usize);
            let (name, rest) = rest.split_at_checked(name.next_multiple_of(4))?;
            if kind == BUILD_ID && name == b"GNU\0" {
                return rest.get(..size);
            }
            notes = rest.get(size.next_multiple_of(4)..)?;
        }
    })
}
