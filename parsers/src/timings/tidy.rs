//! Makes a sheet say what it means: one row for each run that ended well, a column of ranks, and plain headings.

use std::collections::BTreeMap;

use super::columns;
use super::sheet::{Row, Sheet, loose_number};
use crate::text::Faults;
use crate::text::table::{Heading, is_missing};

pub fn tidy(sheet: &mut Sheet) {
    hyperfine(sheet);
    sacct(sheet);
    drop_failures(sheet);
    derive_ranks(sheet);
    settle_min(sheet);
    name_by_the_ideal(sheet);
}

/// Gives a column other words, and keeps the name by which the user knows it.
fn reword(heading: &mut Heading, words: &str) {
    heading.words = Heading::new(words).words;
}

/// Its `user` is a time, and its commands differ by the parameters that are put into them.
fn hyperfine(sheet: &mut Sheet) {
    let Some(command) = sheet.find(&["command"]) else {
        return;
    };
    if let [Some(mean), Some(user), Some(_)] =
        ["mean", "user", "system"].map(|key| sheet.find(&[key]))
    {
        reword(&mut sheet.headings[mean], "wall time s");
        reword(&mut sheet.headings[user], "cpu time");
    }
    let parameters = sheet.all(|heading| heading.text.starts_with("parameter_"));
    for &column in &parameters {
        sheet.headings[column].words.remove(0);
    }
    let launched = |cells: &[String]| {
        let words: Vec<_> = cells[command].split_whitespace().collect();
        words
            .windows(2)
            .find(|pair| ["-np", "-n", "--np", "--ntasks"].contains(&pair[0]))
            .map(|pair| pair[1].to_owned())
    };
    let names_ranks = |&column: &usize| {
        sheet
            .rows
            .iter()
            .all(|(_, cells)| launched(cells).is_none_or(|ranks| ranks == cells[column]))
    };
    let mut settings = parameters.clone();
    if sheet
        .rows
        .iter()
        .any(|(_, cells)| launched(cells).is_some())
    {
        match parameters.iter().copied().find(names_ranks) {
            Some(column) => reword(&mut sheet.headings[column], "ranks"),
            None if !sheet.headings.iter().any(columns::is_ranks) => {
                settings.push(sheet.headings.len());
                sheet.add_column(Heading::new("ranks in the command"), |cells| {
                    launched(cells).unwrap_or_default()
                });
            }
            None => {}
        }
    }
    let mut references = Faults::default();
    sheet.rows.retain(|(line, cells)| {
        let is_reference =
            !settings.is_empty() && settings.iter().all(|&column| cells[column].is_empty());
        is_reference.then(|| references.add(*line)).is_none()
    });
    sheet
        .warnings
        .extend(references.warning("a command without parameters, which was left out"));
    for (_, cells) in sheet.rows.iter_mut().filter(|_| !settings.is_empty()) {
        let is_setting = |word: &str| settings.iter().any(|&column| cells[column] == word);
        let words = cells[command].split_inclusive([' ', '=']).map(|word| {
            if is_setting(word.trim_end()) {
                "N "
            } else {
                word
            }
        });
        cells[command] = words.collect::<String>().trim_end().to_owned();
    }
}

/// Slurm lists a job and then its steps, only which have tasks. It writes 1,024 as 1K.
fn sacct(sheet: &mut Sheet) {
    let Some((id, elapsed)) = sheet
        .find(&["jobid", "jobidraw"])
        .zip(sheet.find(&["elapsed", "elapsedraw"]))
    else {
        return;
    };
    for column in sheet
        .all(|heading| heading.key() == "elapsedraw")
        .into_iter()
        .filter(|&column| column != elapsed)
    {
        reword(&mut sheet.headings[column], "id");
    }
    let counts = sheet.all(columns::is_count);
    let mut jobs = BTreeMap::<String, Vec<Row>>::new();
    for (line, mut cells) in std::mem::take(&mut sheet.rows) {
        for &column in &counts {
            let thousands = cells[column]
                .strip_suffix('K')
                .and_then(|number| number.parse::<f64>().ok());
            thousands
                .into_iter()
                .for_each(|thousands| cells[column] = (thousands * 1024.0).round().to_string());
        }
        jobs.entry(cells[id].split('.').next().unwrap_or_default().to_owned())
            .or_default()
            .push((line, cells));
    }
    let is_one_job = jobs.len() == 1;
    for rows in jobs.into_values() {
        let (whole, mut steps): (Vec<_>, Vec<_>) = rows
            .into_iter()
            .partition(|(_, cells)| !cells[id].contains('.'));
        steps.retain(|(_, cells)| cells[id].ends_with(|letter: char| letter.is_ascii_digit()));
        // One job can only be a sweep of steps.
        if is_one_job && steps.len() > 1 {
            sheet.rows = steps;
            continue;
        }
        let length = |row: &Row| loose_number(&row.1[elapsed]).unwrap_or(0.0);
        let longest = steps
            .into_iter()
            .max_by(|a, b| length(a).total_cmp(&length(b)));
        let filled = |(line, cells): Row| {
            let of_step = |column: usize| {
                longest
                    .as_ref()
                    .map_or(String::new(), |step| step.1[column].clone())
            };
            (
                line,
                cells
                    .into_iter()
                    .enumerate()
                    .map(|(column, cell)| {
                        if cell.is_empty() {
                            of_step(column)
                        } else {
                            cell
                        }
                    })
                    .collect(),
            )
        };
        let runs = if whole.is_empty() {
            Vec::from_iter(longest.clone())
        } else {
            whole.into_iter().map(filled).collect()
        };
        sheet.rows.extend(runs);
    }
    sheet.rows.sort_by_key(|row| row.0);
}

fn drop_failures(sheet: &mut Sheet) {
    const GOOD: [&str; 11] = [
        "0:0",
        "ok",
        "completed",
        "complete",
        "cd",
        "success",
        "succeeded",
        "passed",
        "pass",
        "done",
        "finished",
    ];
    const BAD: [&str; 12] = [
        "fail",
        "timeout",
        "cancel",
        "error",
        "out_of_m",
        "oom",
        "node_fail",
        "crash",
        "kill",
        "running",
        "pending",
        "abort",
    ];
    let states = sheet
        .all(|heading| ["state", "status", "result", "outcome"].contains(&heading.key().as_str()));
    let codes = sheet.all(|heading| {
        [
            "exit",
            "exitcode",
            "exitstatus",
            "returncode",
            "retcode",
            "rc",
        ]
        .contains(&heading.key().as_str())
    });
    let flags = sheet
        .all(|heading| ["success", "ok", "passed", "completed"].contains(&heading.key().as_str()));
    let is_good = |cell: &str| {
        cell.parse() == Ok(0.0) || GOOD.iter().any(|good| good.eq_ignore_ascii_case(cell))
    };
    // Where some rows say that they ended well, any other word says that a run did not.
    let (telling, silent): (Vec<_>, Vec<_>) = states
        .into_iter()
        .partition(|&column| sheet.values(column).into_iter().any(is_good));
    let mut failures = Faults::default();
    sheet.rows.retain(|(line, cells)| {
        let has_failed = telling
            .iter()
            .chain(&codes)
            .any(|&column| !is_missing(&cells[column]) && !is_good(&cells[column]))
            || silent.iter().any(|&column| {
                BAD.iter()
                    .any(|bad| cells[column].to_lowercase().starts_with(bad))
            })
            || flags.iter().any(|&column| {
                ["false", "no", "0"].contains(&cells[column].to_lowercase().as_str())
            });
        has_failed.then(|| failures.add(*line)).is_none()
    });
    sheet
        .warnings
        .extend(failures.warning("a run that did not end well, and was left out"));
}

fn derive_ranks(sheet: &mut Sheet) {
    let first = |test: fn(&Heading) -> bool| sheet.headings.iter().position(test);
    let (None, Some(nodes), Some(each)) = (
        first(columns::is_ranks),
        first(columns::is_nodes),
        first(columns::is_ranks_per_node),
    ) else {
        return;
    };
    let text = format!(
        "{} × {}",
        sheet.headings[nodes].text,
        sheet.headings[each].text.replace('/', " per ")
    );
    sheet.add_column(
        Heading {
            text,
            words: vec!["ranks".to_owned()],
        },
        |cells| {
            let product = loose_number(&cells[nodes])
                .zip(loose_number(&cells[each]))
                .map(|(nodes, each)| nodes * each);
            product.map_or(
                if cells[each].is_empty() {
                    cells[nodes].clone() + " nodes of unknown size"
                } else {
                    cells[nodes].clone()
                },
                |ranks| ranks.to_string(),
            )
        },
    );
}

/// Beside a maximum or a mean, "min" is the minimum and no unit.
fn settle_min(sheet: &mut Sheet) {
    if sheet.headings.iter().any(|heading| {
        heading.has_any(&["max", "avg", "mean", "median", "average", "maximum"])
            && !heading.has_any(&["min", "rss", "memory", "mem"])
    }) {
        for heading in sheet
            .headings
            .iter_mut()
            .filter(|heading| !heading.text.contains("(min") && !heading.text.contains("[min"))
        {
            heading
                .words
                .iter_mut()
                .find(|word| *word == "min")
                .into_iter()
                .for_each(|word| *word = "minimum".to_owned());
        }
    }
}

/// Beside "ideal time", "measured" is a time too.
fn name_by_the_ideal(sheet: &mut Sheet) {
    let Some(ideal) = sheet
        .headings
        .iter()
        .find(|heading| columns::is_ideal(heading))
    else {
        return;
    };
    let kind: Vec<_> = ideal
        .words
        .iter()
        .filter(|word| !columns::is_ideal(&Heading::new(word)))
        .cloned()
        .collect();
    let is_bare = |heading: &&mut Heading| {
        ["measured", "actual", "observed", "achieved"].contains(&heading.key().as_str())
    };
    sheet
        .headings
        .iter_mut()
        .filter(is_bare)
        .for_each(|heading| heading.words.extend(kind.clone()));
}
