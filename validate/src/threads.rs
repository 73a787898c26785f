//! What the findings about OpenMP threads say a fix would gain, against runs with that fix.

use crate::functions::PROJECT;
use crate::lab::{Lab, Result, number, shell};
use crate::table::verdict;

pub fn planted(lab: &Lab) -> Result<usize> {
    println!(
        "\n| Fault in 4 threads | Compiler | First finding | Its gain | Measured gain | Error | Within 5% |\n|---|---|---|--:|--:|--:|---|"
    );
    let (folder, mut misses) = (lab.folder("threads")?, 0);
    for compiler in ["gcc", "clang"] {
        shell(
            &folder,
            &format!("{compiler} -O2 -fopenmp {PROJECT}/tests/programs/hybrid.c"),
        )?;
        for fault in ["serial", "uneven", "lock", "task"] {
            let record = |how| {
                lab.record_in(
                    &folder,
                    "",
                    "env OMP_NUM_THREADS=4 OMP_WAIT_POLICY=passive",
                    &format!("./a.out {fault} {how}"),
                )
            };
            let analysis = lab.json("analyze", &[record("")?])?;
            let (gain, kind) = (
                number(&analysis, "/findings/0/gain_s")?,
                analysis["findings"][0]["kind"].as_str().unwrap_or_default(),
            );
            let measured = number(&analysis, "/elapsed_s")? - lab.elapsed(&record("mended")?)?;
            let error = 100.0 * (gain / measured - 1.0);
            let (met, missed) = verdict(error.abs() < 5.0);
            println!(
                "| {fault} | {compiler} | `{kind}` | {gain:.3} s | {measured:.3} s | {error:+.1}% | {met} |"
            );
            misses += missed;
        }
    }
    Ok(misses)
}
