//! Cut and corrupted text files: each is analysed or refused, and none panics, hangs or fills the memory.

mod common;

use common::text::*;
use critpath::{ExportFormat, Run};
use critpath_parsers::timings;
use rand::prelude::*;

const RICH_EVENTS: &str =
    "rank;start;end;call;peer;tag;bytes;id;request;communicator;thread;region;site;op
0;0;0,1;init\n1;0;0,1;init\n2;0;0,1;init
0;1;1,1;irecv;any;any;;;a;;;main | solve
0;1,2;1,3;test\n0;1,3;2,1;wait;;;;;a
1;2;2,1;issend;0;3;80000;;b\n1;2,2;2,3;waitall
1;2;3;probe;2;;;;;;7\n1;3;4;recv;2;;;x;;;7\n2;2,5;2,6;send;1;;8;x
0;3;5;sendrecv;2\n2;4;5;sendrecv;0
0;5;6;scan;;;;;;pair\n2;5,5;6;scan;;;;;;pair\n2;1;2;task;;;;;;;;;unit
0;6;7;bcast;1\n1;6,5;7;bcast;1\n2;6;7;spread;1;;;;;;;;;one_to_all
0;7;8;iallreduce\n1;7;8;iallreduce\n2;7;8;iallreduce\n0;8;9;wait\n1;8;9;wait\n2;8;9;wait
";
const TIMINGS: &str =
    "My runs\nranks;run 1;run 2 (s)\n1;1m23,4s;84\n2;00:00:42;\"41,5\"\n4;2,1e1;NA\nTotal;9;9\n";

const PIECES: [&str; 16] = [
    "0",
    "1",
    "2",
    "-1",
    "4294967295",
    "18446744073709551615",
    "4194303",
    "1e308",
    "9e9",
    "\"",
    "\n",
    " ",
    ":",
    "\0",
    "é",
    "",
];

fn damage(sample: &str, random: &mut StdRng) -> Vec<u8> {
    let mut lines: Vec<Vec<u8>> = sample.split_inclusive('\n').map(Into::into).collect();
    for _ in 0..random.random_range(1..5) {
        // Most of a Paje file is its header, so later lines are picked more often.
        let mut pick = || {
            random
                .random_range(0..lines.len())
                .max(random.random_range(0..lines.len()))
        };
        let (at, other) = (pick(), pick());
        let place = random.random_range(0..=lines[at].len());
        match random.random_range(0..8) {
            0 => lines[at].clear(),
            1 => lines.insert(other, lines[at].clone()),
            2 => lines.swap(at, other),
            3 => lines[at].insert(place, random.random()),
            4 => lines[at]
                .iter_mut()
                .skip(place)
                .filter(|byte| byte.is_ascii_digit())
                .take(1)
                .for_each(|digit| *digit = random.random_range(b'0'..=b'3')),
            _ => {
                let length = lines[at][place..]
                    .iter()
                    .take_while(|byte| byte.is_ascii_alphanumeric())
                    .count();
                lines[at].splice(
                    place..place + length,
                    PIECES.choose(random).unwrap().bytes(),
                );
            }
        }
    }
    let mut bytes = if random.random_bool(0.1) {
        gzipped(lines.concat())
    } else {
        lines.concat()
    };
    if random.random_bool(0.2) {
        bytes.truncate(random.random_range(0..=bytes.len()));
    }
    bytes
}

/// Returns whether the file was analysed.
fn survives(scratch: &Scratch, bytes: &[u8]) -> bool {
    let path = scratch.file("run.prv", bytes);
    let outcome = std::panic::catch_unwind(|| match Run::open(&path) {
        Ok(run) => {
            let result = serde_json::to_value(run.analyze()).unwrap();
            assert_eq!(result["critical_path"]["length_s"], result["elapsed_s"]);
            for format in [
                ExportFormat::Perfetto,
                ExportFormat::Dot,
                ExportFormat::Events,
            ] {
                run.export(format, scratch.folder().join("exported"))
                    .unwrap();
            }
            true
        }
        Err(error) => {
            assert!(error.to_string().contains("run.p"), "{error}");
            false
        }
    });
    outcome.unwrap_or_else(|_| panic!("with this file:\n{}", String::from_utf8_lossy(bytes)))
}

#[test]
fn corrupted_traces_are_analysed_or_refused() {
    let simgrid = format!(
        "#generated using SimGrid\n{}",
        PAJE.replace("first", "1_2_5_1")
    );
    let (scratch, mut random) = (Scratch::new(), StdRng::seed_from_u64(5));
    for sample in [EVENTS, RICH_EVENTS, PAJE, &simgrid, PARAVER] {
        assert!(survives(&scratch, sample.as_bytes()));
        let mut attempt = || {
            let names = if random.random_bool(0.2) {
                damage(PARAVER_NAMES, &mut random)
            } else {
                PARAVER_NAMES.into()
            };
            scratch.file("run.pcf", names);
            survives(&scratch, &damage(sample, &mut random))
        };
        let analysed = (0..300).filter(|_| attempt()).count();
        assert!((15..295).contains(&analysed), "{analysed} were analysed");
    }
}

#[test]
fn a_trace_cut_at_any_byte_of_its_last_record_is_analysed() {
    let scratch = Scratch::new();
    for sample in [EVENTS, PAJE, PARAVER] {
        let last_record = sample.trim_end().rfind('\n').unwrap();
        for end in 0..sample.len() {
            assert!(
                survives(&scratch, &sample.as_bytes()[..end]) || end < last_record,
                "{}",
                &sample[..end]
            );
        }
        let packed = gzipped(sample);
        assert_eq!(analysis_of(&packed[..packed.len() - 10])["complete"], false);
    }
}

#[test]
fn corrupted_timings_are_positive_or_refused() {
    let (scratch, mut random) = (Scratch::new(), StdRng::seed_from_u64(6));
    let read = |bytes| {
        timings::read(
            &scratch.file("timings", bytes),
            &timings::Options::default(),
        )
    };
    assert_eq!(read(TIMINGS.into()).unwrap().runs.len(), 5);
    for table in (0..2000).filter_map(|_| read(damage(TIMINGS, &mut random)).ok()) {
        assert!(
            table
                .runs
                .iter()
                .all(|run| run.count > 0.0 && run.value > 0.0 && run.value.is_finite())
        );
    }
}

#[test]
fn each_limit_is_named_when_it_is_passed() {
    let blank_lines = gzipped((" ".repeat(1023) + "\n").repeat(1024)).repeat(100);
    let pushes = "6 0.1 a S inner\n".repeat(1001);
    let nested = format!(
        "rank,start,call,region\n0,0,init,{}\n",
        ["a"; 1001].join(" | ")
    );
    for (bytes, cause) in [
        (
            [gzipped(EVENTS), blank_lines].concat(),
            "expands more than 200 times",
        ),
        (
            [PARAVER.as_bytes(), &vec![b'1'; 33 << 20]].concat(),
            "line 20: a line is longer than the limit",
        ),
        (
            format!("{PAJE}{pushes}").into(),
            "nested deeper than the limit",
        ),
        (nested.into(), "nested deeper than the limit"),
        (
            b"rank,start,call\n4194304,0,init\n".to_vec(),
            "a rank below 4194304",
        ),
    ] {
        assert!(refusal_of(bytes).contains(cause), "{cause}");
    }
    // Counts in a header size nothing.
    assert_figures(
        &analysis_of(PARAVER.replace(
            ":1(2):1:2(1:1,",
            ":4000000000(2):4000000000:4000000000(4000000000:1,",
        )),
        &FIGURES,
    );
}
