//! Names call sites from the symbols and the debug information of the program.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use addr2line::Loader;
use critpath_interface::module_key;
use critpath_trace::native::{CodeAddress, SiteNames};
use object::{Object, ObjectSegment, ObjectSymbol, ReadCache, SegmentFlags, SymbolKind};
use rayon::prelude::*;

/// How the functions of thin bindings, and of the libraries that they inline, start.
const NOT_THE_USERS: [&str; 8] =
    ["mpi::", "<mpi::", "MPI::", "boost::mpi::", "core::", "<core::", "std::", "alloc::"];

/// Sites in a module that cannot be read, or that has no symbol for them, get no name.
pub fn name_sites(
    sites: &BTreeSet<CodeAddress>,
    path_of: impl Fn(u64) -> Option<PathBuf> + Sync,
) -> SiteNames {
    let sites: Vec<CodeAddress> = sites.iter().copied().collect();
    let name_module = |sites: &[CodeAddress]| {
        let mut found = SiteNames::default();
        let Some(path) = path_of(sites[0].module) else { return found };
        match key_of(&path) {
            Some(key) if key == sites[0].module => {
                let module = Module::open(&path);
                found.names.extend(sites.iter().filter_map(|&site| Some((site, module.name(site.offset)?))));
            }
            key => found.warnings.push(format!(
                "{} {}, so its code is shown as offsets.",
                base_name(&path.to_string_lossy()),
                if key.is_some() {
                    "was changed while the job ran"
                } else {
                    "could not be read when the job ended"
                }
            )),
        }
        found
    };
    let join = |mut all: SiteNames, more: SiteNames| {
        all.names.extend(more.names);
        all.warnings.extend(more.warnings);
        all
    };
    sites
        .par_chunk_by(|site, next| site.module == next.module)
        .map(name_module)
        .reduce(SiteNames::default, join)
}

/// The key that the recorder would give the file as it is now.
fn key_of(path: &Path) -> Option<u64> {
    let contents = ReadCache::new(File::open(path).ok()?);
    let file = object::File::parse(&contents).ok()?;
    let is_code = |flags| matches!(flags, SegmentFlags::Elf { p_flags } if p_flags & object::elf::PF_X != 0);
    let code = || file.segments().find(|segment| is_code(segment.flags())).and_then(|code| code.data().ok());
    Some(module_key(path, file.build_id().ok().flatten(), || code().unwrap_or_default()))
}

struct Module {
    file_name: String,
    debug_information: Option<Loader>,
    /// Each function's addresses and mangled name.
    functions: Vec<(std::ops::Range<u64>, String)>,
}

impl Module {
    fn open(path: &Path) -> Self {
        let contents = File::open(path).map(ReadCache::new).ok();
        let file = contents.as_ref().and_then(|contents| object::File::parse(contents).ok());
        let symbols = file.iter().flat_map(|file| file.symbols().chain(file.dynamic_symbols()));
        let functions = symbols
            .filter(|symbol| symbol.kind() == SymbolKind::Text)
            .filter_map(|symbol| {
                let start = symbol.address();
                Some((start..start.saturating_add(symbol.size()), symbol.name().ok()?.to_owned()))
            })
            .collect();
        let separate = file.as_ref().and_then(|file| separate_debug_file(file, path));
        let debug_information = Loader::new(separate.as_deref().unwrap_or(path)).ok();
        Self { file_name: base_name(&path.to_string_lossy()).to_owned(), debug_information, functions }
    }

    fn name(&self, return_address: u64) -> Option<String> {
        // The return address may already belong to the next line.
        let call = return_address.checked_sub(1)?;
        let symbol = self.functions.iter().find(|(code, _)| code.contains(&call));
        let symbol = symbol.map(|(_, name)| short_name(&addr2line::demangle_auto(name.into(), None)));
        match (self.source_line(call), symbol) {
            (Some((function, line)), symbol) => Some(format!("{} ({line})", function.or(symbol)?)),
            (None, symbol) => Some(format!("{} ({}+{return_address:#x})", symbol?, self.file_name)),
        }
    }

    /// The function, and "file:line", of the innermost inlined frame that is the user's.
    fn source_line(&self, address: u64) -> Option<(Option<String>, String)> {
        let mut frames = self.debug_information.as_ref()?.find_frames(address).ok()?;
        let mut found = None;
        while let Ok(Some(frame)) = frames.next() {
            let Some((Some(file), Some(line))) = frame.location.map(|at| (at.file, at.line)) else {
                continue;
            };
            let function = frame.function.and_then(|name| Some(name.demangle().ok()?.into_owned()));
            let is_binding = file.starts_with("/rustc/")
                || file.contains("/mpi-0.")
                || function
                    .as_ref()
                    .is_some_and(|name| NOT_THE_USERS.iter().any(|start| name.starts_with(start)));
            found = Some((function.as_deref().map(short_name), format!("{}:{line}", base_name(file))));
            if !is_binding {
                break;
            }
        }
        found
    }
}

/// Where a distribution, or `objcopy --add-gnu-debuglink`, put the debug information.
fn separate_debug_file<'a>(file: &impl Object<'a>, path: &Path) -> Option<PathBuf> {
    let by_id = file.build_id().ok().flatten().and_then(|id| {
        let hex: String = id.iter().map(|byte| format!("{byte:02x}")).collect();
        let (folder, name) = hex.split_at_checked(2)?;
        Some(PathBuf::from(format!("/usr/lib/debug/.build-id/{folder}/{name}.debug")))
    });
    let link = file.gnu_debuglink().ok().flatten().and_then(|(name, _)| str::from_utf8(name).ok());
    by_id.into_iter().chain(link.map(|name| path.with_file_name(name))).find(|path| path.is_file())
}

fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Drops a C++ function's parameters, and spells a gfortran module's procedure as "module::procedure".
fn short_name(function: &str) -> String {
    if let Some((module, procedure)) = function.strip_prefix("__").and_then(|name| name.split_once("_MOD_")) {
        return format!("{module}::{procedure}");
    }
    let name = function.trim_end_matches(" const");
    let mut depth = 0;
    let opens_parameters = |character| {
        depth += i32::from(character == ')') - i32::from(character == '(');
        depth == 0
    };
    let end = if name.ends_with(')') { name.rfind(opens_parameters) } else { None };
    name[..end.unwrap_or(name.len())].to_owned()
}

#[cfg(test)]
mod tests {
    use super::short_name;

    #[test]
    fn names_lose_their_parameters_and_their_mangling() {
        let names =
            ["Comm::send(int, void (*)(int)) const", "(anonymous namespace)::f()", "__grid_MOD_swap", "a::b"];
        assert_eq!(names.map(short_name), ["Comm::send", "(anonymous namespace)::f", "grid::swap", "a::b"]);
    }
}
