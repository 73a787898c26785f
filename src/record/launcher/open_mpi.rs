//! Open MPI passes variables either by `-x` or by one parameter that lists them, and refuses a mixture.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{env, fs};

use super::{Launch, PRELOAD, Preload, Program, find_program, joined, names_preload};

const LIST: &str = "mca_base_env_list";
const LIST_VARIABLE: &str = "OMPI_MCA_mca_base_env_list";
const OPTION_FILES: &str = "OMPI_MCA_mca_base_envar_file_prefix";

impl Launch {
    pub(super) fn tell_open_mpi(
        &mut self,
        programs: &[Program],
        preload: &Preload,
        scratch: &Path,
    ) {
        let options = || programs.iter().flat_map(|program| &program.options);
        let assignment = preload.assignment_for(PRELOAD.as_ref());
        let is_list = |values: &Range<usize>| values.len() == 2 && self.words[values.start] == LIST;
        if let Some(at) = options()
            .find(|option| is_list(&option.values))
            .map(|option| option.values.start + 1)
        {
            self.words[at] = joined(&[&self.words[at], &";", &assignment]);
        } else if let Some(list) = configured_list(&self.words[programs[0].start - 1]) {
            self.variables
                .push((LIST_VARIABLE, joined(&[&list, &";", &assignment])));
        } else {
            if options().any(|option| option.name == "app") {
                self.export_from_file(&assignment, scratch);
            }
            for at in options()
                .filter(|option| option.name == "x")
                .flat_map(|option| option.values.clone())
            {
                if names_preload(&self.words[at]) {
                    self.words[at] = preload.assignment_for(&self.words[at]);
                }
            }
            // The option holds for one program of a line with several, and a later one of the user's wins.
            for program in programs.iter().rev() {
                self.words.splice(
                    program.start..program.start,
                    ["-x".into(), assignment.clone()],
                );
            }
        }
    }

    /// For a launcher that a script may start. Hydra and Slurm pass the whole environment on unasked.
    pub(super) fn tell_unseen_open_mpi(&mut self, scratch: &Path) {
        const LONGEST_SCRIPT: u64 = 1 << 20;
        let is_short = |file: &PathBuf| {
            file.metadata()
                .is_ok_and(|metadata| metadata.len() < LONGEST_SCRIPT)
        };
        let scripts = self
            .words
            .iter()
            .filter_map(|word| fs::read_to_string(find_program(word).filter(is_short)?).ok());
        let mut texts = self
            .words
            .iter()
            .map(|word| word.to_string_lossy().into_owned())
            .chain(scripts);
        if let Some(list) = configured_list("mpirun".as_ref()) {
            self.variables
                .push((LIST_VARIABLE, joined(&[&list, &";", &PRELOAD])));
        } else if !texts.any(|text| text.contains(LIST)) {
            self.export_from_file(PRELOAD.as_ref(), scratch);
        }
    }

    fn export_from_file(&mut self, variable: &OsStr, scratch: &Path) {
        let (path, text) = (
            scratch.join("open-mpi-options"),
            joined(&[&"-x ", &variable, &"\n"]),
        );
        if env::var_os(OPTION_FILES).is_none() && fs::write(&path, text.as_encoded_bytes()).is_ok()
        {
            self.variables.push((OPTION_FILES, path.into()));
        }
    }
}

/// The list that the environment, the user's parameter file or the site's sets.
fn configured_list(launcher: &OsStr) -> Option<OsString> {
    let installed = find_program(launcher).and_then(|path| path.canonicalize().ok());
    let files = [
        env::home_dir().map(|home| home.join(".openmpi/mca-params.conf")),
        installed
            .and_then(|path| Some(path.parent()?.with_file_name("etc/openmpi-mca-params.conf"))),
        Some("/etc/openmpi/openmpi-mca-params.conf".into()),
    ];
    let setting = |line: &str| {
        Some(
            line.trim()
                .strip_prefix(LIST)?
                .trim()
                .strip_prefix('=')?
                .trim()
                .into(),
        )
    };
    let in_file = |file| {
        fs::read_to_string(file)
            .ok()?
            .lines()
            .rev()
            .find_map(setting)
    };
    env::var_os(LIST_VARIABLE).or_else(|| files.into_iter().flatten().find_map(in_file))
}
