//! Reads and changes the tables of loaded ELF files, in memory.
//!
//! The tables are trusted as far as the loader trusts them.

use std::ffi::{CStr, OsStr, c_int, c_void};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;

use libc::{Elf64_Phdr as Header, Elf64_Sym as Symbol, dl_phdr_info};
use rustc_hash::FxHashSet;

use super::page_bytes;

const NEEDED: usize = 1;
const PLT_RELOCATION_BYTES: usize = 2;
const HASH: usize = 4;
const STRINGS: usize = 5;
const SYMBOLS: usize = 6;
const RELOCATIONS: usize = 7;
const RELOCATION_BYTES: usize = 8;
const PLT_RELOCATIONS: usize = 23;
const VERSIONS: usize = 0x6fff_fff0;
const GNU_HASH: usize = 0x6fff_fef5;

/// A file that stays loaded for `'a`.
#[derive(Clone, Copy)]
pub struct Image<'a> {
    name: &'a CStr,
    /// What loading added to the addresses in the file.
    pub bias: usize,
    headers: &'a [Header],
}

pub struct Segment {
    pub addresses: Range<usize>,
    pub flags: u32,
}

/// A symbol that a file defines.
pub struct Definition {
    /// The word of the symbol table that holds its value.
    pub place: usize,
    pub address: usize,
}

/// A word in which the loader puts the address of a symbol.
pub struct Reference<'a> {
    pub place: usize,
    pub name: &'a [u8],
}

/// A new value for a word of a file's tables.
pub struct Patch {
    pub place: usize,
    pub value: usize,
}

/// How many files have ever been loaded and unloaded.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Changes {
    pub loads: u64,
    pub unloads: u64,
}

/// Calls `visit` for the executable and then each library, until it returns true. The loader's
/// list is locked meanwhile, and this thread may lock it again.
fn each_loaded(mut visit: impl FnMut(&dl_phdr_info) -> bool) {
    type Visit<'a> = &'a mut dyn FnMut(&dl_phdr_info) -> bool;

    unsafe extern "C" fn pass_on(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the loader describes one file, and `visit` is the closure passed below.
        unsafe { (*visit.cast::<Visit>())(&*info).into() }
    }

    // A panic must not pass through the loader.
    let mut panic = None;
    let mut guarded: Visit = &mut |info| {
        catch_unwind(AssertUnwindSafe(|| visit(info))).unwrap_or_else(|payload| {
            panic = Some(payload);
            true
        })
    };
    // SAFETY: `pass_on` takes the pointer as the closure that it is.
    unsafe { libc::dl_iterate_phdr(Some(pass_on), (&raw mut guarded).cast()) };
    if let Some(payload) = panic {
        resume_unwind(payload);
    }
}

pub fn changes() -> Changes {
    let mut changes = Changes::default();
    each_loaded(|info| {
        changes.loads = info.dlpi_adds;
        changes.unloads = info.dlpi_subs;
        true
    });
    changes
}

/// Gives `action` the executable and then each library. No other thread can unload one meanwhile.
pub fn with_images<T>(action: impl FnOnce(&[Image]) -> T) -> T {
    let mut action = Some(action);
    let mut result = None;
    each_loaded(|_| {
        let mut images = Vec::new();
        each_loaded(|info| {
            // SAFETY: the outer call holds the loader's lock for as long as `images` exists.
            images.push(unsafe { Image::new(info) });
            false
        });
        result = action.take().map(|action| action(&images));
        true
    });
    result.expect("the loader lists the executable")
}

/// How many of the first `images` were loaded with the program, and so are never unloaded. Those
/// are all up to the loader itself, and then those that an earlier one names as needed.
pub fn count_permanent(images: &[Image]) -> usize {
    // SAFETY: it takes no pointer, and only reads what the kernel gave the process at its start.
    let loader = unsafe { libc::getauxval(libc::AT_BASE) } as usize;
    let mut libraries = images.iter().skip(1);
    let certain = libraries.position(|it| loader != 0 && it.bias == loader);
    let certain = certain.map_or(1, |position| position + 2);
    let mut needed = FxHashSet::default();
    let mut found = FxHashSet::default();
    for (index, image) in images.iter().enumerate() {
        let name = image.path().file_name().unwrap_or_default().as_bytes();
        let is_first_of_its_name = found.insert(name);
        if index >= certain && !(is_first_of_its_name && needed.contains(name)) {
            return index;
        }
        needed.extend(image.needed());
    }
    images.len()
}

/// # Safety
/// Element `index` of an array of `T` at `address` lies in a table of a loaded file.
unsafe fn read<T>(address: usize, index: usize) -> T {
    // SAFETY: the caller's promise.
    unsafe { (address as *const T).add(index).read_unaligned() }
}

impl<'a> Image<'a> {
    /// # Safety
    /// `info` is the loader's, and its file stays loaded for `'a`.
    unsafe fn new(info: &dl_phdr_info) -> Self {
        // SAFETY: the name and the headers last as long as the file is loaded.
        unsafe {
            let name = (!info.dlpi_name.is_null()).then(|| CStr::from_ptr(info.dlpi_name));
            Self {
                name: name.unwrap_or_default(),
                bias: info.dlpi_addr as usize,
                headers: std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()),
            }
        }
    }

    /// Empty for the executable.
    pub fn path(&self) -> &'a Path {
        OsStr::from_bytes(self.name.to_bytes()).as_ref()
    }

    pub fn is_executable(&self) -> bool {
        self.name.is_empty()
    }

    /// Whether this code is in it.
    pub fn holds_recorder(&self) -> bool {
        self.holds(changes as *const () as usize)
    }

    pub fn segments(&self, kind: u32) -> impl Iterator<Item = Segment> {
        let of_kind = self.headers.iter().filter(move |it| it.p_type == kind);
        of_kind.map(|header| {
            let start = self.bias.wrapping_add(header.p_vaddr as usize);
            Segment {
                addresses: start..start + header.p_memsz as usize,
                flags: header.p_flags,
            }
        })
    }

    pub fn segment_of(&self, address: usize) -> Option<Segment> {
        self.segments(libc::PT_LOAD)
            .find(|segment| segment.addresses.contains(&address))
    }

    pub fn holds(&self, address: usize) -> bool {
        self.segment_of(address).is_some()
    }

    /// From its lowest to its highest.
    pub fn addresses(&self) -> Range<usize> {
        let all = self.segments(libc::PT_LOAD).map(|it| it.addresses);
        all.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
            .unwrap_or_default()
    }

    /// Empty unless all can be read.
    ///
    /// # Safety
    /// Nothing changes them while the result is in use.
    pub unsafe fn bytes(&self, range: Range<usize>) -> &'a [u8] {
        if !self.can_read(&range) {
            return &[];
        }
        // SAFETY: the range lies in a readable segment of a file that stays loaded for `'a`, and
        // the caller vouches for the rest.
        unsafe { std::slice::from_raw_parts(range.start as *const u8, range.len()) }
    }

    fn can_read(&self, range: &Range<usize>) -> bool {
        self.segment_of(range.start).is_some_and(|segment| {
            segment.flags & libc::PF_R != 0 && range.end <= segment.addresses.end
        })
    }

    pub fn word_at(&self, address: usize) -> Option<usize> {
        // SAFETY: the word lies in a readable segment.
        self.can_read(&(address..address + 8))
            .then(|| unsafe { read(address, 0) })
    }

    /// The contents of a note, by its owner's name with the closing zero, and its type.
    pub fn note(&self, owner: &[u8], kind: u32) -> Option<&'a [u8]> {
        self.segments(libc::PT_NOTE).find_map(|segment| {
            // SAFETY: notes are constants.
            let mut notes = unsafe { self.bytes(segment.addresses) };
            loop {
                let (head, rest) = notes.split_first_chunk::<12>()?;
                let field = |index: usize| u32::from_ne_bytes(head.as_chunks().0[index]);
                let [name_bytes, bytes] = [0, 1].map(|index| field(index) as usize);
                let (name, rest) = rest.split_at_checked(name_bytes.next_multiple_of(4))?;
                if field(2) == kind && name[..name_bytes] == *owner {
                    return rest.get(..bytes);
                }
                notes = rest.get(bytes.next_multiple_of(4)..)?;
            }
        })
    }

    /// The entries of the dynamic section that have this tag.
    fn values(&self, tag: usize) -> impl Iterator<Item = usize> {
        let section = self.segments(libc::PT_DYNAMIC).next();
        let section = section.map_or(0..0, |segment| segment.addresses);
        let start = section.start;
        // SAFETY: the index stays within the segment, which is pairs of words.
        let entry = move |index| unsafe { read::<[usize; 2]>(start, index) };
        (0..section.len() / 16)
            .map(entry)
            .take_while(|&[kind, _]| kind != 0)
            .filter_map(move |[kind, value]| (kind == tag).then_some(value))
    }

    fn value(&self, tag: usize) -> Option<usize> {
        self.values(tag).next()
    }

    /// The names of the libraries that the loader loads with this file.
    fn needed(&self) -> impl Iterator<Item = &'a [u8]> {
        let names = self.table(STRINGS);
        self.values(NEEDED).filter_map(move |offset| {
            // SAFETY: the entry is the place of a name in the file's table, which ends in a zero.
            Some(unsafe { CStr::from_ptr((names? + offset) as *const _) }.to_bytes())
        })
    }

    /// The loader adds the bias to these entries only where it can write to them.
    fn table(&self, tag: usize) -> Option<usize> {
        let value = self.value(tag)?;
        [value, self.bias.wrapping_add(value)]
            .into_iter()
            .find(|&address| self.holds(address))
    }

    fn symbols(&self) -> Option<Symbols<'a>> {
        Some(Symbols {
            entries: self.table(SYMBOLS)?,
            names: self.table(STRINGS)?,
            versions: self.table(VERSIONS),
            _image: *self,
        })
    }

    /// The indices at which a symbol of this name would be.
    fn candidates(&self, name: &str) -> Option<Range<usize>> {
        let Some(table) = self.table(GNU_HASH) else {
            // SAFETY: the second number of the older kind of table counts the symbols.
            return Some(0..unsafe { read::<u32>(self.table(HASH)?, 1) } as usize);
        };
        let step = |hash: u32, byte: u8| hash.wrapping_mul(33).wrapping_add(byte.into());
        let hash = name.bytes().fold(5381, step) as usize;
        // SAFETY: the table is four numbers, a filter, the buckets, and a number for each hashed
        // symbol, whose lowest bit ends a bucket's chain.
        unsafe {
            let head = read::<[u32; 4]>(table, 0);
            let [buckets, first_hashed, filter_words, _] = head.map(|number| number as usize);
            let table = table + 16 + 8 * filter_words;
            let first = read::<u32>(table, hash.checked_rem(buckets)?) as usize;
            let chain = buckets + first.checked_sub(first_hashed).filter(|_| first > 0)?;
            let length = (0..).find(|step| read::<u32>(table, chain + step) & 1 == 1)? + 1;
            Some(first..first + length)
        }
    }

    pub fn definition(&self, name: &str) -> Option<Definition> {
        const COMPUTED_ADDRESS: u8 = 10;
        let mut candidates = self.candidates(name)?;
        let symbols = self.symbols()?;
        candidates.find_map(|index| {
            // SAFETY: the index is from the file's own hash table.
            let symbol = unsafe { symbols.get(index) };
            let Symbol {
                st_info,
                st_shndx,
                st_value,
                ..
            } = symbol.entry;
            let is_plain = st_shndx != 0 && st_info & 15 != COMPUTED_ADDRESS;
            (is_plain && symbol.is_current && symbol.name == name.as_bytes()).then(|| Definition {
                place: symbol.address + std::mem::offset_of!(Symbol, st_value),
                address: self.bias.wrapping_add(st_value as usize),
            })
        })
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        Some(self.definition(name)?.address)
    }

    pub fn references(&self) -> impl Iterator<Item = Reference<'a>> {
        let relocations = |table, bytes| {
            let count = self.value(bytes).unwrap_or(0) / 24;
            self.table(table).into_iter().flat_map(move |table| {
                // SAFETY: the file gives the table's size, and a relocation is three words.
                (0..count).map(move |index| unsafe { read::<[usize; 3]>(table, index) })
            })
        };
        let symbols = self.symbols();
        relocations(RELOCATIONS, RELOCATION_BYTES)
            .chain(relocations(PLT_RELOCATIONS, PLT_RELOCATION_BYTES))
            .filter_map(move |[place, symbol_and_kind, _addend]| {
                let index = Some(symbol_and_kind >> 32).filter(|&index| index > 0)?;
                Some(Reference {
                    place: self.bias.wrapping_add(place),
                    // SAFETY: the index is from the file's own relocation.
                    name: unsafe { symbols.as_ref()?.get(index) }.name,
                })
            })
    }

    /// Leaves the pages' protection as it was.
    ///
    /// # Safety
    /// Each place is that of a [`Definition`] or a [`Reference`] of this file, and its value stands
    /// for a function that every caller can call in place of the one before.
    pub unsafe fn patch(&self, mut patches: Vec<Patch>) -> io::Result<()> {
        let size = page_bytes();
        patches.retain(|patch| patch.place % 8 == 0 && self.holds(patch.place));
        patches.sort_unstable_by_key(|patch| patch.place);
        for of_page in patches.chunk_by(|a, b| a.place / size == b.place / size) {
            let page = of_page[0].place / size * size;
            let usual = self.protection(of_page[0].place);
            let protect = |rights| {
                // SAFETY: the page is of this file, and has at least the rights that it had.
                match unsafe { libc::mprotect(page as *mut _, size, rights) } {
                    0 => Ok(()),
                    _ => Err(io::Error::last_os_error()),
                }
            };
            let is_locked = usual & libc::PROT_WRITE == 0;
            if is_locked {
                protect(usual | libc::PROT_WRITE)?;
            }
            for patch in of_page {
                // SAFETY: the word is aligned and writable, and the caller vouches for its value.
                unsafe { (patch.place as *mut usize).write_volatile(patch.value) };
            }
            if is_locked {
                protect(usual)?;
            }
        }
        Ok(())
    }

    /// As the loader leaves it.
    fn protection(&self, address: usize) -> c_int {
        let size = page_bytes();
        let is_sealed = self.segments(libc::PT_GNU_RELRO).any(|segment| {
            let pages = segment.addresses.start / size..segment.addresses.end / size;
            pages.contains(&(address / size))
        });
        if is_sealed {
            return libc::PROT_READ;
        }
        let flags = self.segment_of(address).map_or(0, |segment| segment.flags);
        let right = |flag, right| if flags & flag == 0 { 0 } else { right };
        right(libc::PF_R, libc::PROT_READ)
            | right(libc::PF_W, libc::PROT_WRITE)
            | right(libc::PF_X, libc::PROT_EXEC)
    }
}

/// The addresses of a file's tables of symbols.
struct Symbols<'a> {
    entries: usize,
    names: usize,
    versions: Option<usize>,
    _image: Image<'a>,
}

struct FoundSymbol<'a> {
    entry: Symbol,
    address: usize,
    name: &'a [u8],
    /// It is not an old version of the symbol.
    is_current: bool,
}

impl<'a> Symbols<'a> {
    /// # Safety
    /// The file has a symbol at `index`.
    unsafe fn get(&self, index: usize) -> FoundSymbol<'a> {
        const OLD_VERSION: u16 = 1 << 15;
        // SAFETY: each symbol has an entry, a version if any has, and a name that ends in a zero.
        unsafe {
            let entry: Symbol = read(self.entries, index);
            let version = self.versions.map_or(0, |table| read(table, index));
            FoundSymbol {
                entry,
                address: self.entries + index * size_of::<Symbol>(),
                name: CStr::from_ptr((self.names + entry.st_name as usize) as *const _).to_bytes(),
                is_current: version & OLD_VERSION == 0,
            }
        }
    }
}
