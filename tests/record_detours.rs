//! Programs that come to their work in unusual ways are recorded, and named, rightly.

mod common;

use common::mpi::{Mpi, Recorded, record};
use common::text::assert_warnings;
use common::traces::{assert_says, callers, read};
use common::{in_project, number, openmp, run_text};
use serde_json::Value;

/// Two threads each slept for 0.2 s in one region.
#[track_caller]
fn assert_is_of_the_region(analysis: &Value) {
    assert_eq!(analysis["complete"], true);
    assert_eq!(analysis["threads"]["count"], 2);
    assert_eq!(number(analysis, "threads.regions.0.count"), 1.0);
    assert!(number(analysis, "threads.work_s") >= 0.399);
}

#[test]
fn a_program_built_for_gprof_is_recorded_and_still_profiled() {
    for mpi in Mpi::installed() {
        let program = mpi.compile_with("linked.c", &["-pg"]);
        let recorded = record(&mpi.line(2, program, &[]));
        assert_eq!(recorded.analysis()["messages"], 3);
        assert!(recorded.folder.path().join("gmon.out").exists());
    }
    let program = openmp::compile("harm/restarts.c", &["-fopenmp", "-pg"]);
    assert_is_of_the_region(&record(&words![program, "plain"]).analysis());
}

#[test]
fn a_program_that_executes_itself_again_or_forks_is_recorded() {
    let restart = |way| record(&openmp::line("harm/restarts.c", &[way]));
    for way in ["exec", "fork"] {
        let recorded = restart(way);
        assert!(!recorded.stderr.contains("warning"), "{}", recorded.stderr);
        assert_is_of_the_region(&recorded.analysis());
    }
    let analysis = restart("exec_later").analysis();
    assert_is_of_the_region(&analysis);
    assert_says(&analysis["warnings"], "executed a program anew");

    let twice = restart("twice");
    assert_says(&twice.stderr, "only the first is recorded");
    assert_is_of_the_region(&twice.analysis());
}

#[test]
fn a_program_that_starts_another_with_a_preload_of_its_own_is_recorded() {
    for function in "execv execve execvp execvpe posix_spawn posix_spawnp".split(' ') {
        let line = openmp::line("harm/restarts.c", &["preload", function]);
        assert_is_of_the_region(&record(&line).analysis());
    }
}

#[test]
fn any_thread_may_end_the_program() {
    let analysis = |way| record(&openmp::line("harm/endings.c", &[way])).analysis();
    assert_eq!(analysis("worker_exits")["complete"], true);
    let whole = analysis("thread_exits");
    assert_eq!(whole["complete"], true);
    assert_eq!(number(&whole, "threads.regions.0.count"), 10.0);
}

#[test]
fn a_child_that_the_c_library_knows_nothing_of_leaves_its_parents_trace_alone() {
    for way in ["bare_child_exits_late", "bare_child_works"] {
        let analysis = record(&openmp::line("harm/endings.c", &[way])).analysis();
        assert_eq!(analysis["complete"], true, "{way}");
        assert_eq!(number(&analysis, "threads.regions.0.count"), 1000.0);
    }
}

#[test]
fn a_program_without_mpi_that_leaves_no_trace_is_given_the_true_cause() {
    let built_in = ["-fopenmp", "-l:libgomp.a", "-Wl,--as-needed", "-ldl"];
    let program = openmp::compile("harm/restarts.c", &built_in);
    let stderr = record(&words![program, "plain"]).stderr;
    assert_says(&stderr, "has its OpenMP runtime built in");

    let program = openmp::compile("harm/restarts.c", &["-fopenmp"]);
    let stderr = record(&words!["sh", "-c", "ulimit -f 0; exec $0 plain", program]).stderr;
    assert_says(&stderr, "File too large");
    assert_eq!(stderr.matches("warning").count(), 1, "{stderr}");
}

#[test]
fn a_runtime_that_is_loaded_again_is_followed_again() {
    let plug_in = openmp::compile("harm/restarts.c", &["-fopenmp", "-shared", "-fPIC"]);
    for flags in [&["-ldl"][..], &["-ldl", "-pg", "-rdynamic"]] {
        let host = openmp::compile("harm/reloads.c", flags);
        assert_is_of_the_region(&record(&words![host, plug_in]).analysis());
    }
}

#[test]
fn a_session_that_reaches_beyond_the_trace_gets_a_warning() {
    let Some(mpi) = Mpi::Mpich.found() else {
        return;
    };
    let analysis = |side| {
        let line = mpi.line(1, mpi.compile("harm/sessions.c"), &[side]);
        let mut analysis = record(&line).analysis();
        // A busy machine adds warnings of its own.
        let warnings = analysis["warnings"].as_array_mut().unwrap();
        warnings.retain(|warning| !warning.to_string().contains("the times mislead"));
        analysis
    };
    let unlinked = "could not link MPI_Session_finalize";
    assert_warnings(&analysis("after"), &["an MPI session is still open"]);
    assert_warnings(
        &analysis("before"),
        &["an MPI session before MPI_Init", unlinked],
    );
    assert_warnings(&analysis("within"), &[unlinked]);
}

#[test]
fn python_code_at_a_freed_address_keeps_its_own_name() {
    if Mpi::Mpich.found().is_none() {
        return;
    }
    let script = in_project("tests/programs/harm/reused_code.py");
    let line = words!["/usr/bin/python3", "-m", "critpath", script];
    let recorded = Recorded::attempt(&[], &line, |command, _| {
        command.env("PYTHONPATH", in_project("python"));
    });
    let recorded = recorded.succeeded();
    let trace = read(&recorded.trace);
    let mut sites = callers(&trace, "MPI_Barrier");
    sites.sort();
    assert_eq!(sites, ["heavy (heavy.py:5)", "light (light.py:5)"]);
    let first = &recorded.analysis()["critical_path"]["by_function"][0];
    assert_eq!(
        [&first["function"], &first["place"]],
        ["heavy", "heavy.py:4"]
    );
}

#[test]
fn threads_that_are_remade_for_each_region_share_a_few_lanes() {
    for way in ["inner", "nested", "varying"] {
        let analysis = record(&openmp::line("harm/churn.c", &[way, "1000"])).analysis();
        // A thread may begin before the one that it replaces has ended.
        let threads = number(&analysis, "threads.count");
        assert!(threads < 100.0, "{way}: {threads}");
        assert_eq!(analysis["complete"], true);
    }
}

fn bytes_of(recorded: &Recorded) -> u64 {
    let files = std::fs::read_dir(&recorded.trace).unwrap();
    files
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum()
}

#[test]
fn the_size_is_kept_when_threads_are_remade_also_within_one_long_region() {
    for way in ["inner", "nested", "varying"] {
        let line = openmp::line("harm/churn.c", &[way, "3000"]);
        let recorded = Recorded::attempt(&["--max-size", "30kB"], &line, |_, _| ()).succeeded();
        assert!(
            bytes_of(&recorded) <= 30_000,
            "{way}: {}",
            bytes_of(&recorded)
        );
        let analysis = recorded.analysis();
        assert_eq!(analysis["complete"], true);
        assert_says(
            &analysis["warnings"],
            "only a stretch of the run was recorded",
        );
    }
}

#[test]
fn marks_alone_may_use_the_size_up() {
    let line = Mpi::OpenMpi.case(1, "harm/state.c", "nothing_but_marks");
    let recorded = Recorded::attempt(&["--max-size", "30kB"], &line, |_, _| ()).succeeded();
    assert!(bytes_of(&recorded) <= 30_000, "{}", bytes_of(&recorded));
    let regions = &recorded.analysis()["critical_path"]["by_region"];
    assert_says(regions, "step");
}

fn stretch(way: &str, options: &[&str]) -> Recorded {
    let mpi = Mpi::OpenMpi;
    let mut line = mpi.launcher();
    // A rank that spins keeps the other from its core for a whole time slice.
    line.extend(words!["--mca", "mpi_yield_when_idle", "1", "-np", "2"]);
    line.extend(words![mpi.compile("harm/before_the_stretch.c"), way]);
    Recorded::attempt(options, &line, |_, _| ()).succeeded()
}

#[test]
fn nothing_before_the_stretch_uses_its_size_up() {
    for way in ["plain", "marks", "dup", "tags", "wildcards"] {
        let recorded = stretch(way, &["--after", "0.5s", "--max-size", "60kB"]);
        assert!(
            bytes_of(&recorded) <= 60_000,
            "{way}: {}",
            bytes_of(&recorded)
        );
        let analysis = recorded.analysis();
        assert!(
            number(&analysis, "calls") > 2000.0,
            "{way}: {}",
            analysis["calls"]
        );
        assert_eq!(analysis["unmatched"]["receives"], 0, "{way}");
        // A message that was paired with another round's would have arrived before it was sent.
        assert_eq!(analysis["clock_repairs"], 0, "{way}");
        let regions = &analysis["critical_path"]["by_region"];
        assert_says(regions, "region 4");
    }
}

#[test]
fn a_stretch_that_cannot_be_recorded_is_given_its_true_cause() {
    let never = stretch("marks", &["--after", "1h"]);
    assert_says(&never.stderr, "never began: the job ended before --after");
    assert!(!never.stderr.contains("Next:"));
    let too_small = stretch("plain", &["--max-size", "1kB"]);
    assert_says(&too_small.stderr, "needs a --max-size of at least 8kB");
}

#[test]
fn the_recorders_own_time_is_said_and_not_laid_on_the_program() {
    // Each call takes MPI less time than it takes the recorder, on any machine.
    let mpi = Mpi::OpenMpi;
    let recorded = record(&mpi.case(1, "harm/state.c", "nothing_but_calls"));
    let analysis = recorded.analysis();
    assert_says(&analysis["warnings"], "critpath's own recorder took about");
    assert!(number(&analysis, "recorder_s") > 0.05 * number(&analysis, "elapsed_s"));
    let summary = run_text(words!["analyze", recorded.trace]);
    assert_says(&summary, "and critpath's own recorder took");
    assert!(!summary.contains("loses"), "{summary}");

    // On a loaded machine even this run may have the figure, but never without the warning.
    let calm = record(&mpi.line(2, mpi.compile("linked.c"), &[])).analysis();
    let is_said = calm["warnings"].to_string().contains("own recorder");
    let own_s = calm["recorder_s"].as_f64().unwrap_or(0.0);
    assert_eq!(is_said, own_s > 0.05 * number(&calm, "elapsed_s"));
}
