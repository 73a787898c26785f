//! `critpath completions` and `critpath man`.

use clap::{Args, Command};
use clap_complete::Shell;
use clap_mangen::Man;

use super::output;
use crate::{Error, Result};

/// Print a script that completes critpath's commands in a shell
#[derive(Args)]
#[command(after_help = "Examples:
  critpath completions bash > ~/.local/share/bash-completion/completions/critpath
  critpath completions fish > ~/.config/fish/completions/critpath.fish")]
pub struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut command: Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "critpath", &mut script);
        output::print(&String::from_utf8_lossy(&script))
    }
}

/// Print the manual page
#[derive(Args)]
#[command(after_help = "Examples:
  critpath man | man -l -
  critpath man > ~/.local/share/man/man1/critpath.1")]
pub struct Manual {}

impl Manual {
    /// One page, with a section for each command.
    pub fn run(self, command: Command) -> Result<()> {
        let mut command = command.disable_help_subcommand(true);
        command.build();
        let render =
            || {
                let (mut page, top) = (Vec::new(), Man::new(command.clone()));
                top.render_title(&mut page)?;
                top.render_name_section(&mut page)?;
                top.render_synopsis_section(&mut page)?;
                top.render_description_section(&mut page)?;
                let mut page = String::from_utf8_lossy(&page).into_owned();
                for subcommand in command.get_subcommands() {
                    page += &format!(
                        ".SH \"CRITPATH {}\"\n.nf\n",
                        subcommand.get_name().to_uppercase()
                    );
                    let help = subcommand
                        .clone()
                        .term_width(72)
                        .render_long_help()
                        .to_string();
                    page.extend(help.lines().map(|line| {
                        format!("\\&{}\n", line.replace('\\', "\\e").replace('-', "\\-"))
                    }));
                    page += ".fi\n";
                }
                std::io::Result::Ok(page + EXIT_STATUS)
            };
        output::print(&render().map_err(|error| Error::Input(error.to_string()))?)
    }
}

const EXIT_STATUS: &str = ".SH \"EXIT STATUS\"\n0 when done, 1 when the input could not be used, 2 for a wrong call. \
                           \\fBrecord\\fR returns the job's own status.\n";
