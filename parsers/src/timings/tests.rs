use super::*;

fn read_with(bytes: impl AsRef<[u8]>, options: &Options) -> Result<Timings, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    assert!(crate::is_table(file.path()));
    read(file.path(), options).map_err(|error| error.to_string())
}

fn runs(timings: &Timings) -> Vec<(u32, f64)> {
    timings
        .runs
        .iter()
        .map(|run| {
            (
                run.count as u32,
                if timings.is_throughput {
                    1.0 / run.value
                } else {
                    run.value
                },
            )
        })
        .collect()
}

fn guessed(bytes: impl AsRef<[u8]>) -> Timings {
    read_with(bytes, &Options::default()).unwrap()
}

fn refusal(text: &str) -> String {
    read_with(text, &Options::default()).unwrap_err()
}

#[test]
fn every_ordinary_form_gives_the_same_runs() {
    let wide: Vec<_> = "\u{feff}Ranks\tTime\r\n1\t83.4\r\n2\t42\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let forms: [&[u8]; 29] = [
b"| **Ranks** | *Time* |\n|--|--|\n| `1` | **83.4** +/- 0.2 |\n| 2 | 42 s +- 1 s |\n",
b"   ranks  time\n0      1  83.4\n1      2  42\n",
b"JobID   NTasks    Elapsed      State \n----- -------- ---------- ---------- \n7              00:01:23.4  COMPLETED \n7.0          1   00:01:23  COMPLETED \n8                00:00:42  COMPLETED \n8.0          2   00:00:41  COMPLETED \n",
b"PARAMETER p\nPOINTS (1) (2)\nREGION main\nMETRIC time\nDATA 83.4\nDATA 42\nMETRIC visits\nDATA 1\nDATA 1\n",
br#"{"parameters": ["p"], "measurements": {"main": {"time": [{"point": [1], "values": [83.4]}, {"point": [2], "values": [42]}]}}}"#,
b"command,mean,stddev,median,user,system,min,max\nmpirun -n 1 a,83.4,1,83,1,1,82,84\nmpirun -n 2 a,42,1,42,1,1,41,43\n",
b"nodes,tasks/node,s/step\n1,1,83.4\n1,2,42\n",
b"host,ranks,time\nn1,1,0 days 00:01:23.4\nn2,2,42\n",
        b"ranks,time\n1,83.4\n2,42\n",
        b"\xef\xbb\xbf\"Ranks\";\"Time (s)\"\r\n1;83,4\r\n;\r\n2;42",
        b"sep=;\rnp;elapsed\r1;1m23,4s\r\r2;42 s\r",
        b"Scaling of my code, with time per run\n\nnprocs,walltime\n1,00:01:23.4\n2,0:42\n",
        b"Run on 2 nodes,,\nNumProcs,wall_time_ms,note\n1,\"83,400.0\",\"a, b\"\n2,42000,\n",
        b"cores;Laufzeit [\xc2\xb5s]\n1;83.400.000\n2;42.000.000\n",
        b"# procs  time\n  1   83.4\n  2\t42\n",
        b"| P | T (min) |\n|---|---|\n| 1 | 1.39 |\n| 2 | 0.7 |\n",
        b",ranks,seconds\n0,1.0,8.34e1\n1,2.0,42\n",
        b"nodes,ranks,compute time,total time\n1,1,80,83.4\n1,2,40,42\n",
        b"ranks,threads,time,time stddev\n1,4,83.4,1\n2,4,42,1\n",
        b"ranks,time/s,speedup\n1,83.4,1\n2,42,1.99\n",
        b"ranks,time\n1,83.4\nranks,time\n# again\n2,42\n",
        b"ranks,user,sys,real\n1,80,1,1m23.400s\n2,81,1,0m42.000s\n",
        b"ranks,time min (ms)\n1,83400\n2,42000\n",
        b"{\"ranks\": 1, \"time\": 83.4}\n{\"time\": \"42s\", \"ranks\": 2}\n",
        b"JobID|NTasks|Elapsed\n7001|1|0-00:01:23.4\n7002|2|00:00:42\n",
        b"ranks,time\n,[ms]\n1,83400\n2,42000\n",
        b"```\ncores,time\n1 core,83.4\n2 cores,42\n```\n",
        b"// timings\n[{\"np\": 1, \"t\": 83.4},\n {\"np\": 2, \"t\": 42}]",
        &wide,
    ];
    for form in forms {
        let (timings, shown) = (
            read_with(form, &Options::default()),
            String::from_utf8_lossy(form),
        );
        let timings = timings.unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!(runs(&timings), [(1, 83.4), (2, 42.0)], "{shown}");
        assert_eq!(timings.warnings, [""; 0], "{shown}");
    }
}

#[test]
fn a_throughput_is_the_inverse_of_a_time() {
    for heading in [
        "throughput",
        "jobs/s",
        "ns/day",
        "Steps per second",
        "speedup",
    ] {
        let timings = guessed(format!("load,{heading}\n1,20\n4,80\n"));
        assert_eq!(runs(&timings), [(1, 0.05), (4, 0.0125)], "{heading}");
        assert_eq!(
            timings.columns_taken,
            format!("ranks from column \"load\", throughput from \"{heading}\"")
        );
    }
}

#[test]
fn repeats_come_in_rows_or_in_columns() {
    let expected = [(1, 10.0), (1, 11.0), (2, 5.0), (2, 6.0)];
    assert_eq!(
        runs(&guessed("ranks,run,time\n1,1,10\n1,2,11\n2,1,5\n2,2,6\n")),
        expected
    );
    assert_eq!(
        runs(&guessed(
            "ranks,Run 1,Run 2,mean time\n1,10,11,10.5\n2,5,6,5.5\n"
        )),
        expected
    );
}

#[test]
fn what_is_left_out_or_guessed_gets_a_warning() {
    for (text, warning) in [
        ("ranks,time\n1,10\n2,5\nTotal,15\n", "line 4: a total"),
        (
            "ranks,time\n1,10\n2,5\n4,N/A\n",
            "line 4: a run has no measurement",
        ),
        ("1,10\n2,5\n", "taken as a time"),
        ("ranks\ttime\n1\t10,000\n2\t5,000\n", "--decimal"),
        (
            "ranks,time,state\n1,10,ok\n2,5,ok\n2,0.1,FAILED\n",
            "line 4: a run that did not end well",
        ),
        ("ranks,size,time\n1,100,10\n2,200,5\n", "--weak"),
        ("ranks,time (ticks)\n1,10\n2,5\n", "no unit of time"),
    ] {
        let timings = guessed(text);
        assert_eq!(runs(&timings), [(1, 10.0), (2, 5.0)], "{text}");
        assert!(
            timings.warnings[0].contains(warning),
            "{:?}",
            timings.warnings
        );
    }
}

#[test]
fn a_doubt_names_the_option_that_settles_it() {
    let name = |name: &str| Some(name.to_owned());
    for (text, advice, options) in [
        (
            "ranks,tasks,time\n1,8,1200\n2,16,600\n",
            "--x",
            Options {
                x: name("Ranks"),
                ..Options::default()
            },
        ),
        (
            "np,io time,solve time\n1,3,1200\n2,3,600\n",
            "--time",
            Options {
                time: name("3"),
                ..Options::default()
            },
        ),
        (
            "np;time\n1;1.200\n2;600\n",
            "--decimal",
            Options {
                decimal: Some(Mark::Comma),
                ..Options::default()
            },
        ),
    ] {
        assert!(refusal(text).contains(advice), "{}", refusal(text));
        assert_eq!(
            runs(&read_with(text, &options).unwrap()),
            [(1, 1200.0), (2, 600.0)]
        );
    }
    assert!(refusal("n,score\n1,10\n2,19\n").contains("--throughput"));
}

#[test]
fn a_bad_cell_is_named_with_its_line() {
    for (text, cause) in [
        (
            "ranks,time\n1,10\n2,fast\n",
            "line 3: \"fast\" in column \"time\"",
        ),
        ("ranks,time\n1,10\n2,-5\n", "line 3: \"-5\""),
        (
            "ranks,time\n0,10\n2,5\n",
            "line 2: \"0\" in column \"ranks\"",
        ),
        ("ranks,time\n1,10\n2.5,5\n", "line 3: \"2.5\""),
        ("ranks,time\n1,10,5\n2,5,25\n", "decimal comma"),
        ("ranks;time\n1;10,5\n2;5.25\n", "line 3: \"5.25\""),
        ("ranks,time\n", "no rows"),
        ("", "empty"),
        ("PK\x03\x04\0\0", "save the sheet as CSV"),
    ] {
        assert!(refusal(text).contains(cause), "{text}: {}", refusal(text));
    }
}

#[test]
fn costs_latencies_and_stamps_are_not_taken_for_the_time_of_the_run() {
    let tables = [
        "load,throughput,response time (ms)\n1,0.25,4000\n2,0.5,4100\n",
        "np,core hours,speedup\n1,4,0.25\n2,5,0.5\n",
        "np,cpu time,time taken\n1,4,4\n2,5,2\n",
        "time,ranks,seconds\n10:01:00,1,4\n10:02:00,2,2\n",
        "time,ranks,duration\n1700000010,1,4\n1700000020,2,2\n",
    ];
    for table in tables {
        assert_eq!(runs(&guessed(table)), [(1, 4.0), (2, 2.0)], "{table}");
    }
}

#[test]
fn a_heading_tells_hours_and_minutes_from_minutes_and_seconds() {
    assert_eq!(
        runs(&guessed("ranks,time (hh:mm)\n1,01:40\n")),
        [(1, 6000.0)]
    );
    assert_eq!(
        runs(&guessed("ranks,elapsed (h:mm:ss or m:ss)\n1,1:40\n")),
        [(1, 100.0)]
    );
}

#[test]
fn other_thread_counts_are_no_repeats() {
    assert!(refusal("ranks,threads,time\n1,1,100\n1,2,55\n2,4,20\n").contains("--where threads=1"));
}
