//! `--html` and `--plots`, for every command that has them.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use clap::Args;

use super::output;
use super::progress::Progress;
use crate::report::figures::{self, Figure};
use crate::report::html::{self, Page};
use crate::{Analysis, Comparison, Error, Prediction, Result, Run};

#[derive(Args)]
pub struct Pictures {
    /// Also write a report: one page that opens with no server and no network
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write the report's plots into this folder, as SVG and PNG
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
}

/// What a page and its plots are about.
#[derive(Default)]
pub struct Shown<'a> {
    pub analysed: Option<(&'a Run, &'a Analysis)>,
    pub prediction: Option<&'a Prediction>,
    pub comparison: Option<&'a Comparison>,
}

/// A slip on the command line must not cost a trace or a table, so only pages and pictures are replaced.
pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    let is_picture = |end: &OsStr| {
        ["html", "htm", "svg", "png"]
            .iter()
            .any(|own| end.eq_ignore_ascii_case(own))
    };
    let is_markup = || {
        File::open(path)
            .ok()
            .and_then(|file| BufReader::new(file).bytes().next()?.ok())
            == Some(b'<')
    };
    let holds_data = path
        .metadata()
        .is_ok_and(|existing| existing.is_file() && existing.len() > 0);
    if holds_data && !path.extension().is_some_and(is_picture) && !is_markup() {
        return Err(Error::Usage(format!(
            "{} exists and is no report or plot; give another path",
            path.display()
        )));
    }
    std::fs::write(path, contents)
        .map_err(|error| Error::at(path, format_args!("cannot be written: {error}")))
}

impl Pictures {
    pub fn write(
        &self,
        Shown {
            analysed,
            prediction,
            comparison,
        }: Shown,
    ) -> Result<()> {
        if self.html.is_none() && self.plots.is_none() {
            return Ok(());
        }
        let progress =
            Progress::new(1 + usize::from(self.html.is_some()) + usize::from(self.plots.is_some()));
        let plot = || {
            analysed.map_or(Vec::new(), |(run, analysis)| {
                figures::analysis::sections(run, analysis)
            })
        };
        let sections = progress.step("plotting", plot);
        let predicted = prediction.map(|prediction| {
            (
                prediction,
                figures::prediction::section(prediction, analysed.is_none()),
            )
        });
        let compared =
            comparison.map(|comparison| (comparison, figures::comparison::section(comparison)));
        // In a distributed analysis all processes draw the page, and the first writes it.
        let writes = analysed.is_none_or(|(run, _)| run.partition.index() == 0);
        if let Some(path) = &self.html {
            progress.step("writing the report", || {
                let mut page = Page::default();
                analysed.into_iter().try_for_each(|(run, analysis)| {
                    html::analysis::add(&mut page, run, analysis, &sections)
                })?;
                let heading = if analysed.is_some() { "h2" } else { "h1" };
                predicted.iter().try_for_each(|(prediction, section)| {
                    html::prediction::add(&mut page, prediction, section, heading)
                })?;
                let heading = if prediction.is_some() { "h2" } else { "h1" };
                compared.iter().try_for_each(|(comparison, section)| {
                    html::comparison::add(&mut page, comparison, section, heading)
                })?;
                if writes {
                    write(path, page.finish("critpath report"))
                } else {
                    Ok(())
                }
            })?;
        }
        if !writes {
            return Ok(());
        }
        if let Some(folder) = &self.plots {
            let figures = sections
                .iter()
                .chain(predicted.iter().map(|(_, section)| section))
                .chain(compared.iter().map(|(_, section)| section))
                .flat_map(|section| &section.figures);
            progress.step("writing the plots", || write_plots(folder, figures))?;
        }
        drop(progress);
        self.plots
            .iter()
            .for_each(|folder| output::note(&format!("the plots are in {}", folder.display())));
        self.html
            .iter()
            .for_each(|path| output::note(&format!("the report is {}", path.display())));
        Ok(())
    }
}

fn write_plots<'a>(folder: &Path, mut figures: impl Iterator<Item = &'a Figure>) -> Result<()> {
    std::fs::create_dir_all(folder).map_err(|error| Error::at(folder, error))?;
    figures.try_for_each(|figure| {
        write(
            &folder.join(figure.name).with_extension("svg"),
            figure.to_svg()?,
        )?;
        write(
            &folder.join(figure.name).with_extension("png"),
            figure.to_png()?,
        )
    })
}
