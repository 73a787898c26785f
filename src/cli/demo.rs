//! `critpath demo`.

use std::path::Path;

use clap::Args;

use super::output;
use super::pictures::{Pictures, write};
use crate::report::{prediction, summary};
use crate::warning::Warning;
use crate::{Error, Predictor, Result, Run};

/// The files of a sample trace, as (name, contents).
macro_rules! sample {
    ($folder:literal: $($rank:literal)*) => {
        &[
            ("sites.critpath", include_bytes!(concat!("../../sample-traces/", $folder, "/sites.critpath")) as &[u8]),
            $((concat!("rank-", $rank, ".critpath"), include_bytes!(concat!("../../sample-traces/", $folder, "/rank-", $rank, ".critpath")))),*
        ]
    };
}

type Sample = &'static [(&'static str, &'static [u8])];

const SMALLER_RUNS: [Sample; 2] = [sample!("halo-1": 0), sample!("halo-2": 0 1)];
const ANALYSED_RUN: Sample = sample!("halo-4": 0 1 2 3);

/// Analyse and predict a bundled trace; needs no MPI
#[derive(Args)]
#[command(after_help = "Examples:
  critpath demo
  critpath demo --html demo.html")]
pub struct Demo {
    #[command(flatten)]
    pictures: Pictures,
    /// Print the analysis and the prediction as JSON
    #[arg(long)]
    json: bool,
}

fn open(sample: Sample) -> Result<Run> {
    let folder =
        tempfile::tempdir().map_err(|error| Error::at(Path::new(&std::env::temp_dir()), error))?;
    sample
        .iter()
        .try_for_each(|(name, contents)| write(&folder.path().join(name), contents))?;
    Run::open(folder.path())
}

impl Demo {
    pub fn run(self) -> Result<()> {
        let (run, mut predictor) = (open(ANALYSED_RUN)?, Predictor::default());
        SMALLER_RUNS
            .into_iter()
            .try_for_each(|sample| predictor.add_run(&open(sample)?))?;
        predictor.add_run(&run)?;
        let (mut analysis, mut predicted) = (run.analyze(), predictor.predict()?);
        // The program slept instead of computing, so it lost nothing by sharing cores.
        analysis
            .warnings
            .retain(|warning| !matches!(warning, Warning::SharedCores { .. }));
        predicted.excuse_shared_cores();
        if self.json {
            output::print_json(
                &serde_json::json!({ "schema": 1, "analysis": analysis, "prediction": predicted }),
            )?;
        } else {
            output::print(&format!(
                "A stencil with one slow rank, recorded on 1, 2 and 4 ranks.\n\n$ critpath analyze halo-4\n{}\n\
                 $ critpath predict halo-1 halo-2 halo-4\n{}\n\
                 See it drawn with `critpath demo --html demo.html`, and record your own program with\n\
                 `critpath record -- mpirun -np 4 ./app`.",
                summary::of_analysis(&analysis),
                prediction::summary(&predicted, false).trim_end().to_owned() + "\n"
            ))?;
        }
        self.pictures.write(super::pictures::Shown {
            analysed: Some((&run, &analysis)),
            prediction: Some(&predicted),
            comparison: None,
        })
    }
}
