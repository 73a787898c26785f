//! Functions on the critical path, against `perf`, against a program's own timers, and against mended runs.

use std::path::Path;

use crate::cases::two_cores;
use crate::lab::{Lab, Predicted, Result, crowded, number, shell};
use crate::table::{median, verdict};

pub const PROJECT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const PROGRAMS: [(&str, &str); 3] = [
    ("LAMMPS", "lammps"),
    ("GROMACS", "gromacs"),
    ("OpenFOAM", "openfoam"),
];
const MPI_LIBRARIES: [&str; 5] = ["libmpi", "libopen-", "mca_", "libpmix", "libevent"];

/// The function with most samples outside MPI and the kernel.
fn first_by_perf(folder: &Path, job: &str) -> Result<String> {
    shell(
        folder,
        &format!("perf record -e cpu-clock -o perf.data mpirun -np 2 {job}"),
    )?;
    let report = shell(folder, "perf report --stdio --sort dso,symbol -t '|'")?;
    let rows = report
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.split_once("[.] "));
    let mut own =
        rows.filter(|(before, _)| !MPI_LIBRARIES.iter().any(|name| before.contains(name)));
    Ok(own
        .next()
        .ok_or("perf found no function")?
        .1
        .split('|')
        .next()
        .unwrap_or_default()
        .trim()
        .to_owned())
}

pub fn real_programs(lab: &Lab) -> Result<usize> {
    println!(
        "\n| Program | First on the path | Its share | First by `perf` | Met |\n|---|---|--:|---|---|"
    );
    let (mut misses, mut pair) = (0, None);
    for (title, name) in PROGRAMS {
        let folder = lab.folder(name)?;
        let job = shell(
            &folder,
            &format!("{PROJECT}/validate/programs/prepare {name}"),
        )?;
        let theirs = first_by_perf(&folder, job.trim())?;
        let analysis = lab.json(
            "analyze",
            &[lab.record_in(&folder, "", "mpirun -np 2", job.trim())?],
        )?;
        let first = &analysis["critical_path"]["by_function"][0];
        let (ours, time_s) = (
            first["function"].as_str().unwrap_or_default(),
            number(first, "/self_s")?,
        );
        let (met, missed) = verdict(ours == theirs);
        let share = 100.0 * time_s / number(&analysis, "/elapsed_s")?;
        println!("| {title} | `{ours}` | {share:.0}% | `{theirs}` | {met} |");
        misses += missed;
        if name == "lammps" {
            let timer: f64 = shell(&folder, "grep '^Pair ' log.lammps | cut -d '|' -f 4")?
                .trim()
                .parse()?;
            pair = Some((time_s, timer));
        }
    }
    let (ours, timer) = pair.ok_or("LAMMPS did not run")?;
    let (met, missed) = verdict((ours / timer - 1.0).abs() < 0.1);
    println!(
        "\nLAMMPS's first function has {ours:.2} s, and its slowest rank's `Pair` timer {timer:.2} s. Within 10%: {met}."
    );
    Ok(misses + missed)
}

/// `whatif` on each function of the planted program, against a run with that function really twice as fast.
pub fn planted(lab: &Lab) -> Result<usize> {
    println!(
        "\n| Language | MPI | Sampler | `relax` | `limit` | `decoy` | Within 5% |\n|---|---|---|--:|--:|--:|---|"
    );
    let (folder, mut misses) = (lab.folder("planted")?, 0);
    let languages = [
        ("C", "mpicc", "c"),
        ("C++", "mpicxx", "cpp"),
        ("Fortran", "mpif90 -ffree-line-length-none", "F90"),
    ];
    for ((language, compiler, extension), mpi) in languages
        .into_iter()
        .flat_map(|it| [(it, "openmpi"), (it, "mpich")])
    {
        let (compiler, flags) = compiler.split_once(' ').unwrap_or((compiler, ""));
        shell(
            &folder,
            &format!(
                "{compiler}.{mpi} {flags} -O2 -fno-inline {PROJECT}/tests/programs/planted.{extension}"
            ),
        )?;
        let record = |sampler: &str, faster: &str| {
            let launcher = format!("env CRITPATH_SAMPLER={sampler} mpirun.{mpi} -np 2");
            lab.record_in(&folder, "", &launcher, &format!("./a.out 16 {faster}"))
        };
        let names = ["relax", "limit", "decoy"];
        let of_three = |name| {
            (0..3)
                .map(|_| lab.elapsed(&record("", name)?))
                .collect::<Result<Vec<_>>>()
        };
        let mended = names
            .into_iter()
            .map(|name| Ok(median(of_three(name)?, |&time| time)))
            .collect::<Result<Vec<_>>>()?;
        for sampler in ["perf", "timer"] {
            let trace = [record(sampler, "")?];
            let error = |(name, mended_s): (&str, &f64)| {
                let predicted_s = number(
                    &lab.json(&format!("whatif --faster function:{name}=2"), &trace)?,
                    "/predicted_s",
                )?;
                Ok(100.0 * (predicted_s / mended_s - 1.0))
            };
            let errors = names
                .into_iter()
                .zip(&mended)
                .map(error)
                .collect::<Result<Vec<f64>>>()?;
            let (met, missed) = verdict(errors.iter().all(|error| error.abs() < 5.0));
            let errors: String = errors
                .iter()
                .map(|error| format!(" {error:+.1}% |"))
                .collect();
            println!("| {language} | {mpi} | {sampler} |{errors} {met} |");
            misses += missed;
        }
    }
    Ok(misses)
}

/// Two ranks that shared one core, replayed with a core each, against runs on two cores.
pub fn laptop(lab: &Lab) -> Result<usize> {
    println!(
        "\n| Program | Replayed from one core | 90% interval | On two cores | Error | Inside |\n|---|--:|--:|--:|--:|---|"
    );
    let ([core, _], mut misses) = (two_cores()?.ok_or("this needs two cores")?, 0);
    for (title, name) in PROGRAMS {
        let folder = lab.folder(&format!("laptop-{name}"))?;
        let job = shell(
            &folder,
            &format!("{PROJECT}/validate/programs/prepare {name}"),
        )?;
        let round = |_| {
            let launcher = format!("taskset -c {core} {}", crowded(2));
            let on_one = lab.record_in(&folder, "--cpu-time", &launcher, job.trim())?;
            let on_two = lab.record_in(&folder, "", "mpirun -np 2", job.trim())?;
            Ok((lab.predict(&[on_one], 2, "")?, lab.elapsed(&on_two)?))
        };
        // A shared machine's speed drifts, so each replay is judged by the run just after it.
        let rounds = (0..5).map(round).collect::<Result<Vec<_>>>()?;
        let (Predicted { time, low, high }, measured) =
            median(rounds, |(replay, run)| replay.time / run);
        let ((met, missed), error) = (
            verdict((low..high).contains(&measured)),
            100.0 * (time / measured - 1.0),
        );
        println!(
            "| {title} | {time:.2} s | {low:.2} to {high:.2} | {measured:.2} s | {error:+.1}% | {met} |"
        );
        misses += missed;
    }
    Ok(misses)
}
