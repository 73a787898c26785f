//! Finds the launcher in a command line, and tells its options from the program's.
//!
//! Where a word could be either, it is taken for the program. At worst the job then goes unrecorded, with a warning.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};

const NAMES: [&str; 5] = ["mpirun", "mpiexec", "orterun", "prterun", "srun"];
/// What packages add to those names. Any other name may be the user's own script, which must not run twice.
const FLAVOURS: [&str; 4] = ["openmpi", "mpich", "hydra", "ompi"];
/// Commands that run the rest of their line.
const PREFIXES: &str = "chrt env ionice nice nohup numactl setsid stdbuf taskset time timeout";

/// The options that take the next word as their value.
const VALUED_IN_OPEN_MPI: &str = "H N am app bind-to c cpu-list cpu-set default-hostfile display host hostfile \
    launch-agent machinefile map-by n np npernode npersocket output output-filename path personality prefix \
    preload-files rank-by rankfile report-pid report-uri rf runtime-options stdin timeout tune wd wdir x";
const VALUED_IN_HYDRA: &str = "bind-to bootstrap bootstrap-exec configfile demux envlist errfile-pattern f genvlist \
    gwdir host hostfile hosts iface launcher launcher-exec localhost machine machinefile map-by membind n nameserver \
    np outfile-pattern path perhost ppn prepend-pattern rmk topolib wdir";
const VALUED_IN_SLURM: &str = "A B C D G J L M N S T W a b c d e i m n o p q r t w x account acctg-freq begin chdir \
    clusters comment constraint container cpu-bind cpu-freq cpu_bind deadline dependency distribution epilog error \
    exclude export extra-node-info gpu-bind gpu-freq gpus gpus-per-node gpus-per-socket gpus-per-task gres \
    gres-flags het-group hint input job-name licenses mail-type mail-user mem mem-bind mem-per-cpu mem-per-gpu mpi \
    network nodefile nodelist nodes open-mode output partition profile prolog qos reservation signal switches \
    task-epilog task-prolog time time-min tmp wckey";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Launcher {
    OpenMpi,
    /// That of MPICH and its relatives.
    Hydra,
    Slurm,
}

/// One of the programs of a line, which colons separate.
pub struct Program {
    /// Where its options begin.
    pub start: usize,
    pub options: Vec<Setting>,
}

/// One of the launcher's options.
pub struct Setting {
    /// Without its dashes, and without a value that `=` joins to it.
    pub name: String,
    /// The words that follow it as its values.
    pub values: Range<usize>,
}

fn lists(list: &str, word: &str) -> bool {
    list.split(' ').any(|item| item == word)
}

fn file_name(word: &OsStr) -> &str {
    Path::new(word)
        .file_name()
        .and_then(OsStr::to_str)
        .unwrap_or_default()
}

/// The position and the plain name of the launcher that a line runs.
fn launcher_in(line: &[OsString]) -> Option<(usize, &str)> {
    let is_prefix_or_its_option = |(at, word): &(usize, &OsString)| {
        let text = word.to_string_lossy();
        let is_option = text.starts_with(|first: char| first == '-' || first.is_ascii_digit())
            || text.contains('=');
        lists(PREFIXES, file_name(word)) || (*at > 0 && is_option)
    };
    let (at, command) = line
        .iter()
        .enumerate()
        .find(|word| !is_prefix_or_its_option(word))?;
    let mut parts = file_name(command).split(['.', '-', '_']);
    let name = parts.next().filter(|name| NAMES.contains(name))?;
    parts
        .all(|part| FLAVOURS.contains(&part))
        .then_some((at, name))
}

pub fn starts_with_launcher(line: &[OsString]) -> bool {
    launcher_in(line).is_some()
}

impl Launcher {
    pub fn find(line: &[OsString]) -> Option<(usize, Self)> {
        let (at, name) = launcher_in(line)?;
        if name == "srun" {
            return Some((at, Self::Slurm));
        }
        let answer = Command::new(&line[at])
            .arg("--version")
            .stdin(Stdio::null())
            .output()
            .ok()?;
        let answer = String::from_utf8_lossy(&answer.stdout);
        let says = |marks: &[&str]| marks.iter().any(|mark| answer.contains(mark));
        if says(&["Open MPI", "OpenRTE", "PRRTE"]) {
            Some((at, Self::OpenMpi))
        } else {
            says(&["HYDRA", "Intel(R) MPI"]).then_some((at, Self::Hydra))
        }
    }

    /// Never empty. `first` follows the launcher's name.
    pub fn programs(self, line: &[OsString], first: usize) -> Vec<Program> {
        let starts = (first..=line.len()).filter(|&at| at == first || line[at - 1] == ":");
        let program = |start| {
            let next = |before: &Setting| self.setting(line, before.values.end);
            Program {
                start,
                options: std::iter::successors(self.setting(line, start), next).collect(),
            }
        };
        starts.map(program).collect()
    }

    fn setting(self, line: &[OsString], at: usize) -> Option<Setting> {
        let word = line.get(at)?.to_string_lossy();
        let option = Some(word.strip_prefix('-')?.trim_start_matches('-'))
            .filter(|option| !option.is_empty())?;
        let name = match option.split('=').next()? {
            "exp" | "expo" | "expor" if self == Self::Slurm => "export",
            name => name,
        };
        let next = line
            .get(at + 1)
            .map(|word| word.to_string_lossy())
            .unwrap_or_default();
        let is_number = next.bytes().all(|byte| byte.is_ascii_digit());
        let count = match self {
            _ if option.contains('=') => 0,
            Self::OpenMpi if name.ends_with("mca") => 2,
            Self::Hydra if name == "env" || name == "genv" => 1 + usize::from(!next.contains('=')),
            Self::OpenMpi => usize::from(is_number || lists(VALUED_IN_OPEN_MPI, name)),
            Self::Hydra => usize::from(is_number || lists(VALUED_IN_HYDRA, name)),
            Self::Slurm => usize::from(is_number || lists(VALUED_IN_SLURM, name)),
        };
        Some(Setting {
            name: name.to_owned(),
            values: at + 1..line.len().min(at + 1 + count),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_launcher_is_known_only_where_it_is_the_command() {
        let position =
            |line: &str| Launcher::find(&line.split(' ').map(OsString::from).collect::<Vec<_>>());
        assert_eq!(
            position("timeout -k 5 1h env A=1 /usr/bin/srun app"),
            Some((6, Launcher::Slurm))
        );
        for line in [
            "./srun.sh",
            "srun_all",
            "mpirun_lammps.sh",
            "echo srun",
            "time ./sweep --launcher srun",
        ] {
            assert_eq!(position(line), None, "{line}");
        }
    }
}
