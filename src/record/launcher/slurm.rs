//! `srun` takes one list of the variables to export, and only the last `--export` counts.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::{Launch, PRELOAD, Preload, Program, Variables, joined, names_preload};

/// These stand for `--export`, the first before the second.
const LISTS: [&str; 2] = ["SRUN_EXPORT_ENV", "SLURM_EXPORT_ENV"];

impl Launch {
    pub(super) fn tell_slurm(
        &mut self,
        programs: &[Program],
        preload: &Preload,
        variable: &Variables,
    ) {
        // With `ALL` in the list, the caller's own value wins over an assignment there.
        if preload.inherited.is_some() {
            self.variables.push((PRELOAD, preload.value()));
        }
        let exports = programs
            .iter()
            .flat_map(|program| &program.options)
            .filter(|option| option.name == "export");
        for option in exports {
            let word = self.words[option.values.start - 1].as_bytes();
            match (
                word.iter().position(|&byte| byte == b'='),
                option.values.clone().next(),
            ) {
                (Some(sign), _) => {
                    let list = extended(OsStr::from_bytes(&word[sign + 1..]), preload);
                    self.words[option.values.start - 1] = joined(&[&"--export=", &list]);
                }
                (None, Some(at)) => self.words[at] = extended(&self.words[at], preload),
                (None, None) => {}
            }
        }
        let inherited = LISTS.into_iter().find_map(variable).unwrap_or("ALL".into());
        for program in programs.iter().rev() {
            self.words.insert(
                program.start,
                joined(&[&"--export=", &extended(&inherited, preload)]),
            );
        }
    }

    /// For an `srun` that a script may start. Without a list it passes the whole environment on.
    pub(super) fn tell_unseen_slurm(&mut self, preload: &Preload, variable: &Variables) {
        self.variables.extend(
            LISTS
                .into_iter()
                .filter_map(|name| Some((name, extended(&variable(name)?, preload)))),
        );
    }
}

fn extended(list: &OsStr, preload: &Preload) -> OsString {
    let items = list
        .as_bytes()
        .split(|&byte| byte == b',')
        .map(OsStr::from_bytes);
    let (own, others): (Vec<_>, Vec<_>) = items.partition(|item| names_preload(item));
    let assignment = preload.assignment_for(own.last().copied().unwrap_or_default());
    let others = others
        .into_iter()
        .filter(|item| !item.is_empty() && !item.eq_ignore_ascii_case("NONE"));
    others
        .chain([assignment.as_os_str()])
        .collect::<Vec<_>>()
        .join(OsStr::new(","))
}
