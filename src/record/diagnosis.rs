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
        let mut programs = line.iter().filter_map(|word| find_program(word));
        programs.find_map(|program| Some(static_part(&program)?.advice(&program)))
    };
    let never_started = || {
        format!(
            "no process called MPI_Init or entered an OpenMP parallel region with the recorder \
             loaded. Check that the command starts such a program, and that nothing clears or \
             replaces LD_PRELOAD. If its hosts cannot see {}, {INSIDE}",
            home_of(session).display()
        )
    };
    let known = session.explanation().or_else(linked_statically);
    known.unwrap_or_else(never_started)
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

/// What a program has built in, out of a preloaded library's sight.
enum StaticPart {
    Mpi,
    OpenMp,
}

impl StaticPart {
    fn advice(self, program: &Path) -> String {
        let program = program.display();
        match self {
            Self::Mpi => format!(
                "{program} is statically linked, so no library can see its MPI calls. Link the \
                 recorder into it: `make static MPICC=mpicc` in critpath's source builds \
                 target/libcritpath.a, which goes before MPI's libraries when you link"
            ),
            Self::OpenMp => format!(
                "{program} has its OpenMP runtime built in, so no library can see its parallel \
                 regions. Link it with the shared runtime"
            ),
        }
    }
}

fn static_part(program: &Path) -> Option<StaticPart> {
    let contents = ReadCache::new(File::open(program).ok()?);
    let file = object::File::parse(&contents).ok()?;
    let defines = |name: &str| {
        let mut definitions = file.symbols().filter(ObjectSymbol::is_definition);
        definitions.any(|symbol| symbol.name() == Ok(name))
    };
    if defines("PMPI_Init") {
        return Some(StaticPart::Mpi);
    }
    if defines("GOMP_parallel") || defines("__kmpc_fork_call") {
        return Some(StaticPart::OpenMp);
    }
    // Its symbols may have been stripped.
    let loads_nothing = file.section_by_name(".interp").is_none() && file.entry() != 0;
    loads_nothing.then_some(StaticPart::Mpi)
}
