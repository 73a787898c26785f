//! Paje traces, written here and by SimGrid.

mod common;

use std::process::Command;

use common::text::*;
use common::{analyze, in_project, number};

#[test]
fn the_names_and_fields_of_every_tool_are_understood() {
    let old_fields = PAJE
        .replace("% StartContainer ", "% SourceContainer ")
        .replace("% EndContainer ", "% DestContainer ");
    let link = "8 1.0 0 L a PTP first 8\n";
    let forms: [Vec<u8>; 8] = [
        PAJE.into(),
        gzipped(PAJE),
        PAJE.replace("MPI_", "PMPI_")
            .replace("\"rank", "\"rank-")
            .replace('\n', "\r\n")
            .into(),
        old_fields
            .replace("MPI_", "STV_MPI_")
            .replace("\"rank", "\"P#")
            .replace(' ', "\t")
            .into(),
        PAJE.replace("3 B S", "3 B S other\n3 B S")
            .replace("6 3.0 b", "6 3e0 rank1")
            .into(),
        (PAJE.replace(link, "") + link).into(),
        PAJE.replace("7 1.2 b S\n", "")
            .replace("9 1.2", "7 1.2 b S\n9 1.2")
            .into(),
        PAJE.replace("7 1.1 a S", "6 1.0 a S MPI_Isend\n7 1.05 a S\n7 1.1 a S")
            .into(),
    ];
    for form in forms {
        let result = analysis_of(form);
        assert_figures(&result, &FIGURES);
        assert_warnings(&result, &[]);
    }
}

#[test]
fn a_repeated_line_means_what_its_names_mean_by_then() {
    let call = |time: &str| format!("6 {time}0 a S step\n7 {time}5 a S\n");
    let steps = [
        call("1.2"),
        "DEFINE\n".into(),
        call("1.3"),
        call("1.4"),
        "6 1.5 a".into(),
    ]
    .concat();
    let header = "%EventDef PajeDefineEntityValue 77\n% Alias string\n% Type string\n% Name string\n%EndEventDef\n";
    let calls_with = |definition: &str| {
        let trace = PAJE.replace("6 1.5 a", &steps.replace("DEFINE\n", definition));
        number(&analysis_of(format!("{header}{trace}")), "calls")
    };
    assert_eq!(
        [calls_with(""), calls_with("77 step S MPI_Comm_free\n")],
        [4.0, 6.0]
    );
}

#[test]
fn other_states_are_regions() {
    let result = analysis_of(PAJE.replace("6 1.5 a", "6 1.3 b S \"the solver\"\n6 1.5 a"));
    assert_figures(
        &result,
        &[("work_s", 3.4), ("critical_path.by_site.0.time_s", 1.7)],
    );
    assert_eq!(result["critical_path"]["by_site"][0]["site"], "the solver");
}

#[test]
fn damage_is_analysed_and_named() {
    let killed = analysis_of(&PAJE[..PAJE.find("7 3.1 a").unwrap() + 4]);
    assert_figures(
        &killed,
        &[("elapsed_s", 3.0), ("waits_s.wait_at_barrier", 1.5)],
    );
    assert_eq!(killed["complete"], false);
    assert_warnings(
        &analysis_of(PAJE.replace("6 1.5 a", "7 1.4 a S\n6 1.5 a")),
        &["never began"],
    );
    let lost = analysis_of(PAJE.replace("PTP first 8", "PTP other 8"));
    assert_figures(
        &lost,
        &[
            ("messages", 0.0),
            ("unmatched.sends", 1.0),
            ("unmatched.receives", 1.0),
        ],
    );
    let sent_in_work = analysis_of(PAJE.replace(
        "6 1.0 a S MPI_Send",
        "8 0.5 0 L a PTP early 8\n9 0.6 0 L b PTP early\n6 1.0 a S MPI_Send",
    ));
    assert_figures(
        &sent_in_work,
        &[
            ("messages", 2.0),
            ("calls", 4.0),
            ("waits_s.late_sender", 0.8),
        ],
    );
    assert_warnings(&sent_in_work, &["outside every MPI call"]);
    assert_warnings(
        &analysis_of(PAJE.replace("rank1", "rank2")),
        &["no events of rank 1"],
    );
}

#[test]
fn a_bad_line_is_named() {
    for (good, bad, cause) in [
        ("6 0.2 b", "66 0.2 b", "the header defines no event \"66\""),
        (
            "6 0.2 b",
            "6 0.2 c",
            "the container \"c\" was never created",
        ),
        ("6 0.2 b", "6 soon b", "\"soon\" is not a time"),
        ("6 0.2 b S MPI_Recv", "6 0.2 b", "2 of the 4 fields"),
        ("% Key string\n", "", "lacks its Key field"),
        ("MPI_", "", "no trace of an MPI run"),
    ] {
        assert!(
            refusal_of(PAJE.replace(good, bad)).contains(cause),
            "{cause}"
        );
    }
}

const PLATFORM: &str = r#"<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="c" prefix="n" suffix="" radical="0-3" speed="1Gf" bw="10GBps" lat="1us"/>
</platform>"#;

#[test]
fn simgrid_runs_have_the_waits_that_their_programs_cause() {
    let scratch = Scratch::new();
    let succeed = |command: &mut Command| {
        let output = command
            .current_dir(scratch.folder())
            .output()
            .expect("SimGrid (libsimgrid-dev) is needed");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    };
    succeed(
        Command::new("smpicc")
            .arg(in_project("tests/programs/simulated.c"))
            .args(["-o", "program"]),
    );
    scratch.file("platform.xml", PLATFORM);
    // Rank r first works for r + 1 seconds.
    for (pattern, ranks, messages, waits) in [
        ("immediate", 4, 4, &[("late_sender", 3.0)][..]),
        ("sendrecv", 4, 4, &[("late_sender", 3.0)]),
        ("sendrecv", 2, 2, &[("late_sender", 1.0)]),
        ("wildcard", 4, 3, &[("late_sender", 3.0)]),
        ("large", 4, 1, &[("late_receiver", 3.0)]),
        (
            "collectives",
            4,
            0,
            &[("late_broadcast", 6.0), ("wait_at_nxn", 6.0)],
        ),
        ("halves", 4, 0, &[("wait_at_barrier", 2.0)]),
    ] {
        for extra in [
            "--cfg=tracing/smpi/computing:no",
            "--cfg=tracing/smpi/computing:yes",
        ] {
            let mut simulation = Command::new("smpirun");
            simulation.args([
                "-np",
                &ranks.to_string(),
                "-platform",
                "platform.xml",
                "-trace",
                "-trace-file",
                "run",
            ]);
            succeed(simulation.args([
                "--cfg=smpi/simulate-computation:no",
                extra,
                "./program",
                pattern,
            ]));
            let result = analyze(&scratch.folder().join("run"));
            let counts = [
                ("ranks", ranks.into()),
                ("messages", messages.into()),
                ("unmatched.receives", 0.0),
                ("clock_repairs", 0.0),
            ];
            assert_figures(&result, &counts);
            for (kind, time) in waits {
                assert!(
                    (number(&result, &format!("waits_s.{kind}")) - time).abs() < 0.01,
                    "{pattern}: {}",
                    result["waits_s"]
                );
            }
        }
    }
}
