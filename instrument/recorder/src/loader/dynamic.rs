//! Reads and changes the tables of loaded ELF files, in memory.
//!
//! An [`Image`] is valid while its file stays loaded. So images live only within a constructor, during which the
//! loader holds its lock, or for as long as it takes to copy from them.

use std::ffi::{CStr, OsStr, c_int, c_void};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use libc::{Elf64_Phdr as Header, Elf64_Sym as Symbol};

const PLT_RELOCATION_BYTES: usize = 2;
const HASH: usize = 4;
const STRINGS: usize = 5;
const SYMBOLS: usize = 6;
const RELOCATIONS: usize = 7;
const RELOCATION_BYTES: usize = 8;
const PLT_RELOCATIONS: usize = 23;
const VERSIONS: usize = 0x6fff_fff0;
const GNU_HASH: usize = 0x6fff_fef5;

#[derive(Clone, Copy)]
pub struct Image {
    name: &'static CStr,
    /// What loading added to the addresses in the file.
    pub bias: usize,
    headers: &'static [Header],
}

/// Calls `visit` for the executable and then each library, while the loader keeps them, until it returns true.
fn each_loaded(mut visit: impl FnMut(&libc::dl_phdr_info) -> bool) {
    unsafe extern "C" fn pass_on(
        info: *mut libc::dl_phdr_info,
        _size: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader describes one file, and `visit` is the closure passed below.
        unsafe { (*visit.cast::<&mut dyn FnMut(&libc::dl_phdr_info) -> bool>())(&*info).into() }
    }
    let mut visit: &mut dyn FnMut(&libc::dl_phdr_info) -> bool = &mut visit;
    // SAFETY: `pass_on` takes the pointer as the closure that it is.
    unsafe { libc::dl_iterate_phdr(Some(pass_on), (&raw mut visit).cast()) };
}

/// How many files have ever been loaded, and how many unloaded.
pub fn changes() -> [u64; 2] {
    let mut counts = [0; 2];
    each_loaded(|info| {
        counts = [info.dlpi_adds, info.dlpi_subs];
        true
    });
    counts
}

/// Whether a file was loaded since this was last asked.
pub fn has_changed() -> bool {
    static SEEN: AtomicU64 = AtomicU64::new(0);
    let [loads, _] = changes();
    SEEN.swap(loads, Ordering::Relaxed) != loads
}

/// Maps the executable and then each library. No other thread can unload one meanwhile.
pub fn map_images<T>(mut map: impl FnMut(Image) -> T) -> Vec<T> {
    let mut all = Vec::new();
    each_loaded(|info| {
        // SAFETY: the name and the headers are the loader's, and last as long as the file is loaded.
        all.push(map(unsafe {
            Image {
                name: if info.dlpi_name.is_null() {
                    c""
                } else {
                    CStr::from_ptr(info.dlpi_name)
                },
                bias: info.dlpi_addr as usize,
                headers: std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()),
            }
        }));
        false
    });
    all
}

pub fn images() -> Vec<Image> {
    map_images(|image| image)
}

pub fn own_image() -> Option<Image> {
    map_images(|image| {
        image
            .holds(own_image as *const () as usize)
            .then_some(image)
    })
    .into_iter()
    .flatten()
    .next()
}

/// # Safety
/// `address` is in a table of a loaded file.
unsafe fn read<T>(address: usize, index: usize) -> T {
    // SAFETY: the caller's promise.
    unsafe { (address as *const T).add(index).read_unaligned() }
}

impl Image {
    /// Empty for the executable.
    pub fn path(&self) -> &'static Path {
        OsStr::from_bytes(self.name.to_bytes()).as_ref()
    }

    pub fn is_executable(&self) -> bool {
        self.name.is_empty()
    }

    /// The addresses and the flags of the segments of one kind.
    pub fn segments(&self, kind: u32) -> impl Iterator<Item = (Range<usize>, u32)> {
        self.headers
            .iter()
            .filter(move |header| header.p_type == kind)
            .map(|header| {
                let start = self.bias.wrapping_add(header.p_vaddr as usize);
                (start..start + header.p_memsz as usize, header.p_flags)
            })
    }

    pub fn holds(&self, address: usize) -> bool {
        self.segments(libc::PT_LOAD)
            .any(|(range, _)| range.contains(&address))
    }

    /// Empty unless all of it is loaded and readable.
    pub fn bytes(&self, range: Range<usize>) -> &'static [u8] {
        let mut readable = self
            .segments(libc::PT_LOAD)
            .filter(|(_, flags)| flags & libc::PF_R != 0);
        if !readable.any(|(segment, _)| segment.start <= range.start && range.end <= segment.end) {
            return &[];
        }
        // SAFETY: just checked.
        unsafe { std::slice::from_raw_parts(range.start as *const u8, range.len()) }
    }

    fn value(&self, tag: usize) -> Option<usize> {
        let (entries, _) = self.segments(libc::PT_DYNAMIC).next()?;
        // SAFETY: the segment is pairs of words.
        let entries = (0..entries.len() / 16)
            .map(|index| unsafe { read::<[usize; 2]>(entries.start, index) });
        entries
            .take_while(|entry| entry[0] != 0)
            .find(|entry| entry[0] == tag)
            .map(|entry| entry[1])
    }

    /// The loader adds the bias to these entries only where it can write to them.
    fn table(&self, tag: usize) -> Option<usize> {
        let value = self.value(tag)?;
        [value, self.bias.wrapping_add(value)]
            .into_iter()
            .find(|&address| self.holds(address))
    }

    /// Gives a symbol's entry and its name, by its index.
    fn symbols(&self) -> Option<impl Fn(usize) -> (*const Symbol, &'static [u8]) + use<>> {
        let (symbols, strings) = (self.table(SYMBOLS)?, self.table(STRINGS)?);
        // SAFETY: indices come from the file's own tables, which the loader trusts too.
        Some(move |index| unsafe {
            let symbol = (symbols as *const Symbol).add(index);
            (
                symbol,
                CStr::from_ptr((strings + (*symbol).st_name as usize) as *const _).to_bytes(),
            )
        })
    }

    /// The indices at which a symbol of this name would be.
    fn candidates(&self, name: &str) -> Option<Range<usize>> {
        // SAFETY: these are the layouts of the two kinds of hash table.
        unsafe {
            let Some(table) = self.table(GNU_HASH) else {
                return Some(0..read::<u32>(self.table(HASH)?, 1) as usize);
            };
            let [buckets, first_hashed, filter_words, _] =
                read::<[u32; 4]>(table, 0).map(|n| n as usize);
            let hash = name.bytes().fold(5381_u32, |hash, byte| {
                hash.wrapping_mul(33).wrapping_add(byte.into())
            });
            let table = table + 16 + 8 * filter_words;
            let first = read::<u32>(table, (hash as usize).checked_rem(buckets)?) as usize;
            let chain = buckets + first.checked_sub(first_hashed).filter(|_| first > 0)?;
            let length = (0..).find(|step| read::<u32>(table, chain + step) & 1 == 1)? + 1;
            Some(first..first + length)
        }
    }

    /// Where the file keeps the value of a symbol that it defines, and the address that this stands for.
    pub fn definition(&self, name: &str) -> Option<(usize, usize)> {
        const COMPUTED_ADDRESS: u8 = 10;
        const OLD_VERSION: u16 = 1 << 15;
        let is_current = |&index: &usize| {
            // SAFETY: the table has an entry for each symbol.
            self.table(VERSIONS)
                .is_none_or(|table| unsafe { read::<u16>(table, index) } & OLD_VERSION == 0)
        };
        let named = self
            .candidates(name)?
            .filter(is_current)
            .map(self.symbols()?)
            .filter(|symbol| symbol.1 == name.as_bytes());
        // SAFETY: the entries are in the symbol table.
        named
            .map(|(symbol, _)| unsafe { &*symbol })
            .find_map(|symbol| {
                let address = self.bias.wrapping_add(symbol.st_value as usize);
                let is_plain = symbol.st_shndx != 0 && symbol.st_info & 15 != COMPUTED_ADDRESS;
                is_plain.then_some((&raw const symbol.st_value as usize, address))
            })
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.definition(name).map(|(_, address)| address)
    }

    /// Each word in which the loader puts the address of a symbol, with that symbol's name.
    pub fn references(&self) -> impl Iterator<Item = (usize, &'static [u8])> {
        let tables = [
            (RELOCATIONS, RELOCATION_BYTES),
            (PLT_RELOCATIONS, PLT_RELOCATION_BYTES),
        ];
        let tables = tables
            .into_iter()
            .filter_map(|(at, size)| Some((self.table(at)?, self.value(size)? / 24)));
        let relocations = tables.flat_map(|(table, count)| {
            // SAFETY: a relocation is three words: a place, a symbol with a kind, and an addend.
            (0..count).map(move |index| unsafe { read::<[usize; 3]>(table, index) })
        });
        let symbols = self.symbols();
        relocations.filter_map(move |[place, symbol, _]| {
            let (_, name) = symbols.as_ref()?(Some(symbol >> 32).filter(|&index| index > 0)?);
            Some((self.bias.wrapping_add(place), name))
        })
    }

    pub fn word_at(&self, address: usize) -> Option<usize> {
        Some(usize::from_ne_bytes(
            self.bytes(address..address + 8).try_into().ok()?,
        ))
    }

    /// Stores each value at its address, and leaves the pages' protection as it was.
    pub fn store(&self, mut words: Vec<(usize, usize)>) -> io::Result<()> {
        // SAFETY: a plain question.
        let size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        words.retain(|(address, _)| address % 8 == 0 && self.holds(*address));
        words.sort_unstable();
        for words in words.chunk_by(|a, b| a.0 / size == b.0 / size) {
            let (page, usual) = (words[0].0 / size * size, self.protection(words[0].0, size));
            // SAFETY: the page is of this file, and keeps every right that it had.
            let protect = |rights| match unsafe { libc::mprotect(page as *mut _, size, rights) } {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            };
            let is_locked = usual & libc::PROT_WRITE == 0;
            is_locked
                .then(|| protect(usual | libc::PROT_WRITE))
                .transpose()?;
            // SAFETY: the words are aligned and writable.
            words.iter().for_each(|&(address, value)| unsafe {
                (address as *mut usize).write_volatile(value)
            });
            is_locked.then(|| protect(usual)).transpose()?;
        }
        Ok(())
    }

    fn protection(&self, address: usize, page_size: usize) -> c_int {
        let mut sealed = self.segments(libc::PT_GNU_RELRO);
        if sealed.any(|(range, _)| {
            (range.start / page_size..range.end / page_size).contains(&(address / page_size))
        }) {
            return libc::PROT_READ;
        }
        let flags = self
            .segments(libc::PT_LOAD)
            .find(|(range, _)| range.contains(&address))
            .map_or(0, |it| it.1);
        let rights = [
            (libc::PF_R, libc::PROT_READ),
            (libc::PF_W, libc::PROT_WRITE),
            (libc::PF_X, libc::PROT_EXEC),
        ];
        rights
            .into_iter()
            .filter(|(flag, _)| flags & flag != 0)
            .map(|(_, right)| right)
            .sum()
    }
}
