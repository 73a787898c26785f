//! Event tables as people write them.

mod common;

use common::text::*;
use serde_json::Value;

/// A table from its extra columns and its rows, which have spaces between them.
fn table(columns: &str, rows: &str) -> String {
    format!(
        "rank,start,end,call,peer{columns}\n{}\n",
        rows.split_whitespace().collect::<Vec<_>>().join("\n")
    )
}

fn run(columns: &str, rows: &str) -> Value {
    analysis_of(table(columns, rows))
}

#[test]
fn every_ordinary_form_gives_the_same_figures() {
    let (header, rows) = EVENTS.split_once('\n').unwrap();
    let cells = |row: &str| row.split(',').map(str::to_owned).collect::<Vec<_>>();
    let respelled = |header: &str, time: &dyn Fn(f64) -> String| {
        let row = |row| {
            let mut cells = cells(row);
            cells[1..3]
                .iter_mut()
                .for_each(|cell| *cell = cell.parse().map_or(String::new(), time));
            cells.join(",") + "\n"
        };
        format!("{header}\n{}", rows.lines().map(row).collect::<String>())
    };
    let object = |row| {
        let filled = cells(header)
            .into_iter()
            .zip(cells(row))
            .filter(|(_, cell)| !cell.is_empty());
        Value::from_iter(filled.map(|(key, cell)| (key, cell.parse().unwrap_or(Value::from(cell)))))
            .to_string()
    };
    let json: Vec<_> = rows.lines().map(object).collect();
    let forms: [Vec<u8>; 13] = [
        EVENTS.into(),
        gzipped(EVENTS),
        EVENTS.replace(",,,\n", ",-1,-1,-1\n").into(),
        format!(
            "\u{feff}My run\r\n\r\n{}",
            EVENTS
                .replace(',', ";")
                .replace('.', ",")
                .replace('\n', "\r\n")
        )
        .into(),
        EVENTS
            .replace(',', "\t")
            .to_uppercase()
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        format!(
            "{header}\r{}",
            rows.lines().rev().collect::<Vec<_>>().join("\r")
        )
        .into(),
        EVENTS
            .replace("send", "MPI_Send")
            .replace("recv", "Receive")
            .replace("barrier", "mpi_barrier")
            .into(),
        EVENTS
            .replace(",,,", ",NA,NA,NA")
            .replace(',', " , ")
            .into(),
        respelled("rank,start_ms,end (ms),call,peer,tag,bytes", &|time| {
            format!("{:.0}", time * 1e3)
        })
        .into(),
        respelled(header, &|time| format!("170000000{time:.1}00000001")).into(),
        respelled(header, &|time| format!("{:.1}", time - 2.0)).into(),
        json.join("\n").into(),
        format!("[\n{}\n]", json.join(",\n")).into(),
    ];
    for form in forms {
        let result = analysis_of(form);
        assert_figures(&result, &FIGURES);
        assert_warnings(&result, &[]);
    }
}

#[test]
fn a_wait_completes_what_is_pending() {
    let senders =
        "1,0,,init 2,0,,init 1,4,4.1,send,0 2,6,6.1,send,0 0,0,0.1,irecv,1 0,0.1,0.2,irecv,2";
    let all = run("", &format!("{senders} 0,1,6.2,waitall"));
    assert_figures(&all, &[("messages", 2.0), ("waits_s.late_sender", 5.0)]);
    assert_warnings(&all, &[]);
    let by_peer = run("", &format!("{senders} 0,1,6.2,wait,2 0,7,7.1,wait,1"));
    assert_figures(
        &by_peer,
        &[("clock_repairs", 0.0), ("waits_s.late_sender", 5.0)],
    );
    let oldest_first = run("", &format!("{senders} 0,1,4.2,wait 0,5,6.2,wait"));
    assert_figures(&oldest_first, &[("waits_s.late_sender", 4.0)]);
    assert_warnings(&oldest_first, &["got the oldest"]);
    assert_warnings(&run("", senders), &["no wait or test completes"]);
}

#[test]
fn requests_are_named_and_failed_tests_fold() {
    let rows = "1,0,,init 1,4,4.1,isend,0,a 1,4.1,4.2,wait,,a 0,0,0.1,irecv,1,a 0,1,2,test 0,2.1,4.2,test,,a";
    assert_figures(
        &run(",request", rows),
        &[("calls", 6.0), ("waits_s.late_sender", 3.0)],
    );
}

#[test]
fn sendrecv_exchanges_or_shifts() {
    let starts = "0,0,,init 1,0,,init";
    let exchange = run("", &format!("{starts} 0,1,3,sendrecv,1 1,2,3,sendrecv,0"));
    assert_figures(
        &exchange,
        &[("messages", 2.0), ("waits_s.late_sender", 1.0)],
    );
    assert_warnings(&exchange, &[]);
    let in_rows = run(
        "",
        &format!("{starts} 0,1,3,send,1 0,1,3,recv,1 1,2,3,sendrecv,0"),
    );
    assert_figures(&in_rows, &[("calls", 4.0), ("waits_s.late_sender", 1.0)]);
    let stated = run(
        ",source",
        "0,1,4,sendrecv,1,2 1,2,4,sendrecv,2,0 2,3,4,sendrecv,0,1",
    );
    let inferred = run("", "0,1,4,sendrecv,1 1,2,4,sendrecv,2 2,3,4,sendrecv,0");
    assert_eq!(stated["waits_s"], inferred["waits_s"]);
    assert_figures(
        &inferred,
        &[("messages", 3.0), ("waits_s.late_sender", 2.0)],
    );
    assert_warnings(&inferred, &["add a column source"]);
}

#[test]
fn a_wildcard_gets_the_earliest_send_and_an_id_overrides_the_order() {
    let any = run(
        "",
        "0,0,2.1,recv,any 0,3,5.1,recv, 1,5,5.1,send,0 2,2,2.1,send,0",
    );
    assert_figures(&any, &[("messages", 2.0), ("waits_s.late_sender", 4.0)]);
    assert_warnings(&any, &[]);
    let overtaking = run(
        ",id",
        "0,1,1.1,send,,a 0,3,3.1,send,,b 1,0,3.2,recv,,b 1,4,4.1,recv,,a",
    );
    assert_figures(
        &overtaking,
        &[("messages", 2.0), ("waits_s.late_sender", 3.0)],
    );
}

#[test]
fn collectives_know_their_root_and_their_communicator() {
    let rooted = run(
        "",
        "0,1,3.1,bcast,1 1,3,3.1,bcast,1 2,4,4.1,bcast,1 0,5,7.1,reduce,0 1,6,6.1,reduce,0 2,7,7.1,reduce,0",
    );
    assert_figures(
        &rooted,
        &[
            ("waits_s.late_broadcast", 2.0),
            ("waits_s.early_reduce", 2.0),
        ],
    );
    assert_warnings(&rooted, &[]);
    assert_warnings(&run("", "0,1,3.1,bcast 1,3,3.1,bcast"), &["no root"]);
    let halves = run(
        ",communicator",
        "0,1,2,barrier,,a 1,2,2,barrier,,a 2,5,8,barrier,,b 3,8,8,barrier,,b",
    );
    assert_figures(
        &halves,
        &[("clock_repairs", 0.0), ("waits_s.wait_at_barrier", 4.0)],
    );
    let overlapped = run(
        "",
        "0,0,0.1,ibarrier 0,1,3.1,wait 1,3,3.1,ibarrier 1,3.1,3.2,wait",
    );
    assert_figures(&overlapped, &[("waits_s.wait_at_barrier", 2.0)]);
}

#[test]
fn ranks_may_start_and_end_apart_and_work_may_be_a_row() {
    let result = run(
        ",site",
        "0,0,,init 1,1,,init 0,0,2,compute,,solve 0,2,,finalize 1,1.5,,finalize",
    );
    assert_figures(
        &result,
        &[("clock_repairs", 0.0), ("work_s", 2.5), ("calls", 4.0)],
    );
    assert_eq!(result["critical_path"]["by_site"][0]["site"], "solve");
}

#[test]
fn damage_is_analysed_and_named() {
    let late_clock = run("", "0,2,2.1,send,1 1,0,1,recv,0");
    assert_figures(&late_clock, &[("clock_repairs", 1.0)]);
    let absent = run("", "0,0,1,recv,2 1,0,1,send,0");
    assert_figures(
        &absent,
        &[
            ("ranks", 3.0),
            ("unmatched.sends", 1.0),
            ("unmatched.receives", 1.0),
        ],
    );
    assert_eq!(absent["complete"], false);
    assert_warnings(
        &run("", "0,0,2,comm_rank 0,1,3,comm_size"),
        &["line 3: a call starts before"],
    );
    assert_warnings(
        &run("", "1,0,1,send,2 2,0,1,recv,1"),
        &["never names rank 0"],
    );
    assert_warnings(&run("", "0,0,1,checkpoint"), &["unknown name"]);
    assert_warnings(&analysis_of(format!("{EVENTS}1,3.2,3.")), &["cut off"]);
}

#[test]
fn a_table_that_cannot_be_read_names_the_line_and_the_cause() {
    for (text, cause) in [
        (
            table("", "0,0,1,snd,1"),
            "line 2: the call \"snd\" has a peer but is unknown",
        ),
        (table("", "0,0,1,send"), "line 2: a send needs its receiver"),
        (
            table("", "0,0,1,recv,1 0,soon,1,recv,1"),
            "line 3: \"soon\" in the column start",
        ),
        (table("", "0,2,1,recv,1"), "ends before it starts"),
        (
            table("", "master,0,1,recv,1"),
            "\"master\" in the column rank",
        ),
        (table("", "0,0,1,send,4000000"), "number the ranks"),
        (
            table(",id", "0,0,1,send,1,a 2,0,1,recv,0,a"),
            "between other ranks",
        ),
        (
            table("", "0,1,1,recv,1 0,1,1,send,1 1,1,1,recv,0 1,1,1,send,0"),
            "MPI_Recv on rank 1",
        ),
        (
            "{\"rank\": 0, \"start\": NaN}\n".to_owned(),
            "line 1: not a JSON object",
        ),
        (
            "rank,end,call\n0,1,send\n".to_owned(),
            "needs a column called start",
        ),
        (
            "rank,start (ticks),call\n0,1,init\n".to_owned(),
            "no unit of time",
        ),
    ] {
        assert!(
            refusal_of(&text).contains(cause),
            "{text}: {}",
            refusal_of(&text)
        );
    }
}

#[test]
fn a_no_break_space_splits_no_site_or_region() {
    let table = "rank,start,end,call,site\n0,0,2,work,a b\n1,0,1,work,a b\n0,2,2,barrier,\n1,1,2,barrier,\n";
    let pasted = analysis_of(table.replacen("a b", "a\u{a0}b", 1));
    assert_eq!(pasted["critical_path"], analysis_of(table)["critical_path"]);
    assert_eq!(pasted["critical_path"]["by_site"][0]["site"], "a b");
    let table = table.replace("site", "region");
    let pasted = analysis_of(table.replacen("a b", "a\u{a0}b", 1));
    assert_eq!(pasted["critical_path"], analysis_of(table)["critical_path"]);
    assert_eq!(pasted["critical_path"]["by_region"][0]["region"], "a b");
}

/// A file is read in pieces, and these records are long enough for many to lie across two.
#[test]
fn records_of_several_lines_are_read_whole_anywhere_in_a_long_file() {
    const ROWS: usize = 1500;
    let note = ["a line"; 100].join("\r\n");
    let delimited = |row: usize| format!("0,{row},\"{note}\",barrier\r\n");
    let object = |row: usize| {
        let blank = " \n".repeat(400);
        format!("{{\"rank\": 0,{blank}\"start\": {row}, \"call\": \"barrier\"}}\n")
    };
    let csv = "rank,start,note,call\r\n".to_owned() + &(0..ROWS).map(delimited).collect::<String>();
    let json: String = (0..ROWS).map(object).collect();
    for (text, wrong) in [(csv, "0,soon,,barrier\r\n"), (json, "{\"rank\": 0}\n")] {
        let figures = [("calls", ROWS as f64), ("elapsed_s", ROWS as f64 - 1.0)];
        let result = analysis_of(&text);
        assert_figures(&result, &figures);
        assert_warnings(&result, &[]);
        let place = format!("line {}:", text.lines().count() + 1);
        let refusal = refusal_of(text + wrong);
        assert!(refusal.contains(&place), "{refusal}");
    }
}

#[test]
fn the_last_row_of_a_long_file_can_tell_its_encoding_and_add_a_key() {
    let object = |start| format!("{{\"rank\":0,\"start\":{start},\"call\":\"barrier\"}}\n");
    let mut bytes = (0..10_000).map(object).collect::<String>().into_bytes();
    bytes
        .extend(b"{\"rank\":0,\"start\":1e4,\"end\":2e4,\"call\":\"barrier\",\"site\":\"\xb5\"}\n");
    let result = analysis_of(bytes);
    assert_figures(&result, &[("elapsed_s", 2e4)]);
    assert_warnings(&result, &["windows-1252"]);
    assert!(result.to_string().contains('µ'));
}
