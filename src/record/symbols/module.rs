//! What one executable or library says about its addresses.

use std::cmp::Reverse;
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use addr2line::Loader;
use addr2line::gimli::{self, UnwindSection};
use critpath_interface::module_key;
use critpath_trace::Origin;
use critpath_trace::native::CodeName;
use object::{
    Object, ObjectSection, ObjectSegment, ObjectSymbol, ReadCache, SegmentFlags, SymbolKind,
};

use super::spelling::source_name;

/// How the functions of thin bindings, and of the libraries that they inline, start.
const NOT_THE_USERS: [&str; 8] = [
    "mpi::",
    "<mpi::",
    "MPI::",
    "boost::mpi::",
    "core::",
    "<core::",
    "std::",
    "alloc::",
];
/// Parts of the paths of their sources.
const SYSTEM_SOURCES: [&str; 5] = [
    "/rustc/",
    "/mpi-0.",
    "/include/c++/",
    "/lib/gcc/",
    "/lib/clang/",
];

/// The names of libraries up to their version.
const SYSTEM_LIBRARIES: &str = "ld libc libm libmvec libdl libpthread librt libgcc_s libstdc++ libc++ libgfortran \
    libquadmath libgomp libomp libiomp5 libimf libsvml libirc libintlc libifcore libifcoremt libjemalloc libtcmalloc";
const MPI_LIBRARIES: &str = "libmpi libmpich libmpichfort libmpifort libmpi_abi libmpi_cray libmpi_mpifh libmpi_usempif08 libopen";

pub enum Unusable {
    Changed,
    Unreadable,
}

pub struct Module {
    file_name: String,
    origin: Origin,
    has_fortran: bool,
    debug_information: Option<Loader>,
    /// Both by address. The unwind tables know every function, also one that has no symbol.
    symbols: Vec<(Range<u64>, String)>,
    extents: Vec<Range<u64>>,
}

/// A function at an address, as the debug information has it.
struct Inlined {
    function: Option<String>,
    /// Such as "solve.c:88".
    line: Option<String>,
    is_the_users: bool,
}

type Elf<'a> = object::File<'a, &'a ReadCache<File>>;

impl Module {
    /// `key` is what the recorder made of the file.
    pub fn open(path: &Path, key: u64) -> Result<Self, Unusable> {
        let contents = ReadCache::new(File::open(path).map_err(|_| Unusable::Unreadable)?);
        let file = Elf::parse(&contents).map_err(|_| Unusable::Unreadable)?;
        let is_code = |flags| matches!(flags, SegmentFlags::Elf { p_flags } if p_flags & object::elf::PF_X != 0);
        let code = || {
            file.segments()
                .find(|segment| is_code(segment.flags()))
                .and_then(|code| code.data().ok())
        };
        if module_key(path, file.build_id().ok().flatten(), || {
            code().unwrap_or_default()
        }) != key
        {
            return Err(Unusable::Changed);
        }
        let separate = separate_debug_file(&file, path);
        let separate_contents = separate
            .as_ref()
            .and_then(|path| File::open(path).ok())
            .map(ReadCache::new);
        let separate_file = separate_contents
            .as_ref()
            .and_then(|contents| Elf::parse(contents).ok());
        let separate_file =
            separate_file.filter(|other| other.build_id().ok() == file.build_id().ok());
        let file_name = base_name(&path.to_string_lossy()).to_owned();
        let stem = file_name
            .split(['.', '-'])
            .next()
            .filter(|_| file_name.contains(".so"));
        let is_in = |list: &str| list.split(' ').any(|library| Some(library) == stem);
        let is_fortran = |name: &str| {
            ["_gfortran_", "for_write", "_Fortran"]
                .iter()
                .any(|start| name.starts_with(start))
        };
        Ok(Self {
            origin: if is_in(SYSTEM_LIBRARIES) {
                Origin::System
            } else if is_in(MPI_LIBRARIES) {
                Origin::Mpi
            } else {
                Origin::Program
            },
            has_fortran: file
                .dynamic_symbols()
                .any(|symbol| symbol.name().is_ok_and(is_fortran)),
            debug_information: Loader::new(
                separate
                    .as_deref()
                    .filter(|_| separate_file.is_some())
                    .unwrap_or(path),
            )
            .ok(),
            symbols: symbols(separate_file.iter().chain([&file])),
            extents: extents(&file).unwrap_or_default(),
            file_name,
        })
    }

    fn extent(&self, address: u64) -> Option<&Range<u64>> {
        let before = &self.extents[..self.extents.partition_point(|code| code.start <= address)];
        before.last().filter(|code| code.contains(&address))
    }

    /// A symbol that states no size holds the function that starts with it, and no more.
    fn symbol(&self, address: u64) -> Option<String> {
        let (code, name) = self.symbols[..self
            .symbols
            .partition_point(|(code, _)| code.start <= address)]
            .last()?;
        let starts_its_function = || {
            self.extent(address)
                .is_some_and(|extent| extent.start == code.start)
        };
        (code.contains(&address) || starts_its_function())
            .then(|| source_name(name, self.has_fortran))
    }

    /// The innermost first.
    fn inlined(&self, address: u64) -> Vec<Inlined> {
        let mut frames = self
            .debug_information
            .as_ref()
            .and_then(|loader| loader.find_frames(address).ok());
        let describe = |frame: addr2line::Frame<_>| {
            let function = frame.function.and_then(|function| {
                let is_fortran = function
                    .language
                    .is_some_and(|it| it.static_string().is_some_and(|it| it.contains("Fortran")));
                Some(source_name(&function.raw_name().ok()?, is_fortran))
            });
            let (file, line) = frame.location.map_or((None, None), |at| (at.file, at.line));
            let is_the_users = !file
                .is_some_and(|file| SYSTEM_SOURCES.iter().any(|part| file.contains(part)))
                && !function
                    .as_ref()
                    .is_some_and(|name| NOT_THE_USERS.iter().any(|start| name.starts_with(start)));
            let line = file
                .zip(line)
                .map(|(file, line)| format!("{}:{line}", base_name(file)));
            Inlined {
                function,
                line,
                is_the_users,
            }
        };
        std::iter::from_fn(|| frames.as_mut()?.next().ok()?)
            .map(describe)
            .collect()
    }

    /// Such as "solve (solve.c:88)", for the innermost function that is the user's.
    pub fn site(&self, return_address: u64) -> Option<String> {
        // The return address may already belong to the next line.
        let call = return_address.checked_sub(1)?;
        let mut frames = self.inlined(call);
        frames.retain(|frame| frame.line.is_some());
        let own = frames
            .iter()
            .find(|frame| frame.is_the_users)
            .or(frames.last());
        let function = own
            .and_then(|own| own.function.clone())
            .or_else(|| self.symbol(call))?;
        let place = own.and_then(|own| own.line.clone());
        Some(format!(
            "{function} ({})",
            place.unwrap_or_else(|| format!("{}+{return_address:#x}", self.file_name))
        ))
    }

    /// The function that holds an address, and then the user's own that were inlined there.
    pub fn functions(&self, address: u64) -> Vec<CodeName> {
        let mut frames = self.inlined(address);
        let outer = frames.pop().unwrap_or(Inlined {
            function: None,
            line: None,
            is_the_users: true,
        });
        // A symbol is the fuller name: debug information may leave out a function's namespace.
        let function =
            self.symbol(address)
                .or(outer.function)
                .unwrap_or_else(|| match self.extent(address) {
                    Some(extent) => format!("{}+{:#x}", self.file_name, extent.start),
                    None => format!("[{}]", self.file_name),
                });
        // A program may have the recorder linked into it.
        if function.contains("critpath_recorder::") {
            return vec![CodeName {
                function: "[critpath's recorder]".to_owned(),
                place: self.file_name.clone(),
                origin: Origin::System,
            }];
        }
        let is_system = NOT_THE_USERS
            .iter()
            .any(|start| function.starts_with(start))
            || !outer.is_the_users
            || function == "_start";
        let origin = if is_system && self.origin == Origin::Program {
            Origin::System
        } else {
            self.origin
        };
        let name = |function, line: Option<String>| CodeName {
            function,
            place: line.unwrap_or_else(|| self.file_name.clone()),
            origin,
        };
        let inner = frames.into_iter().rev().filter(|frame| frame.is_the_users);
        let inner = inner.filter_map(|frame| {
            Some(CodeName {
                origin: self.origin,
                ..name(frame.function?, frame.line)
            })
        });
        [name(function.clone(), outer.line)]
            .into_iter()
            .chain(inner)
            .collect()
    }
}

/// Of several names for one address, the one that a programmer would have written is kept.
fn symbols<'a>(files: impl Iterator<Item = &'a Elf<'a>>) -> Vec<(Range<u64>, String)> {
    let all = files.flat_map(|file| file.symbols().chain(file.dynamic_symbols()));
    let functions =
        all.filter(|symbol| symbol.kind() == SymbolKind::Text && !symbol.is_undefined());
    let mut symbols: Vec<_> = functions
        .filter_map(|it| {
            Some((
                it.address()..it.address().saturating_add(it.size()),
                it.name().ok()?.to_owned(),
            ))
        })
        .collect();
    let oddness = |name: &str| (name.len() - name.trim_start_matches('_').len(), name.len());
    symbols.sort_unstable_by(|(a, a_name), (b, b_name)| {
        (a.start, Reverse(a.end), oddness(a_name), a_name).cmp(&(
            b.start,
            Reverse(b.end),
            oddness(b_name),
            b_name,
        ))
    });
    symbols.dedup_by_key(|(code, _)| code.start);
    symbols
}

fn extents(file: &Elf) -> Option<Vec<Range<u64>>> {
    let section = file.section_by_name(".eh_frame")?;
    let (frames, mut extents) = (
        gimli::EhFrame::new(section.data().ok()?, gimli::LittleEndian),
        Vec::new(),
    );
    let bases = gimli::BaseAddresses::default().set_eh_frame(section.address());
    let mut entries = frames.entries(&bases);
    while let Ok(Some(entry)) = entries.next() {
        if let gimli::CieOrFde::Fde(entry) = entry {
            extents.extend(
                entry
                    .parse(gimli::EhFrame::cie_from_offset)
                    .map(|it| it.initial_address()..it.end_address()),
            );
        }
    }
    extents.sort_unstable_by_key(|code| code.start);
    Some(extents)
}

/// Where a distribution, or `objcopy --add-gnu-debuglink`, put the debug information.
fn separate_debug_file(file: &Elf, path: &Path) -> Option<PathBuf> {
    const SYSTEM_FOLDER: &str = "/usr/lib/debug";
    let by_id = file.build_id().ok().flatten().and_then(|id| {
        let hex: String = id.iter().map(|byte| format!("{byte:02x}")).collect();
        let (folder, name) = hex.split_at_checked(2)?;
        Some(PathBuf::from(format!(
            "{SYSTEM_FOLDER}/.build-id/{folder}/{name}.debug"
        )))
    });
    let link = file
        .gnu_debuglink()
        .ok()
        .flatten()
        .and_then(|(name, _)| str::from_utf8(name).ok());
    let folder = path.parent()?;
    let folders = [
        folder.to_owned(),
        folder.join(".debug"),
        format!("{SYSTEM_FOLDER}{}", folder.display()).into(),
    ];
    let by_link = folders
        .into_iter()
        .filter_map(|folder| Some(folder.join(link?)));
    by_id
        .into_iter()
        .chain(by_link)
        .find(|other| other.is_file() && other != path)
}

pub fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}
