//! Why a job left no trace, or only a part of one.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;

use critpath_interface::Session;
use critpath_parsers::native::Survey;
use object::{Object, ObjectSymbol, ReadCache};

use super::launcher::find_program;

const INSIDE: &str =
    "run critpath inside the launcher, as in `mpirun -np 4 critpath record -- ./app`";

pub fn why_nothing_was_recorded(line: &[OsString], session: &Session) -> String {
    let linked_statically = || {
        let program = line
            .iter()
            .filter_map(|word| find_program(word))
            .find(|program| is_static(program))?;
        Some(format!(
            "{} is statically linked, so no library can see its MPI calls. Link the recorder into it: \
             `make static MPICC=mpicc` in critpath's source builds target/libcritpath.a, which goes \
             before MPI's libraries when you link",
            program.display()
        ))
    };
    session.explanation().or_else(linked_statically).unwrap_or_else(|| {
        format!(
            "no process called MPI_Init or entered an OpenMP region with the recorder loaded. Check that the command starts such a program, \
             and that no script clears LD_PRELOAD. If its hosts cannot see {}, {INSIDE}",
            home_of(session).display()
        )
    })
}

pub fn why_ranks_are_missing(
    folder: &Path,
    survey: &Survey,
    session: &Session,
    is_inside: bool,
) -> String {
    let (count, home) = (
        format!("only {} of {} ranks", survey.recorded, survey.ranks),
        home_of(session),
    );
    let gather = format!(
        "If the hosts have disks of their own, copy what each has in {} into one folder",
        folder.display()
    );
    if is_inside {
        return format!("{count} were recorded here. {gather}");
    }
    let is_beside = folder.canonicalize().is_ok_and(|folder| folder == home);
    let gather = if is_beside {
        String::new()
    } else {
        format!(". {gather}")
    };
    format!(
        "{count} were recorded. No script may clear LD_PRELOAD, and every host must see {}, from which the \
         recorder is loaded; or else {INSIDE}{gather}",
        home.display()
    )
}

fn home_of(session: &Session) -> &Path {
    session.folder().parent().unwrap_or(session.folder())
}

/// Whether a program loads no libraries, or has its MPI built in.
fn is_static(program: &Path) -> bool {
    let Ok(contents) = File::open(program).map(ReadCache::new) else {
        return false;
    };
    let Ok(file) = object::File::parse(&contents) else {
        return false;
    };
    let has_own_mpi = file
        .symbols()
        .any(|symbol| symbol.is_definition() && symbol.name() == Ok("PMPI_Init"));
    has_own_mpi || (file.section_by_name(".interp").is_none() && file.entry() != 0)
}
