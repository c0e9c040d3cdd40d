"""Usage: end_to_end.py COMMIT RELEASE WORK BINARY [FILTER...]

Runs the tests under tests/ of the source in RELEASE, with BINARY in the place of its own.
"""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

OUTDATED = Path(__file__).with_name("outdated.toml")


def build(source: Path, work: Path, binary: Path) -> dict[str, str]:
    """The test programs, by name."""
    command = ["cargo", "test", "--no-run", "--locked", "--test=*", f"--target-dir={work}",
               "--message-format=json-render-diagnostics"]
    environment = {key: value for key, value in os.environ.items() if key != "SWERVE_TEST_BINARY"}
    done = subprocess.run(command, cwd=source, env=environment, stdout=subprocess.PIPE)
    if done.returncode != 0:
        sys.exit("error: the release's tests do not compile; see what cargo reports above")
    programs = {}
    for message in map(json.loads, done.stdout.splitlines()):
        if not (program := message.get("executable")):
            continue
        if message["target"]["kind"] == ["test"]:
            programs[message["target"]["name"]] = program
        else:
            # The tests have this path compiled in. Cargo keeps the original under another name.
            os.unlink(program)
            shutil.copy(binary, program)
    return programs


def tests_in(program: str, *arguments: str) -> set[str]:
    listing = subprocess.check_output([program, "--list", "--format=terse", *arguments], text=True)
    return {line.removesuffix(": test") for line in listing.splitlines()}


def passing(program: str, source: Path, filters: list[str]) -> set[str]:
    """Runs the tests, and shows their output."""
    as_root = [] if os.geteuid() == 0 else ["sudo", "--preserve-env"]
    command = [*as_root, program, "--color=never", "--format=pretty", *filters]
    passed = set()
    with subprocess.Popen(command, cwd=source, stdout=subprocess.PIPE, text=True,
                          errors="replace") as run:
        for line in run.stdout or []:
            print(line, end="", flush=True)
            if line.startswith("test ") and line.endswith(" ... ok\n"):
                passed.add(line.split()[1])
    return passed


def main(commit: str, source: Path, work: Path, binary: Path, filters: list[str]) -> int:
    releases = tomllib.loads(OUTDATED.read_text())
    outdated = {test: reason for release, tests in releases.items() if commit.startswith(release)
                for test, reason in tests.items()}
    programs = build(source, work, binary)
    every = {f"{name}::{test}" for name, program in programs.items() for test in tests_in(program)}
    for test, reason in outdated.items():
        if test not in every:
            sys.exit(f"error: {OUTDATED} lists {test}, which the release does not have; "
                     "write it as PROGRAM::MODULE::TEST, or remove it")
        if not (isinstance(reason, str) and reason.strip()):
            sys.exit(f"error: {OUTDATED} gives no reason for {test}; say what has changed")

    ran: set[str] = set()
    passed: set[str] = set()
    for name, program in programs.items():
        if chosen := tests_in(program, *filters) - tests_in(program, "--ignored"):
            ran |= {f"{name}::{test}" for test in chosen}
            passed |= {f"{name}::{test}" for test in passing(program, source, filters)}
    if not ran:
        sys.exit(f"error: no test's name contains {' or '.join(filters)}; give another filter")

    for test in sorted(ran & outdated.keys()):
        print(f"outdated, {'but passes' if test in passed else 'and fails'}: {test}")
        print(f"    {outdated[test]}")
    failed = ran - passed - outdated.keys()
    for test in sorted(failed):
        print(f"FAILED: {test}")
    print(f"Tests: {len(ran)} run, {len(ran & passed)} passed, "
          f"{len(ran - passed - failed)} outdated, {len(failed)} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), Path(sys.argv[4]),
                  sys.argv[5:]))
