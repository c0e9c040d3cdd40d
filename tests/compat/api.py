"""Usage: api.py RELEASE WORK

Compiles a program that uses every public item of the source in RELEASE: first against that source,
which proves the program right, and then against the current directory's.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from syntax import Json
from uses import PRELUDE, Crate, Release, Use


def cargo(source: Path, arguments: list[str], environment: dict[str, str]) -> list[Json]:
    """The artifacts that it made for the workspace's libraries."""
    command = ["cargo", *arguments, "--workspace", "--lib", "--locked",
               "--message-format=json-render-diagnostics"]
    done = subprocess.run(command, cwd=source, env=os.environ | environment, stdout=subprocess.PIPE)
    if done.returncode != 0:
        sys.exit(f"error: the crates in {source} do not compile; mend what cargo reports above")
    messages = map(json.loads, done.stdout.splitlines())
    return [message for message in messages if message["reason"] == "compiler-artifact"]


class Compiler:
    """Checks lines of Rust against one tree's crates and their dependencies."""

    def __init__(self, artifacts: list[Json], program: Path):
        self.program = program
        # Those that are built in full serve build scripts and macros.
        checked = {
            artifact["target"]["name"]: Path(artifact["filenames"][0])
            for artifact in artifacts if artifact["filenames"][0].endswith(".rmeta")
        }
        self.flags = [f"--extern={name}={file}" for name, file in checked.items()]
        self.flags += {f"-Ldependency={file.parent}" for file in checked.values()}

    def errors(self, lines: list[str]) -> dict[int, str]:
        """By index. One kind of error hides the next, so it goes on without the lines at fault."""
        errors: dict[int, str] = {}
        while True:
            modules = ["" if index in errors else f"mod m{index} {{ use crate::tools::*; {line} }}"
                       for index, line in enumerate(lines)]
            self.program.write_text("\n".join([PRELUDE, *modules]))
            done = subprocess.run(
                ["rustc", "--edition=2024", "--crate-type=lib", "--emit=metadata",
                 "--error-format=json", f"--out-dir={self.program.parent}", *self.flags,
                 str(self.program)],
                stderr=subprocess.PIPE, text=True)
            if done.returncode == 0:
                return errors
            known = len(errors)
            for message in map(json.loads, done.stderr.splitlines()):
                for span in message["spans"] if message["level"] == "error" else []:
                    if span["is_primary"] and span["file_name"] == str(self.program):
                        label = f": {span['label']}" if span["label"] else ""
                        errors.setdefault(span["line_start"] - 2, message["message"] + label)
            if len(errors) == known:
                sys.exit(f"error: rustc cannot check {self.program}:\n{done.stderr}")

    def existing(self, paths: list[str]) -> set[str]:
        missing = self.errors([f"use {path};" for path in paths])
        return {path for index, path in enumerate(paths) if index not in missing}

    def broken(self, uses: list[Use]) -> list[tuple[Use, str]]:
        errors = self.errors([use.code for use in uses])
        return [(uses[index], error) for index, error in sorted(errors.items())]


def report(verdict: str, broken: list[tuple[Use, str]]) -> None:
    first_errors = {use.what: error for use, error in reversed(broken)}
    for what, error in sorted(first_errors.items()):
        print(f"{verdict}: {what.replace('r#', '').removeprefix('::')}\n    {error}")


def main(source: Path, work: Path) -> int:
    # Stable Rust has rustdoc's JSON, behind a flag that is not stable yet.
    unstable = {
        "RUSTC_BOOTSTRAP": "1",
        "RUSTDOCFLAGS":
            "-Zunstable-options --output-format json --document-hidden-items --cap-lints allow",
    }
    target = f"--target-dir={work}"
    cargo(source, ["doc", "--no-deps", target], unstable)
    crates = [Crate(json.loads(file.read_text())) for file in sorted(work.glob("doc/*.json"))]
    old = Compiler(cargo(source, ["check", target], unstable), work / "released.rs")
    uses = list(dict.fromkeys(Release(crates, old.existing).uses()))
    if not uses:
        sys.exit(f"error: rustdoc found no public item in {source}")
    if unsound := old.broken(uses):
        report("miswritten", unsound)
        sys.exit("error: the release itself refuses these uses; mend tests/compat/uses.py")

    broken = Compiler(cargo(Path.cwd(), ["check"], {}), work / "current.rs").broken(uses)
    failures = [(use, error) for use, error in broken if use.is_promised]
    report("note", [(use, error) for use, error in broken if not use.is_promised])
    report("BROKEN", failures)
    print(f"API: {len(uses)} uses of {len(crates)} crates, {len(failures)} broken")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
