"""Prints the table of docs/performance.md. Arguments choose benchmarks by name."""

import sys

from bench import command, documents, formats, scaling, signing, verifying
from bench.measure import processor_ticks

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(
            signing.batch,
            signing.written_files,
            signing.single_calls,
            signing.slow_token,
            command.large_file,
            command.small_file,
        ),
        *(verifying.offline, scaling.files, scaling.keys, scaling.crl_entries, scaling.generations),
        *(
            scaling.long_run,
            documents.crowded,
            documents.slow_stamps,
            formats.xml,
            formats.pdf,
            verifying.folder,
        ),
    )
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
before = processor_ticks()
print("| Work | Baseline | Ratio | Goal | Measured |\n|---|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    for row in BENCHMARKS[name]():
        print(row, flush=True)
ticks, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
print(f"\nProcessor time taken by the host: {stolen / ticks:.0%}")
