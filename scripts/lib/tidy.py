#!/usr/bin/python3 -B
"""Runs clang-tidy over the unity files of a CMake tree, skipping those that passed before with the same inputs."""

import argparse
import functools
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# Stamps are named by content, so that every checkout can share them.
STAMPS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "efm" / "clang-tidy"
# The compile commands are GCC's, and Clang knows neither all of its warning options nor sized deallocation by default.
CLANG_TIDY = ["clang-tidy", "--quiet", "--extra-arg=-Wno-unknown-warning-option", "--extra-arg=-fsized-deallocation"]


@dataclass(frozen=True)
class Unit:
    target: str
    folder: Path  # Where the target's sources are, relative to the root.
    file: Path
    compiler: list[str]  # The compile command without its input and output.


def read_units(tree: Path) -> list[Unit]:
    units = []
    for entry in json.loads((tree / "compile_commands.json").read_text()):
        command = shlex.split(entry["command"])
        output = command.index("-o")
        folder, _, rest = command[output + 1].partition("CMakeFiles/")
        units.append(Unit(rest.partition(".dir/")[0], Path(folder), Path(entry["file"]), command[:output]))
    return units


def portable(text: str) -> bytes:
    return text.replace(str(ROOT), "").encode()


@functools.cache
def settings() -> bytes:
    version = subprocess.run(["clang-tidy", "--version"], capture_output=True, check=True).stdout
    return version.splitlines()[0] + " ".join(CLANG_TIDY).encode() + (ROOT / ".clang-tidy").read_bytes()


def stamp_for(unit: Unit, tree: Path) -> Path | None:
    """Names everything that the verdict depends on. None if the unit's includes cannot be found."""
    rule = subprocess.run([*unit.compiler, "-M", str(unit.file)], cwd=tree, capture_output=True, text=True)
    if rule.returncode:
        return None
    digest = hashlib.sha256(settings() + portable(" ".join(unit.compiler)))
    for word in re.split(r"(?<!\\)\s+", rule.stdout.replace("\\\n", " ").strip())[1:]:
        path = tree / word.replace("\\ ", " ")
        digest.update(portable(str(path)) + portable(path.read_text(errors="replace")))
    return STAMPS / digest.hexdigest()


def passes(unit: Unit, tree: Path) -> bool:
    stamp = stamp_for(unit, tree)
    if stamp and stamp.exists():
        print(f"  {unit.target}: unchanged", flush=True)
        return True
    began = time.monotonic()
    done = subprocess.run([*CLANG_TIDY, f"--config-file={ROOT / '.clang-tidy'}", "-p", str(tree), str(unit.file)],
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        print(f"  {unit.target}: FAILED\n{done.stdout}", flush=True)
        return False
    print(f"  {unit.target}: passed in {time.monotonic() - began:.0f} s", flush=True)
    # A file that was edited meanwhile has not been checked.
    if stamp and stamp == stamp_for(unit, tree):
        STAMPS.mkdir(parents=True, exist_ok=True)
        stamp.touch()
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--folders", action="store_true", help="only print the targets' source folders")
    parser.add_argument("tree", type=Path)
    parser.add_argument("targets", nargs="*")
    options = parser.parse_args()
    tree = options.tree.resolve()

    units = read_units(tree)
    known = {unit.target for unit in units}
    if unknown := set(options.targets) - known:
        sys.exit(f"no such target: {', '.join(sorted(unknown))}; choose from {', '.join(sorted(known))}")
    units = [unit for unit in units if not options.targets or unit.target in options.targets]
    if options.folders:
        print(*sorted({unit.folder for unit in units}), sep="\n")
        return 0
    with ThreadPoolExecutor(options.jobs) as pool:
        verdicts = list(pool.map(functools.partial(passes, tree=tree), units))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
