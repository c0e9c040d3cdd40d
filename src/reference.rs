//! Manual pages and shell completions, made from the tree that parses the commands.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Command, Subcommand};
use clap_complete::Shell;
use clap_mangen::Man;

#[derive(Subcommand)]
pub enum Reference {
    /// Print the script that completes these commands in a login shell
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
    /// Write a manual page for every command
    Manual {
        /// Where to put them; made if it is missing
        directory: PathBuf,
    },
}

impl Reference {
    pub fn run(self, mut tree: Command) -> Result<(), String> {
        match self {
            Self::Completions { shell } => {
                // By way of memory, because the generator panics if a write fails.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut tree, "swerve", &mut script);
                match io::stdout().write_all(&script) {
                    Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                        Err(format!("cannot write the output: {error}"))
                    }
                    _ => Ok(()),
                }
            }
            Self::Manual { directory } => {
                let mut tree = tree.disable_help_subcommand(true);
                tree.build();
                std::fs::create_dir_all(&directory)
                    .and_then(|()| write_pages(&tree, &directory))
                    .map_err(|error| {
                        format!("cannot write in {directory:?}: {error}; name another directory")
                    })
            }
        }
    }
}

fn write_pages(command: &Command, directory: &Path) -> io::Result<()> {
    Man::new(command.clone())
        .section("8")
        .source(concat!("Swerve ", env!("CARGO_PKG_VERSION")))
        .generate_to(directory)?;
    let mut visible = command.get_subcommands().filter(|it| !it.is_hide_set());
    visible.try_for_each(|command| write_pages(command, directory))
}
