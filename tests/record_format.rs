//! Stored traces keep their meaning, and damaged ones get one clear line. These tests need no MPI.

mod common;

use std::fs;
use std::path::{Path, PathBuf};

use common::traces::{assert_says, callers, read};
use common::{analyze, in_project, run_failing};
use critpath_parsers::read_trace;
use critpath_trace::native::{CHUNK_HEADER_BYTES, ChunkHeader, HEADER_BYTES};
use critpath_trace::{Rank, Share, Trace};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tempfile::TempDir;

/// For each stored trace of version 1: its lanes, calls, sends, receives, collectives, regions, tasks and logical
/// events, and the sum of all its times.
const VERSION_1: [(&str, [usize; 8], u64); 14] = [
    ("cancelled", [2, 24, 2, 2, 4, 2, 0, 0], 16250836997),
    ("control", [1, 4, 0, 0, 3, 3, 1, 0], 2532880101),
    ("fences", [4, 40, 0, 0, 20, 4, 0, 0], 48161740659),
    ("handover", [3, 8, 1, 1, 2, 2, 0, 0], 7337464768),
    ("header", [1, 3, 0, 0, 2, 2, 3, 0], 2075397490),
    ("intercommunicator", [4, 54, 7, 7, 40, 4, 0, 0], 62888691277),
    ("killed", [2, 2002, 2000, 2000, 0, 2, 0, 0], 1291605294415),
    ("killed_while_polling", [1, 2, 0, 0, 0, 1, 0, 0], 1131634903),
    ("probes", [2, 21, 5, 9, 2, 2, 0, 0], 21267038125),
    ("send_modes", [2, 25, 8, 8, 4, 2, 0, 0], 23792353674),
    ("simulation", [1, 2, 0, 0, 1, 1, 0, 2], 1270990724),
    ("switched_off", [1, 9, 3, 3, 1, 1, 0, 0], 14543998103),
    ("take_turns", [2, 124, 60, 60, 2, 2, 0, 0], 178585870743),
    ("topologies", [4, 212, 224, 224, 24, 4, 0, 0], 255957777883),
];

fn sample(name: &str) -> PathBuf {
    in_project("sample-traces").join(name)
}

fn copy_of(name: &str) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    for file in fs::read_dir(sample(name)).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    copy
}

fn digest(trace: &Trace) -> ([usize; 8], u64) {
    let lengths = |rank: &Rank| {
        let Rank {
            lanes,
            calls,
            sends,
            receives,
            collectives,
            regions,
            tasks,
            logical_events,
            ..
        } = rank;
        [
            lanes.len(),
            calls.len(),
            sends.len(),
            receives.len(),
            collectives.len(),
            regions.len(),
            tasks.len(),
            logical_events.len(),
        ]
    };
    let totals =
        std::array::from_fn(|list| trace.ranks.iter().map(|rank| lengths(rank)[list]).sum());
    (
        totals,
        trace
            .ranks
            .iter()
            .flat_map(|rank| {
                rank.calls
                    .iter()
                    .map(|row| row.entry + row.exit)
                    .chain(rank.cpu.clone())
            })
            .sum(),
    )
}

#[test]
fn traces_of_version_1_read_as_they_did_when_recorded() {
    for (name, lengths, times) in VERSION_1 {
        assert_eq!(
            digest(&read(&sample("format-1").join(name))),
            (lengths, times),
            "{name}"
        );
    }
    assert_eq!(
        fs::read_dir(sample("format-1")).unwrap().count(),
        VERSION_1.len()
    );
    assert_says(
        &analyze(&sample("format-1/killed"))["warnings"],
        "rank 0 stopped in MPI_Recv at receive_int",
    );
}

#[test]
fn traces_of_version_2_read_as_they_did_when_recorded() {
    let digest = |name: &str| {
        let trace = read(&sample("format-2").join(name));
        let count = |of: fn(&Rank) -> usize| trace.ranks.iter().map(of).sum::<usize>();
        let lists: [fn(&Rank) -> usize; 4] = [
            |it| it.samples.len(),
            |it| it.samples_in_calls.len(),
            |it| it.absences.len(),
            |it| it.frames.len(),
        ];
        (lists.map(count), digest(&trace).1)
    };
    assert_eq!(
        ["planted", "killed"].map(digest),
        [
            ([326, 113, 18, 22], 62467708850),
            ([119, 0, 0, 7], 1912464389)
        ]
    );
}

#[test]
fn a_trace_is_found_by_its_folder_or_any_file_whatever_their_names() {
    let (whole, copy) = (digest(&read(&sample("halo-2"))), copy_of("halo-2"));
    for file in ["rank-1.critpath", "sites.critpath"] {
        assert_eq!(digest(&read(&copy.path().join(file))), whole);
    }
    for (rank, name) in ["b", "a.csv"].iter().enumerate() {
        fs::rename(
            copy.path().join(format!("rank-{rank}.critpath")),
            copy.path().join(name),
        )
        .unwrap();
    }
    assert_eq!(
        [copy.path(), &copy.path().join("a.csv")].map(|path| digest(&read(path))),
        [whole; 2]
    );
}

#[test]
fn shares_together_hold_the_times_of_the_whole() {
    for name in ["halo-8", "format-1/take_turns"] {
        let of_rank = |rank: Rank| {
            (
                rank.number,
                Vec::from_iter(
                    (0..rank.calls.len()).map(|call| (rank.entry(call), rank.exit(call))),
                ),
            )
        };
        let times = |trace: Trace| trace.ranks.into_iter().map(of_rank);
        let share = |index| times(read_trace(&sample(name), Share { index, count: 3 }).unwrap());
        assert!(
            (0..3).flat_map(share).eq(times(read(&sample(name)))),
            "{name}"
        );
    }
}

#[test]
fn without_the_names_of_sites_offsets_remain() {
    let copy = copy_of("halo-2");
    assert_says(callers(&read(copy.path()), "MPI_Allreduce")[0], "(halo.rs:");
    fs::remove_file(copy.path().join("sites.critpath")).unwrap();
    assert!(callers(&read(copy.path()), "MPI_Allreduce")[0].starts_with("halo+0x"));
}

#[track_caller]
fn assert_refused(path: &Path, file: &str, cause: &str) {
    let message = run_failing(["analyze".as_ref(), path.as_os_str()], 1);
    assert_eq!(message.lines().count(), 1, "{message}");
    assert_says(&message, file);
    assert_says(&message, cause);
}

#[test]
fn a_missing_empty_cut_or_foreign_file_gets_one_line() {
    let copy = copy_of("halo-2");
    let file = copy.path().join("rank-1.critpath");
    let good = fs::read(&file).unwrap();
    let cases: [(&[u8], &str); 6] = [
        (b"", "empty"),
        (&good[..20], "cut off"),
        (&good[..good.len() - 1], "cut off"),
        (b"\x89PNG and so on", "not a rank's file"),
        (
            &[&good[..8], &[99], &good[9..]].concat(),
            "format version 99",
        ),
        (
            &fs::read(sample("halo-4/rank-1.critpath")).unwrap(),
            "another run",
        ),
    ];
    for (bytes, cause) in cases {
        fs::write(&file, bytes).unwrap();
        assert_refused(copy.path(), "rank-1.critpath", cause);
    }
    assert_refused(&copy.path().join("absent"), "absent", "No such file");
    assert_refused(tempfile::tempdir().unwrap().path(), ".tmp", "no trace");
}

#[test]
fn a_missing_rank_makes_the_trace_incomplete() {
    let copy = copy_of("halo-4");
    fs::remove_file(copy.path().join("rank-0.critpath")).unwrap();
    let analysis = analyze(copy.path());
    assert_eq!(analysis["complete"], false);
    assert_eq!(analysis["clock_repairs"], 0);
    assert_says(&analysis["warnings"], "no file for rank 0");
}

/// Calls `check` with each of some seeded changes to rank 0's file of each stored trace.
fn with_damage(prepare: fn(&mut [u8]), check: impl Fn(&Trace, Option<Trace>)) {
    let mut random = StdRng::seed_from_u64(4);
    for (name, ..) in VERSION_1 {
        let copy = copy_of(&format!("format-1/{name}"));
        let (file, whole) = (copy.path().join("rank-0.critpath"), read(copy.path()));
        let mut good = fs::read(&file).unwrap();
        prepare(&mut good);
        let in_use: Vec<usize> = (0..good.len()).filter(|&at| good[at] != 0).collect();
        for _ in 0..300 {
            let mut bytes = good.clone();
            let at = in_use[random.random_range(0..in_use.len())];
            match random.random_range(0..8) {
                0 => bytes.truncate(at),
                1 => bytes[at..].iter_mut().take(9).for_each(|byte| *byte = 0xff),
                _ => bytes[at] ^= 1 << random.random_range(0..8),
            }
            fs::write(&file, bytes).unwrap();
            check(&whole, read_trace(copy.path(), Share::WHOLE).ok());
        }
    }
}

#[test]
fn damage_to_a_finished_trace_is_never_misread() {
    with_damage(
        |_| (),
        |whole, damaged| {
            // Chunks that were still open when a rank died have no checksums.
            assert!(
                whole.info.incomplete
                    || damaged.is_none_or(|damaged| digest(&damaged) == digest(whole))
            );
        },
    );
}

#[test]
fn damage_that_no_checksum_catches_still_gives_a_sound_trace_or_an_error() {
    let unseal = |bytes: &mut [u8]| {
        let mut at = HEADER_BYTES;
        while let Some(header) = bytes[at..].first_chunk_mut::<CHUNK_HEADER_BYTES>() {
            header[12..16].fill(0);
            at += CHUNK_HEADER_BYTES + ChunkHeader::decode(header).capacity as usize;
        }
    };
    with_damage(unseal, |whole, damaged| {
        for rank in damaged.iter().flat_map(|trace| &trace.ranks) {
            assert!(
                rank.channels
                    .iter()
                    .all(|channel| channel.peer < whole.info.ranks)
            );
            assert!(rank.calls.iter().all(|row| row.entry <= row.exit));
        }
    });
}
