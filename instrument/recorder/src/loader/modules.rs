//! What is known of the executable and the libraries that this process has loaded.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use critpath_interface::module_key;

use super::dynamic::{self, Image};
use crate::process::lock;

pub struct Module {
    /// Absolute, as it was when the file was loaded.
    pub path: PathBuf,
    pub key: u64,
    /// What loading added to the addresses in the file.
    pub bias: usize,
    pub addresses: Range<usize>,
    pub is_mpi: bool,
    /// By these the loader's entry is known again.
    name: PathBuf,
    build_id: Option<Vec<u8>>,
}

struct Known {
    changes: [u64; 2],
    modules: Vec<Arc<Module>>,
}

static KNOWN: Mutex<Known> = Mutex::new(Known { changes: [0; 2], modules: Vec::new() });
static UNLOADS: AtomicU64 = AtomicU64::new(0);

/// Changes whenever an address may have come to mean other code.
#[inline]
pub fn unloads() -> u64 {
    UNLOADS.load(Ordering::Relaxed)
}

/// The lock is not held while the loader is asked, which has locks of its own.
pub fn refresh() {
    let changes = dynamic::changes();
    let before = match &*lock(&KNOWN) {
        known if known.changes == changes => return,
        known => known.modules.clone(),
    };
    let modules = dynamic::map_images(|image| {
        let is_same = |old: &&Arc<Module>| {
            old.bias == image.bias && old.name == image.path() && old.build_id.as_deref() == build_id(&image)
        };
        before.iter().find(is_same).cloned().unwrap_or_else(|| Arc::new(Module::new(&image)))
    });
    let mut known = lock(&KNOWN);
    if known.changes < changes {
        *known = Known { changes, modules };
        UNLOADS.store(changes[1], Ordering::Relaxed);
    }
}

pub fn containing(address: usize) -> Option<Arc<Module>> {
    refresh();
    lock(&KNOWN).modules.iter().find(|module| module.addresses.contains(&address)).cloned()
}

impl Module {
    fn new(image: &Image) -> Self {
        let name = image.path().to_owned();
        let path = if image.is_executable() { std::env::current_exe() } else { std::path::absolute(&name) };
        let (path, build_id) = (path.unwrap_or_default(), build_id(image));
        let segments = || image.segments(libc::PT_LOAD);
        let code =
            || segments().find(|(_, flags)| flags & libc::PF_X != 0).map_or(&[][..], |it| image.bytes(it.0));
        let addresses =
            segments().map(|(range, _)| range).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        Self {
            key: module_key(&path, build_id, code),
            path,
            bias: image.bias,
            addresses: addresses.unwrap_or_default(),
            is_mpi: !image.is_executable() && super::is_mpi(image),
            name,
            build_id: build_id.map(<[u8]>::to_vec),
        }
    }

    pub fn file_name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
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
