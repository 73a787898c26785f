//! Finds and loads the MPI library that goes with a launcher. The command does not link one, so that it starts
//! where there is none.

use std::env;
use std::path::PathBuf;

use critpath_interface::{LauncherKind, Mpi, ancestors};
use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};

pub const CHOICE: &str = "CRITPATH_MPI_LIBRARY";

const OPEN_MPI: &[&str] = &["libmpi.so.40"];
const MPICH: &[&str] = &[
    "libmpi.so.12",
    "libmpich.so.12",
    "libmpi_cray.so.12",
    "libmpi_gnu.so.12",
];
const ANY: &[&str] = &["libmpi_abi.so.1", "libmpi_abi.so", "libmpi.so"];

/// The first library that loads, with its name. Its symbols, and not that name, tell its ABI.
pub fn load(launcher: LauncherKind) -> Result<(Mpi, String), String> {
    let mut failures = Vec::new();
    for path in env::var_os(CHOICE).map_or_else(|| candidates(launcher), |path| vec![path.into()]) {
        // SAFETY: an MPI's constructors are harmless. It is global, as its plug-ins look for its symbols there.
        let library = match unsafe { Library::open(Some(&path), RTLD_NOW | RTLD_GLOBAL) } {
            Ok(library) => &*Box::leak(Box::new(library)),
            Err(error) => {
                failures.push(error.to_string());
                continue;
            }
        };
        // SAFETY: only addresses are taken, from a library that is never unloaded.
        let mpi = unsafe {
            Mpi::new(|name| Some(library.get::<*mut u8>(name.as_bytes()).ok()?.into_raw() as usize))
        };
        let name = path.display().to_string();
        return Ok((
            mpi.ok_or_else(|| format!("{name} is no MPI of a known ABI"))?,
            name,
        ));
    }
    Err(format!(
        "no MPI library loads ({})",
        failures.first().map_or("", String::as_str)
    ))
}

/// Those installed beside the launcher come before those on the loader's path.
fn candidates(launcher: LauncherKind) -> Vec<PathBuf> {
    let families = match launcher {
        LauncherKind::OpenMpi => [OPEN_MPI, &[], ANY],
        LauncherKind::Hydra => [MPICH, &[], ANY],
        _ if env::var_os("PMIX_RANK").is_some() => [OPEN_MPI, MPICH, ANY],
        _ => [MPICH, OPEN_MPI, ANY],
    };
    let names = families.concat();
    let programs = ancestors().filter_map(|process| process.join("exe").read_link().ok());
    let prefixes = programs.filter_map(|program| Some(program.parent()?.parent()?.to_owned()));
    let folders: Vec<_> = prefixes
        .flat_map(|prefix| ["lib/release", "lib", "lib64"].map(|lib| prefix.join(lib)))
        .collect();
    let beside = |name: &str| {
        folders
            .iter()
            .map(|folder| folder.join(name))
            .find(|path| path.is_file())
    };
    let own_family = families[0].iter().filter_map(|name| beside(name));
    own_family.chain(names.iter().map(PathBuf::from)).collect()
}
