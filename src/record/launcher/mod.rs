//! Rewrites a launcher's command line so that the ranks, on every host, preload the recorder.
//!
//! Each launcher has an option that sets a variable in the ranks alone. Where no launcher can be seen, as in a
//! script, the variable goes into the environment instead; the library does nothing outside of MPI processes.

mod open_mpi;
mod slurm;
mod syntax;

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

pub use self::syntax::starts_with_launcher;
use self::syntax::{Launcher, Program};

const PRELOAD: &str = "LD_PRELOAD";
const ASSIGNMENT: &str = "LD_PRELOAD=";

/// The file that a shell would run for `word`.
pub fn find_program(word: &OsStr) -> Option<PathBuf> {
    let folders = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect::<Vec<_>>();
    let on_path = folders
        .iter()
        .filter(|_| !word.as_bytes().contains(&b'/'))
        .map(|folder| folder.join(word));
    on_path
        .chain([PathBuf::from(word)])
        .find(|path| path.is_file())
}

fn joined(parts: &[&dyn AsRef<OsStr>]) -> OsString {
    parts.iter().map(|part| part.as_ref()).collect()
}

fn after<'a>(word: &'a OsStr, prefix: &str) -> Option<&'a OsStr> {
    word.as_bytes()
        .strip_prefix(prefix.as_bytes())
        .map(OsStr::from_bytes)
}

type Variables<'a> = dyn Fn(&str) -> Option<OsString> + 'a;

/// The values of `LD_PRELOAD` that hold the recorder.
struct Preload<'a> {
    library: &'a Path,
    /// What the launcher would find in its environment.
    inherited: Option<OsString>,
}

impl Preload<'_> {
    fn with(&self, own: &OsStr) -> OsString {
        if own.is_empty() {
            self.library.into()
        } else {
            joined(&[&self.library, &":", &own])
        }
    }

    fn value(&self) -> OsString {
        self.with(self.inherited.as_deref().unwrap_or_default())
    }

    /// In place of the user's own assignment, or of the variable's bare name.
    fn assignment_for(&self, word: &OsStr) -> OsString {
        joined(&[
            &ASSIGNMENT,
            &after(word, ASSIGNMENT).map_or_else(|| self.value(), |own| self.with(own)),
        ])
    }
}

fn names_preload(word: &OsStr) -> bool {
    word == PRELOAD || after(word, ASSIGNMENT).is_some()
}

/// A command line, and the variables to add to its environment.
pub struct Launch {
    words: Vec<OsString>,
    variables: Vec<(&'static str, OsString)>,
}

impl Launch {
    pub fn plain(line: &[OsString]) -> Self {
        Self {
            words: line.to_vec(),
            variables: Vec::new(),
        }
    }

    /// For a line that starts one rank.
    pub fn preloaded(line: &[OsString], library: &Path) -> Self {
        let value = Preload {
            library,
            inherited: env::var_os(PRELOAD),
        }
        .value();
        Self {
            words: line.to_vec(),
            variables: vec![(PRELOAD, value)],
        }
    }

    /// `scratch` is a folder that every host can read.
    pub fn recorded(line: &[OsString], library: &Path, scratch: &Path) -> Self {
        Self::rewrite(line, Launcher::find(line), library, scratch, &|name| {
            env::var_os(name)
        })
    }

    fn rewrite(
        line: &[OsString],
        launcher: Option<(usize, Launcher)>,
        library: &Path,
        scratch: &Path,
        variable: &Variables,
    ) -> Self {
        let before = &line[..launcher.map_or(0, |(at, _)| at)];
        let assigned = before
            .iter()
            .rev()
            .find_map(|word| after(word, ASSIGNMENT).map(OsStr::to_owned));
        let preload = Preload {
            library,
            inherited: assigned.or_else(|| variable(PRELOAD)),
        };
        let mut launch = Self::plain(line);
        let Some((at, launcher)) = launcher else {
            launch.variables.push((PRELOAD, preload.value()));
            launch.tell_unseen_open_mpi(scratch);
            launch.tell_unseen_slurm(&preload, variable);
            return launch;
        };
        let programs = launcher.programs(line, at + 1);
        match launcher {
            Launcher::OpenMpi => launch.tell_open_mpi(&programs, &preload, scratch),
            Launcher::Hydra => launch.tell_hydra(&programs, &preload),
            Launcher::Slurm => launch.tell_slurm(&programs, &preload, variable),
        }
        launch
    }

    /// Wherever the launcher is given the variable, the library joins the user's own.
    fn tell_hydra(&mut self, programs: &[Program], preload: &Preload) {
        let mut is_global = false;
        for option in programs.iter().flat_map(|program| &program.options) {
            match (option.name.as_str(), &mut self.words[option.values.clone()]) {
                ("env" | "genv", [name, own]) if name == PRELOAD => *own = preload.with(own),
                ("env" | "genv", [word]) if after(word, ASSIGNMENT).is_some() => {
                    *word = preload.assignment_for(word)
                }
                _ => continue,
            }
            is_global |= option.name == "genv";
        }
        if !is_global {
            let start = programs[0].start;
            self.words.splice(
                start..start,
                ["-genv".into(), PRELOAD.into(), preload.value()],
            );
        }
    }

    pub fn program(&self) -> &OsStr {
        self.words
            .first()
            .map_or(OsStr::new(""), OsString::as_os_str)
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(self.program());
        command
            .args(self.words.iter().skip(1))
            .envs(self.variables.iter().cloned());
        command
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(line: &str, launcher: Launcher, environment: &[(&str, &str)]) -> String {
        let words: Vec<OsString> = line.split(' ').map(OsString::from).collect();
        let variable = |name: &str| {
            environment
                .iter()
                .find(|pair| pair.0 == name)
                .map(|pair| pair.1.into())
        };
        let launch = Launch::rewrite(
            &words,
            Some((0, launcher)),
            Path::new("/c.so"),
            Path::new("/"),
            &variable,
        );
        launch.words.join(OsStr::new(" ")).into_string().unwrap()
    }

    #[test]
    fn srun_exports_the_library_with_whatever_the_user_exports() {
        let srun = |line| rewritten(line, Launcher::Slurm, &[]);
        assert_eq!(
            srun("srun -n 4 app"),
            "srun --export=ALL,LD_PRELOAD=/c.so -n 4 app"
        );
        assert!(srun("srun --export=NONE app").ends_with(" --export=LD_PRELOAD=/c.so app"));
        assert!(
            srun("srun --export A,LD_PRELOAD=u.so,B=1 app")
                .ends_with(" A,B=1,LD_PRELOAD=/c.so:u.so app")
        );
        assert_eq!(srun("srun a : b").matches("LD_PRELOAD").count(), 2);
        let inherited = rewritten(
            "srun app",
            Launcher::Slurm,
            &[("SLURM_EXPORT_ENV", "A"), (PRELOAD, "u.so")],
        );
        assert_eq!(inherited, "srun --export=A,LD_PRELOAD=/c.so:u.so app");
    }

    #[test]
    fn only_the_launchers_own_options_are_changed() {
        let lines = [
            (
                Launcher::Slurm,
                "srun -l -J x -n1",
                " app --export out --export=LD_PRELOAD=a",
            ),
            (Launcher::Slurm, "srun --site-flag", " app --export out"),
            (
                Launcher::OpenMpi,
                "mpirun --mca a b -np 2 --oversubscribe",
                " app -x LD_PRELOAD mca_base_env_list a",
            ),
            (
                Launcher::Hydra,
                "mpiexec -genv A B -env C=D -n 2",
                " app -genv LD_PRELOAD a LD_PRELOAD=b",
            ),
        ];
        for (launcher, options, program) in lines {
            let line = rewritten(&format!("{options}{program}"), launcher, &[]);
            assert!(
                line.ends_with(program) && line.matches("/c.so").count() == 1,
                "{line}"
            );
        }
        let late = rewritten(
            "srun -J test --mem 4G --ntasks 2 --expo=NONE app",
            Launcher::Slurm,
            &[],
        );
        assert!(late.ends_with(" --export=LD_PRELOAD=/c.so app"), "{late}");
    }
}
