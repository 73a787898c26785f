//! The same program in each language, its call sites, and its marks.

mod common;

use std::process::Command;

use common::mpi::{Mpi, Recorded, example, find_tool, or_skip, record, succeed};
use common::traces::{assert_clean, assert_says, call_counts, callers, read};
use common::{in_project, number};
use critpath_trace::{LogicalEvent, Rank, Trace};

const TOUR_MESSAGES: u64 = 3 * (4 * 3 + 1);

fn tour(mpi: Mpi, source: &str, flags: &[&str]) -> Trace {
    let recorded = record(&mpi.line(3, mpi.compile_with(source, flags), &[]));
    assert_clean(&recorded.analysis(), TOUR_MESSAGES);
    read(&recorded.trace)
}

#[test]
fn each_fortran_binding_gives_the_counts_of_c_and_names_the_users_lines() {
    let Some(_) = or_skip(find_tool("gfortran"), "gfortran") else {
        return;
    };
    for mpi in Mpi::installed() {
        let counts = call_counts(&tour(mpi, "tour.c", &[]));
        assert_eq!(counts.values().sum::<usize>(), 3 * (4 * 10 + 6));
        for binding in ["-DHEADER", "-DMODULE", "-DF08"] {
            let trace = tour(mpi, "tour.F90", &[binding]);
            assert_eq!(call_counts(&trace), counts, "{mpi:?} {binding}");
            assert_eq!(
                callers(&trace, "MPI_Send"),
                ["ring (tour.F90:42)", "ring (tour.F90:45)"],
                "{mpi:?} {binding}"
            );
            // gfortran's own line table is vague about some calls.
            assert_says(&callers(&trace, "MPI_Wait").concat(), "ring (tour.F90:");
        }
    }
}

#[test]
fn sites_have_lines_with_debug_information_and_offsets_without() {
    let send_sites = |flags| callers(&tour(Mpi::OpenMpi, "tour.c", flags), "MPI_Send").join(", ");
    assert_eq!(send_sites(&["-O2"]), "ring (tour.c:8), ring (tour.c:11)");
    assert!(send_sites(&["-g0"]).starts_with("ring (tour+0x"));
    assert!(send_sites(&["-s"]).starts_with("tour+0x"));
}

#[test]
fn cpp_names_are_readable_and_an_exception_can_pass_through_a_call() {
    for mpi in Mpi::installed() {
        let recorded = record(&mpi.line(1, mpi.compile("exception.cpp"), &[]));
        assert_clean(&recorded.analysis(), 1);
        assert_eq!(
            callers(&read(&recorded.trace), "MPI_Sendrecv"),
            ["grid::Halo<int>::swap (exception.cpp:9)"]
        );
    }
}

#[test]
fn python_is_recorded_through_mpi4py() {
    let has_mpi4py = Command::new("/usr/bin/python3")
        .args(["-c", "import mpi4py"])
        .output();
    let Some(_) = or_skip(
        has_mpi4py.ok().filter(|output| output.status.success()),
        "mpi4py",
    ) else {
        return;
    };
    let script = in_project("tests/programs/tour.py");
    let line = Mpi::OpenMpi.line(3, "/usr/bin/python3", &[script.to_str().unwrap()]);
    assert_clean(&record(&line).analysis(), TOUR_MESSAGES);
}

#[test]
fn rust_is_recorded_through_rsmpi_with_its_own_lines_and_regions() {
    let recorded = record(&Mpi::OpenMpi.line(
        3,
        example("halo"),
        &["--steps", "5", "--work", "3", "--sleep"],
    ));
    assert_clean(&recorded.analysis(), 30);
    let trace = read(&recorded.trace);
    let sites = callers(&trace, "MPI_Sendrecv");
    assert!(
        sites.len() == 2
            && sites
                .iter()
                .all(|site| site.contains("exchange_edges (halo.rs:")),
        "{sites:?}"
    );
    assert_eq!(regions(&trace), ["relax"]);
}

fn regions(trace: &Trace) -> Vec<&str> {
    trace.ranks[0].regions[1..]
        .iter()
        .map(|region| trace.name(region.name))
        .collect()
}

fn marked(mpi: Mpi, case: &str, options: &[&str]) -> Trace {
    read(
        &Recorded::attempt(options, &mpi.case(1, "marks.c", case), |_, _| ())
            .succeeded()
            .trace,
    )
}

#[test]
fn the_header_marks_regions_and_tasks_and_needs_no_recorder() {
    for flags in [&["-Wall", "-Werror"][..], &["-no-pie", "-fno-pie"]] {
        let line = Mpi::OpenMpi.line(1, Mpi::OpenMpi.compile_with("marks.c", flags), &["header"]);
        succeed(common::mpi::allow_root(
            Command::new(&line[0]).args(&line[1..]),
        ));
        let trace = read(&record(&line).trace);
        assert_eq!(regions(&trace), ["solve"]);
        let tasks = &trace.ranks[0].tasks;
        assert!(
            tasks.len() == 3
                && tasks
                    .iter()
                    .all(|task| trace.name(task.name) == "tile" && task.work > 9_900_000)
        );
    }
}

#[test]
fn pcontrol_marks_regions_and_ignores_names_that_were_never_passed() {
    for mpi in Mpi::installed() {
        let trace = marked(mpi, "control", &[]);
        assert_eq!(regions(&trace), ["named", "region 7"]);
        assert_eq!(trace.ranks[0].tasks.len(), 1);
    }
}

#[test]
fn time_with_recording_off_is_not_work() {
    for mpi in Mpi::installed() {
        let analysis = record(&mpi.case(2, "marks.c", "switched_off")).analysis();
        assert_clean(&analysis, 6);
        // Each rank sleeps for at least 0.5 s with recording off.
        let recorded_s = number(&analysis, "elapsed_s") - 0.499;
        for key in ["by_rank.0.work_s", "by_rank.1.work_s"] {
            assert!(number(&analysis, key) < recorded_s, "{analysis}");
        }
        assert_says(&analysis["warnings"], "switched recording off");
    }
}

#[test]
fn cpu_times_tell_computing_from_sleeping() {
    let Rank {
        cpu, cores, host, ..
    } = &marked(Mpi::OpenMpi, "cpu_time", &["--cpu-time"]).ranks[0];
    assert!(
        cpu[0] < 20_000_000 && (49_000_000..70_000_000).contains(&cpu[1]),
        "{cpu:?}"
    );
    assert!(!cores.is_empty() && !host.is_empty());
    assert!(
        marked(Mpi::OpenMpi, "cpu_time", &[]).ranks[0]
            .cpu
            .is_empty()
    );
}

#[test]
fn events_that_were_rolled_back_are_dropped() {
    let first = LogicalEvent {
        id: 1,
        process: 0,
        virtual_time: 0.5,
        service: 100,
        cause: None,
    };
    let second = LogicalEvent {
        id: 2,
        process: 1,
        virtual_time: 2.0,
        service: 250,
        cause: Some(1),
    };
    assert_eq!(
        marked(Mpi::OpenMpi, "simulation", &[]).ranks[0].logical_events,
        [first, second]
    );
}

#[test]
fn fortran_marks_regions_and_tasks_and_runs_unrecorded_too() {
    let line = Mpi::OpenMpi.line(1, Mpi::OpenMpi.compile("marks.F90"), &[]);
    let trace = read(&record(&line).trace);
    let rank = &trace.ranks[0];
    assert_eq!(
        [rank.regions[1].name, rank.tasks[0].name].map(|name| trace.name(name)),
        ["solve", "cell"]
    );
    assert!(rank.regions.len() == 2 && rank.tasks[0].work >= 1_000_000_000);
    common::mpi::succeed(&mut common::mpi::command(&line));
}
