"""`make fuzz`: atheris on each target in turn, on one core. See docs/design/development.md."""

import argparse
import hashlib
import io
import multiprocessing
import os
import re
import signal
import sys
import traceback
from contextlib import redirect_stderr
from pathlib import Path
from random import Random

import atheris

with (
    redirect_stderr(io.StringIO()),
    atheris.instrument_imports(include=["jitsuin", "jitsuin_agent"], exclude=["jitsuin.v1"]),
):
    from fuzz.harness import MAX_SIZE, scratch
    from fuzz.mutation import mutate
    from fuzz.targets import TARGETS
    from jitsuin_agent import settings
    from jitsuin_agent.pki.network import directory, web  # noqa: F401

    # What is imported on first use would go without coverage.
    settings.examples()

FOLDER = Path(".fuzz")
SLOW_SECONDS = 4
MAX_MEGABYTES = 1024


class TooSlow(BaseException):
    """No `except Exception` in a parser may swallow it."""


def interrupt(*_):
    raise TooSlow


def attempt(name, data):
    """Keep one input for each place that fails, and go on."""
    try:
        signal.setitimer(signal.ITIMER_PROF, SLOW_SECONDS)
        try:
            TARGETS[name].attempt(data)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    except BaseException as error:
        place = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)[-2:]]
        kind = hashlib.sha256(repr(place).encode()).hexdigest()[:8]
        path = FOLDER / "findings" / f"{name}-{type(error).__name__}-{kind}"
        if not path.exists():
            path.write_bytes(data)
            path.with_suffix(".txt").write_text(traceback.format_exc(), errors="backslashreplace")


def change(data, max_size, seed):
    random = Random(seed)
    return atheris.Mutate(data, max_size) if random.random() < 0.2 else mutate(data, random)[:max_size]


def fuzz(name, seconds, log):
    """In a process of its own, as libFuzzer ends the one that it runs in."""
    os.dup2(log.fileno(), sys.stderr.fileno())
    corpus, seeds = FOLDER / "corpus" / name, scratch() / "seeds" / name
    corpus.mkdir(parents=True, exist_ok=True)
    seeds.mkdir(parents=True)
    for number, seed in enumerate(TARGETS[name].seeds()):
        (seeds / str(number)).write_bytes(seed)
    options = {
        "max_total_time": seconds,
        "max_len": MAX_SIZE,
        "timeout": 5 * SLOW_SECONDS,
        "rss_limit_mb": MAX_MEGABYTES,
        "artifact_prefix": FOLDER / "findings" / f"{name}-",
        "print_final_stats": 1,
    }
    arguments = [name, *(f"-{key}={value}" for key, value in options.items()), str(corpus), str(seeds)]
    signal.signal(signal.SIGPROF, interrupt)
    atheris.Setup(arguments, lambda data: attempt(name, data), custom_mutator=change)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser("make fuzz", epilog="Targets: " + ", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=600, help="for all the targets together")
    parser.add_argument("--input", type=Path, help="try this one file, and show what it raises")
    parser.add_argument("targets", nargs="*")
    options = parser.parse_args()
    names = options.targets or list(TARGETS)
    if unknown := set(names) - set(TARGETS):
        parser.error(f"There is no target {unknown.pop()}. Choose from {', '.join(TARGETS)}.")
    if options.input:
        for name in names:
            TARGETS[name].attempt(options.input.read_bytes())
        return 0

    for part in ("findings", "logs"):
        (FOLDER / part).mkdir(parents=True, exist_ok=True)
    scratch()
    share, failed = options.seconds / sum(TARGETS[name].weight for name in names), False
    for name in names:
        TARGETS[name].own_seeds()
        with (FOLDER / "logs" / name).open("w+", errors="replace") as log:
            arguments = (name, max(1, round(share * TARGETS[name].weight)), log)
            process = multiprocessing.get_context("fork").Process(target=fuzz, args=arguments)
            process.start()
            process.join()
            log.seek(0)
            runs = re.findall(r"number_of_executed_units: (\d+)", log.read()) or ["no"]
        findings = [path for path in (FOLDER / "findings").glob(f"{name}-*") if not path.suffix]
        stopped = f", stopped early (see {log.name})" if process.exitcode else ""
        print(f"{name}: {runs[-1]} inputs{stopped}", *findings, sep="\n  finding: ", flush=True)
        failed = failed or bool(findings or stopped)
    return int(failed)


sys.exit(main())
