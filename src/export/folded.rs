//! Folded stacks, which flame-graph tools read: the functions from the outermost, and then microseconds of work.

use std::io::{Result, Write};

use crate::Run;
use crate::measure::path::CriticalPath;
use crate::wording::text::printable;

pub fn write(run: &Run, out: &mut dyn Write) -> Result<()> {
    let functions = CriticalPath::of(run).functions;
    let mut line = |root: &str, stack: &str, time: u64| match (time + 500) / 1000 {
        0 => Ok(()),
        microseconds => writeln!(out, "{root};{stack} {microseconds}"),
    };
    for (number, node) in functions.tree.0.iter().enumerate().skip(1) {
        let names = functions
            .tree
            .outwards(number)
            .map(|node| printable(run.trace.name(node.function())).replace(';', ","));
        let stack = names
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .collect::<Vec<_>>()
            .join(";");
        line("[critical path]", &stack, node.own.on_path)?;
        line(
            "[off the path]",
            &stack,
            node.own.everywhere.saturating_sub(node.own.on_path),
        )?;
    }
    line(
        "[critical path]",
        "[off the processor]",
        (functions.off_cpu_s * 1e9) as u64,
    )
}
