//! With the `mpi` feature, finds out whether the program must define MPI's functions, and which.
//!
//! A shared MPI is redirected while the program runs, and needs none. A static one is reached
//! through functions of the same names, each of which refers to its `PMPI_` twin. So only those that
//! this MPI has can be defined.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(records, archive)");
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "mpi")]
    wrappers::write();
}

#[cfg(feature = "mpi")]
#[path = "recorder/src/mpi/table.rs"]
#[allow(dead_code, reason = "only the functions' names are of use here")]
mod table;

#[cfg(feature = "mpi")]
mod wrappers {
    use std::path::{Path, PathBuf};
    use std::process::{Command, Output};
    use std::{env, fs};

    use build_probe_mpi::Library;

    use crate::table::mpi_functions;

    /// `make static` sets this, as it cannot know how the program will be linked.
    const FOR_ARCHIVE: &str = "CRITPATH_BUILDS_ARCHIVE";

    macro_rules! names {
        ($call:ident; $($width:ident [$($name:ident $(($($own:ident),*))?),*] $shared:tt => $action:expr;)*) => {
            /// Each function of the table, and whether it has a twin for large counts.
            const TABLE: &[(&str, bool)] = &[
                $($((stringify!($name), matches!(stringify!($width).as_bytes(), b"wide")),)*)*
            ];
        };
    }
    mpi_functions!(names);

    pub fn write() {
        for variable in [FOR_ARCHIVE, "MPICC", "MPI_PKG_CONFIG", "CRAY_MPICH_DIR"] {
            println!("cargo::rerun-if-env-changed={variable}");
        }
        let target = |key: &str| env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
        let has_processor = ["x86_64", "aarch64"].contains(&target("ARCH").as_str());
        if target("OS") != "linux" || target("ENDIAN") != "little" || !has_processor {
            return;
        }
        println!("cargo::rustc-cfg=records");
        let is_for_archive = env::var_os(FOR_ARCHIVE).is_some();
        if is_for_archive {
            println!("cargo::rustc-cfg=archive");
            println!("cargo::rerun-if-changed=fortran_start.c");
            let mut member = cc::Build::new();
            member.file("fortran_start.c").compile("fortran_start");
        }

        let folder = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
        let library = build_probe_mpi::probe().expect("rsmpi has found an MPI in the same way");
        let names = if is_for_archive || is_static(&library, &folder) {
            functions_of(&library, &folder)
        } else {
            Vec::new()
        };
        let pairs: Vec<String> = names.iter().map(|it| format!("{it} P{it},")).collect();
        let code = format!("mpi_wrappers! {{ {} }}\n", pairs.join(" "));
        fs::write(folder.join("wrappers.rs"), code).expect("OUT_DIR is writable");
    }

    fn is_static(library: &Library, folder: &Path) -> bool {
        let output = link(library, folder, &["MPI_Init".to_owned()]);
        let trace = [output.stdout, output.stderr].concat();
        // The linker names the member of an archive as `libmpi.a(init.o)`.
        String::from_utf8_lossy(&trace).contains(".a(")
    }

    /// Links a program that uses all of the table, and drops what the linker misses, until that works.
    fn functions_of(library: &Library, folder: &Path) -> Vec<String> {
        let mut names = Vec::new();
        for &(name, is_wide) in TABLE {
            names.push(format!("MPI_{name}"));
            names.extend(is_wide.then(|| format!("MPI_{name}_c")));
            // Open MPI 4 has the persistent collectives as extensions.
            names.extend(name.ends_with("_init").then(|| format!("MPIX_{name}")));
        }
        loop {
            let output = link(library, folder, &names);
            if output.status.success() {
                return names;
            }
            let log = String::from_utf8_lossy(&output.stderr);
            let complaints = log.lines().filter(|line| line.contains("undefined"));
            let is_separator = |letter: char| !letter.is_alphanumeric() && letter != '_';
            let missing: Vec<&str> = complaints
                .flat_map(|line| line.split(is_separator))
                .filter_map(|word| word.strip_prefix('P'))
                .collect();
            let before = names.len();
            names.retain(|name| !missing.contains(&name.as_str()));
            assert!(names.len() < before, "no MPI program can be linked:\n{log}");
        }
    }

    /// Links a program that refers to the `PMPI_` twin of each of the `names`.
    fn link(library: &Library, folder: &Path, names: &[String]) -> Output {
        let declarations: String = names
            .iter()
            .map(|it| format!("void P{it}(void);\n"))
            .collect();
        let calls: String = names.iter().map(|it| format!("P{it}();\n")).collect();
        let source = folder.join("probe.c");
        let program = format!("{declarations}int main(void) {{\n{calls}}}\n");
        fs::write(&source, program).expect("OUT_DIR is writable");

        let mut compiler = match &library.mpicc {
            Some(wrapper) => Command::new(wrapper),
            None => cc::Build::new().get_compiler().to_command(),
        };
        compiler
            .env("LC_ALL", "C")
            .arg("-Wl,--trace-symbol=PMPI_Init");
        compiler.arg(source).arg("-o").arg(folder.join("probe"));
        if library.mpicc.is_none() {
            compiler.args(
                library
                    .lib_paths
                    .iter()
                    .map(|it| format!("-L{}", it.display())),
            );
            compiler.args(library.libs.iter().map(|name| format!("-l{name}")));
        }
        compiler.output().expect("rsmpi has run the same compiler")
    }
}
