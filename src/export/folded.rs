//! Folded stacks, which flame-graph tools read: the functions from the outermost, and then microseconds of work.

use std::io::{Result, Write};

use critpath_trace::Nanos;
use rustc_hash::FxHashMap;

use crate::Run;
use crate::measure::functions::tree::Times;
use crate::measure::path::CriticalPath;
use crate::wording::text::printable;

pub fn write(run: &Run, out: &mut dyn Write) -> Result<()> {
    let functions = CriticalPath::of(run, run.detail).functions;
    let mut line = |root: &str, stack: &str, time: Nanos| match (time + 500) / 1000 {
        0 => Ok(()),
        microseconds => writeln!(out, "{root}{stack} {microseconds}"),
    };
    let mut names = FxHashMap::default();
    let mut stack = String::new();
    // The nodes in `stack`, each with the length that it had before.
    let mut open: Vec<(usize, usize)> = Vec::new();
    for (number, node) in functions.tree.nodes().enumerate().skip(1) {
        while let Some((_, length)) = open.pop_if(|(last, _)| *last != node.caller) {
            stack.truncate(length);
        }
        open.push((number, stack.len()));
        let name = names
            .entry(node.function())
            .or_insert_with(|| printable(run.trace.name(node.function())).replace(';', ","));
        stack.push(';');
        stack.push_str(name);
        let Times {
            on_path,
            everywhere,
        } = node.own;
        line("[critical path]", &stack, on_path)?;
        line("[off the path]", &stack, everywhere.saturating_sub(on_path))?;
    }
    let absence = (functions.off_cpu_s * 1e9) as Nanos;
    line("[critical path]", ";[off the processor]", absence)
}
