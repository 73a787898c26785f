//! What a launcher tells a process about its place in the job, before MPI has started.

use std::path::PathBuf;
use std::{env, fs};

use critpath_trace::native::hash;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LauncherKind {
    OpenMpi,
    /// That of MPICH and its relatives.
    Hydra,
    Slurm,
    Other,
}

/// One of the processes that a launcher started.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task {
    pub launcher: LauncherKind,
    pub rank: u32,
    pub tasks: Option<u32>,
    /// The same in all processes of a job, and different in any job that runs beside it.
    pub job: Option<String>,
}

/// The variables that hold a rank, the number of ranks, and the job's name.
struct Variables {
    launcher: LauncherKind,
    /// Tells this launcher from others that use the same variables.
    mark: &'static str,
    rank: &'static str,
    tasks: &'static [&'static str],
    job: &'static [&'static str],
}

/// An MPI's launcher starts its helpers through the scheduler's, whose variables it hands down. So it comes first.
const LAUNCHERS: [Variables; 8] = {
    use LauncherKind::*;
    const fn row(
        launcher: LauncherKind,
        [mark, rank]: [&'static str; 2],
        tasks: &'static [&'static str],
        job: &'static [&'static str],
    ) -> Variables {
        Variables {
            launcher,
            mark,
            rank,
            tasks,
            job,
        }
    }
    [
        row(
            OpenMpi,
            ["OMPI_COMM_WORLD_RANK"; 2],
            &["OMPI_COMM_WORLD_SIZE"],
            &[
                "PMIX_NAMESPACE",
                "OMPI_MCA_ess_base_jobid",
                "OMPI_MCA_orte_precondition_transports",
            ],
        ),
        row(
            Hydra,
            ["MPI_LOCALRANKID", "PMI_RANK"],
            &["PMI_SIZE"],
            &["I_MPI_HYDRA_UUID"],
        ),
        row(Hydra, ["MPI_LOCALRANKID", "PMI_ID"], &[], &[]),
        row(Other, ["PALS_RANKID"; 2], &["PMI_SIZE"], &["PALS_APID"]),
        row(
            Other,
            ["FLUX_TASK_RANK"; 2],
            &["FLUX_JOB_SIZE"],
            &["FLUX_JOB_ID"],
        ),
        row(
            Slurm,
            ["SLURM_STEP_ID", "SLURM_PROCID"],
            &["SLURM_STEP_NUM_TASKS"],
            &["SLURM_JOB_ID", "SLURM_STEP_ID"],
        ),
        row(Other, ["PMIX_RANK"; 2], &[], &["PMIX_NAMESPACE"]),
        row(Other, ["PMI_RANK"; 2], &["PMI_SIZE"], &["PMI_JOBID"]),
    ]
};

impl Task {
    /// `None` if no launcher started this process.
    pub fn of_this_process() -> Option<Self> {
        let mut task = Self::from_variables(|name| env::var(name).ok())?;
        if task.launcher == LauncherKind::Hydra && task.job.is_none() {
            task.job = hydra_job();
        }
        Some(task)
    }

    /// A number on which all processes of the job agree.
    pub fn run(&self) -> u64 {
        let job = self.job.as_deref().unwrap_or_default();
        hash(self.tasks.unwrap_or(0).into(), job.as_bytes())
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let number = |name: &str| variable(name)?.parse().ok();
        LAUNCHERS
            .iter()
            .filter(|row| variable(row.mark).is_some())
            .find_map(|row| {
                let job: Vec<String> = row.job.iter().filter_map(|name| variable(name)).collect();
                Some(Self {
                    launcher: row.launcher,
                    rank: number(row.rank)?,
                    tasks: row.tasks.iter().find_map(|name| number(name)),
                    job: (!job.is_empty()).then(|| job.join(" ")),
                })
            })
    }
}

/// The folders in `/proc` of this process's parent, its parent, and so on.
pub fn ancestors() -> impl Iterator<Item = PathBuf> {
    let parent = |process: &PathBuf| {
        let status = fs::read(process.join("status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let id = status
            .lines()
            .find_map(|line| line.strip_prefix("PPid:"))?
            .trim();
        (id != "0").then(|| PathBuf::from("/proc").join(id))
    };
    std::iter::successors(Some("/proc/self".into()), parent).skip(1)
}

/// MPICH's Hydra names the job only to its helper on each host: by the launcher's address and a number.
fn hydra_job() -> Option<String> {
    ancestors().find_map(|process| {
        let line = fs::read(process.join("cmdline")).ok()?;
        let line = String::from_utf8_lossy(&line);
        let value = |option| line.split('\0').skip_while(|word| *word != option).nth(1);
        Some(format!("{} {}", value("--control-port")?, value("--pgid")?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn task(variables: &str) -> Option<Task> {
        let pairs = || variables.split(' ').filter_map(|pair| pair.split_once('='));
        Task::from_variables(|name| {
            pairs()
                .find(|pair| pair.0 == name)
                .map(|pair| pair.1.to_owned())
        })
    }

    #[test]
    fn the_innermost_launcher_speaks_and_a_batch_script_is_no_task() {
        let batch = "SLURM_JOB_ID=7 SLURM_PROCID=0 SLURM_NTASKS=8";
        assert_eq!(task(batch), None);
        let step = format!("{batch} SLURM_STEP_ID=2 SLURM_STEP_NUM_TASKS=3 PMIX_RANK=0");
        let job = Some("7 2".to_owned());
        assert_eq!(
            task(&step),
            Some(Task {
                launcher: LauncherKind::Slurm,
                rank: 0,
                tasks: Some(3),
                job
            })
        );
        assert_eq!(
            task(&format!("{step} MPI_LOCALRANKID=1 PMI_RANK=5 PMI_SIZE=8")),
            Some(Task {
                launcher: LauncherKind::Hydra,
                rank: 5,
                tasks: Some(8),
                job: None
            })
        );
    }
}
