//! A real terminal: tmux, with a server of its own, running bash.

use std::path::Path;
use std::process::Command;

use swerve_lab::netns::{Process, Scratch, Switch, output, wait_until};

use super::SWERVE;

pub struct Terminal {
    _server: Process,
    directory: Scratch,
}

impl Terminal {
    /// Of 24 rows, with `swerve` on the path and talking to this switch. The prompt is `$`.
    pub fn open(switch: &Switch) -> Self {
        let directory = Scratch::new().unwrap();
        std::os::unix::fs::symlink(SWERVE, directory.path().join("swerve")).unwrap();
        let mut server = tmux(&directory);
        server
            .env("SWERVE_SOCKET", switch.socket())
            .env("HOME", directory.path());
        server.env_remove("XDG_STATE_HOME").arg("-D");
        let terminal = Self {
            _server: Process::spawn(server).unwrap(),
            directory,
        };
        let bash = "PS1='$ ' PATH=$HOME:$PATH HISTFILE= exec bash --norc";
        // Until the server listens, -N keeps this from starting another.
        let session = [
            "-N",
            "new-session",
            "-d",
            "-x",
            "100",
            "-y",
            "24",
            "bash",
            "-c",
            bash,
        ];
        wait_until("tmux", || {
            Ok(output(tmux(&terminal.directory).args(session)).is_ok())
        })
        .unwrap();
        terminal.wait_for_prompt("$");
        terminal
    }

    pub fn home(&self) -> &Path {
        self.directory.path()
    }

    /// Types text as it stands: `\r` is Enter, `\t` is Tab and `\x03` is Ctrl-C.
    pub fn press(&self, keys: &str) {
        output(tmux(&self.directory).args(["send-keys", "-l", "--", keys])).unwrap();
    }

    /// Waits for a screen with this text, however far apart its words are.
    #[track_caller]
    pub fn wait_for(&self, text: &str) -> String {
        let squeezed = |screen: &str| screen.split_whitespace().collect::<Vec<_>>().join(" ");
        self.wait_for_screen(text, |screen| squeezed(screen).contains(text))
    }

    /// Waits until the screen ends with a line of this text.
    #[track_caller]
    pub fn wait_for_prompt(&self, line: &str) -> String {
        self.wait_for_screen(line, |screen| {
            screen.trim_end().lines().last() == Some(line)
        })
    }

    #[track_caller]
    pub fn wait_for_screen(&self, what: &str, holds: impl Fn(&str) -> bool) -> String {
        let mut screen = String::new();
        let outcome = wait_until(what, || {
            screen = output(tmux(&self.directory).args(["capture-pane", "-p"]))?;
            Ok(holds(&screen))
        });
        assert!(outcome.is_ok(), "{outcome:?} on\n{screen}");
        screen
    }
}

fn tmux(directory: &Scratch) -> Command {
    let mut command = Command::new("tmux");
    command
        .env_remove("TMUX")
        .args(["-u", "-f", "/dev/null", "-S"]);
    command.arg(directory.path().join("tmux"));
    command
}
