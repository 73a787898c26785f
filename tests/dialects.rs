//! What other tools write: their spellings, what critpath skips, and records that are missing.

mod common;

use common::text::{Scratch, analysis_of, assert_figures, assert_warnings, refusal_of};
use common::traces::assert_says;
use common::{analyze, in_project, number, otf2, run_text};
use rand::prelude::*;
use serde_json::Value;

fn analysis(name: &str) -> Value {
    analyze(&in_project("tests/data").join(name))
}

#[test]
fn paje_as_eztrace_and_others_write_it() {
    for (name, calls, warnings) in [
        ("eztrace1", 2.0, &[][..]),
        ("eztrace1-barrier", 4.0, &[]),
        ("from-one", 2.0, &["never names rank 0"]),
        ("user-state", 2.0, &[]),
    ] {
        let result = analysis(&format!("paje/{name}.paje"));
        assert_figures(
            &result,
            &[
                ("ranks", 2.0),
                ("calls", calls),
                ("messages", 1.0),
                ("elapsed_s", 1.1),
                ("waits_s.late_sender", 0.9),
            ],
        );
        assert_warnings(&result, warnings);
    }
    assert_says(
        &analysis("paje/user-state.paje")["critical_path"]["by_region"],
        "do_mpi_step",
    );
}

#[test]
fn otf2_as_tau_and_unwinding_tracers_write_it() {
    for (name, warnings) in [
        ("plain", &[][..]),
        ("unwinding", &[]),
        ("parens", &[]),
        ("gpu-own-group", &["GPU streams"]),
    ] {
        let result = analysis(&format!("otf2/{name}"));
        let waits = [
            ("waits_s.late_sender", 0.9),
            ("waits_s.wait_at_barrier", 0.5),
            ("waits_s.wait_at_finalize", 0.2),
            ("calls", 8.0),
        ];
        assert_figures(&result, &waits);
        assert_warnings(&result, warnings);
    }
    let shmem = analysis("otf2/shmem");
    assert_figures(&shmem, &[("calls", 0.0)]);
    assert_warnings(&shmem, &["SHMEM"]);
    let flushed = analysis("otf2/flush-in-call");
    assert_figures(&flushed, &[("critical_path.paused_s", 0.8)]);
    assert_warnings(&flushed, &["800 ms of the critical path is the tracer"]);
    assert!(
        !flushed["findings"]
            .to_string()
            .contains("free communication")
    );
}

#[test]
fn paraver_as_extrae_writes_it() {
    assert_says(&analysis("paraver/burst.prv")["warnings"], "burst mode");
    assert_figures(
        &analysis("paraver/test-polling.prv"),
        &[("waits_s.late_sender", 0.9), ("work_s", 1.096)],
    );
    assert_figures(
        &analysis("paraver/probe.prv"),
        &[("waits_s.late_sender", 0.9)],
    );
    assert_figures(
        &analysis("paraver/gather-subcomm.prv"),
        &[
            ("elapsed_s", 1.02),
            ("clock_repairs", 0.0),
            ("waits_s.early_reduce", 0.9),
        ],
    );
    for (name, function) in [
        ("neighbor", "MPI_Neighbor_alltoall"),
        ("no-comm-records", "MPI_Recv"),
    ] {
        let trace = in_project(&format!("tests/data/paraver/{name}.prv"));
        assert_warnings(&analyze(&trace), &[&format!("could not link {function}")]);
        assert!(!run_text(words!["analyze", trace]).contains("is fine"));
    }
}

#[test]
fn a_known_format_that_is_not_read_is_refused_by_its_name() {
    let cube = [&b"anchor.xml"[..], &[0; 247], b"ustar"].concat();
    let starts: [(&[u8], _); 5] = [
        (br#"{"schemaVersion": 1, "traceEvents": []}"#, "Kineto"),
        (
            br#"[{"name": "MPI_Send", "ph": "X", "ts": 1, "dur": 2, "pid": 0}]"#,
            "Chrome",
        ),
        (b"\xff\xaa\xddDUMPI\x01\x02\0\0\0", "DUMPI"),
        (b"num_ranks 2\n\nrank 0 {\nl1: send 8b to 1\n}\n", "GOAL"),
        (&cube, "Cube"),
    ];
    for (start, name) in starts {
        assert_says(&refusal_of(start), name);
    }
}

fn waiting(analysis: &Value) -> f64 {
    analysis["waits_s"]
        .as_object()
        .unwrap()
        .values()
        .filter_map(Value::as_f64)
        .sum()
}

/// A refusal that names the trace is as good as a warning.
#[track_caller]
fn assert_found_or_warned(whole: &Value, trace: &std::path::Path, case: &str) {
    let output = common::critpath()
        .args(["analyze", "--json"])
        .arg(trace)
        .output()
        .unwrap();
    if output.status.code() == Some(1) {
        return assert_says(
            &String::from_utf8_lossy(&output.stderr),
            trace.to_str().unwrap(),
        );
    }
    let damaged: &Value = &serde_json::from_slice(&output.stdout).unwrap();
    let is_found = waiting(whole) - waiting(damaged)
        <= 0.02 * number(whole, "elapsed_s") * number(whole, "ranks");
    assert!(
        is_found
            || damaged["warnings"].as_array().unwrap().len()
                > whole["warnings"].as_array().unwrap().len(),
        "{case}: {}",
        damaged["waits_s"]
    );
}

/// A round: a rank works for long, and then sends to the other or meets it. Each is (late rank, start, end of the work, is a message).
fn rounds(seed: u64) -> Vec<(u32, u32, u32, bool)> {
    let (mut random, mut now) = (StdRng::seed_from_u64(seed), 1);
    let mut round = |_| {
        let (start, end) = (now, now + random.random_range(5..40));
        now = end + 2;
        (random.random_range(0..2), start, end, random.random())
    };
    (0..12).map(&mut round).collect()
}

/// A trace's header, and each record with its kind and what is left when it is blanked.
type Written = (String, Vec<(&'static str, String, String)>);

fn as_events(seed: u64) -> Written {
    let row = |kind, rank: u32, start, end| {
        (
            kind,
            format!("{rank},{start},{end},{kind},{}\n", 1 - rank),
            format!("{rank},{start},{end},{kind},\n"),
        )
    };
    let rows = rounds(seed)
        .into_iter()
        .flat_map(|(late, start, end, is_message)| {
            let [first, second] = if is_message {
                ["recv", "send"]
            } else {
                ["barrier"; 2]
            };
            [
                row(first, 1 - late, start, end + 1),
                row(second, late, end, end + 1),
            ]
        });
    (
        "rank,start,end,call,peer\n0,0,0,init,\n1,0,0,init,\n".to_owned(),
        rows.collect(),
    )
}

fn as_paraver(seed: u64) -> Written {
    let call = |kind, rank: u32, start: u32, end: u32, (group, function): (u32, u32)| {
        let (task, details) = (rank + 1, if function == 8 { ":50100004:1" } else { "" });
        let events = |details| {
            format!(
                "2:{task}:1:{task}:1:{start}:{group}:{function}{details}\n2:{task}:1:{task}:1:{end}:{group}:0\n"
            )
        };
        (kind, events(details), events(""))
    };
    let records = rounds(seed)
        .into_iter()
        .flat_map(|(late, start, end, is_message)| {
            let (from, to, done) = (late + 1, 2 - late, end + 1);
            let message =
                format!("3:{from}:1:{from}:1:{end}:{end}:{to}:1:{to}:1:{start}:{done}:8:0\n");
            match is_message {
                true => vec![
                    call("recv", 1 - late, start, done, (50000001, 2)),
                    call("send", late, end, done, (50000001, 1)),
                    ("message", message, String::new()),
                ],
                false => vec![
                    call("barrier", 1 - late, start, done, (50000002, 8)),
                    call("barrier", late, end, done, (50000002, 8)),
                ],
            }
        });
    let end = rounds(seed)[11].2 + 1;
    (
        format!(
            "#Paraver (01/01/2026 at 10:00):{end}_ns:1(2):1:2(1:1,1:1),1\nc:1:1:2:1:2\n1:1:1:1:1:0:{end}:1\n1:2:1:2:1:0:{end}:1\n"
        ),
        records.collect(),
    )
}

fn as_paje(seed: u64) -> Written {
    let plain = std::fs::read_to_string(in_project("tests/data/paje/plain.paje")).unwrap();
    let state = |kind, rank: u32, start, end, function| {
        (
            kind,
            format!(
                "6 {start} S {0} {function}\n7 {end} S {0}\n",
                ["a", "b"][rank as usize]
            ),
            String::new(),
        )
    };
    let records = rounds(seed)
        .into_iter()
        .flat_map(|(late, start, end, is_message)| {
            let [from, to] = if late == 0 { ["a", "b"] } else { ["b", "a"] };
            let link = |kind, number, time, rank| {
                (
                    kind,
                    format!("{number} {time} L 0 m {rank} {end}\n"),
                    format!("{number} {time} L 0 m {rank} {kind}\n"),
                )
            };
            match is_message {
                true => vec![
                    state("recv", 1 - late, start, end + 1, "MPI_Recv"),
                    state("send", late, end, end + 1, "MPI_Send"),
                    link("start", 8, end, from),
                    link("end", 9, end + 1, to),
                ],
                false => vec![
                    state("barrier", 1 - late, start, end + 1, "MPI_Barrier"),
                    state("barrier", late, end, end + 1, "MPI_Barrier"),
                ],
            }
        });
    (
        plain[..plain.find("\n6 0.1").unwrap() + 1].to_owned(),
        records.collect(),
    )
}

/// A collective that all its members lack leaves no sign, so only one member's are lost.
#[test]
fn waiting_that_lost_records_hide_in_text_formats_is_found_or_warned_of() {
    for (seed, write) in
        (0..3).flat_map(|seed| [as_events, as_paraver, as_paje].map(|write| (seed, write)))
    {
        let (header, records) = write(seed);
        let whole = analysis_of(
            header.clone()
                + &records
                    .iter()
                    .map(|record| record.1.as_str())
                    .collect::<String>(),
        );
        assert!(
            waiting(&whole) > 0.5 * number(&whole, "elapsed_s"),
            "{header}"
        );
        for kinds in [
            &["recv"][..],
            &["send"],
            &["barrier"],
            &["message"],
            &["start"],
            &["end"],
            &["start", "end"],
        ] {
            for is_blanked in [false, true] {
                let mut turn = 0;
                let left = records.iter().map(|(kind, record, blank)| {
                    turn += usize::from(*kind == "barrier");
                    let is_lost = kinds.contains(kind) && (*kind != "barrier" || turn % 2 == 1);
                    if !is_lost {
                        record.as_str()
                    } else if is_blanked {
                        blank
                    } else {
                        ""
                    }
                });
                let (folder, text) = (Scratch::new(), header.clone() + &left.collect::<String>());
                assert_found_or_warned(
                    &whole,
                    &folder.file("trace", &text),
                    &format!("{kinds:?} in {text}"),
                );
            }
        }
    }
}

/// Gives the records of one kind a type that no reader knows.
#[test]
fn waiting_that_lost_records_hide_in_otf2_is_found_or_warned_of() {
    let folder = Scratch::new();
    let (archive, _) = otf2::written(folder.folder(), &["3", "40"]);
    let whole = analyze(&archive);
    let files = [0, 1, 2]
        .map(|rank| archive.join(format!("ring/{rank}.evt")))
        .map(|path| (std::fs::read(&path).unwrap(), path));
    let mut random = StdRng::seed_from_u64(7);
    for (kinds, share) in [&[14, 15][..], &[18, 19], &[14, 15, 18, 19], &[23]]
        .into_iter()
        .flat_map(|kinds| [(kinds, 1.0), (kinds, 0.5)])
    {
        let mut blanked = 0;
        for (bytes, path) in &files {
            let (mut bytes, mut at) = (bytes.clone(), 18);
            while bytes[at] > 4 {
                let length = if bytes[at] == 5 {
                    7
                } else {
                    usize::from(bytes[at + 1])
                };
                if kinds.contains(&bytes[at]) && random.random_bool(share) {
                    (bytes[at], blanked) = (200, blanked + 1);
                }
                at += 2 + length;
            }
            std::fs::write(path, bytes).unwrap();
        }
        assert!(blanked > 0, "{kinds:?}");
        assert_found_or_warned(&whole, &archive, &format!("{share} of {kinds:?}"));
    }
}

/// The recorder writes no kind of record apart, and checksums guard each chunk, so only whole ranks can be lost.
#[test]
fn waiting_that_a_lost_rank_hides_in_a_recording_is_warned_of() {
    let (sample, mut random) = (in_project("sample-traces/halo-8"), StdRng::seed_from_u64(3));
    for lost in [(); 3].map(|()| format!("rank-{}.critpath", random.random_range(0..8))) {
        let folder = Scratch::new();
        for file in sample
            .read_dir()
            .unwrap()
            .map(Result::unwrap)
            .filter(|file| file.file_name() != *lost)
        {
            std::fs::copy(file.path(), folder.folder().join(file.file_name())).unwrap();
        }
        assert_found_or_warned(&analyze(&sample), folder.folder(), &lost);
    }
}
