from pathlib import Path
from typing import TYPE_CHECKING

import click

from jitsuin._language import tr
from jitsuin.cli import pipes
from jitsuin.cli.options import PATH, PATH_AS_TYPED, connect, force_option, json_option
from jitsuin.cli.output import progress
from jitsuin.cli.secrets import PdfPassword, password_option
from jitsuin.cli.signature_options import naming_options, reference_option, request_id_option
from jitsuin.cli.written import exit_status, output_path, place_outputs, report_written

if TYPE_CHECKING:
    from jitsuin._disk.batch_writing import SignedFile


@click.command()
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option(
    "-o",
    "--output",
    "out",
    type=PATH_AS_TYPED,
    metavar="OUT",
    help="The result's file, or a folder for them. With a final /, the folder is made.",
)
@click.option("--detached", is_flag=True, help="Give a PDF a .tsr file too, in place of a stamped copy.")
@reference_option
@request_id_option
@force_option
@password_option
@json_option
def command(
    paths: tuple[Path, ...],
    out: str | None,
    detached: bool,
    reference: str | None,
    request_id: str | None,
    force: bool,
    pdf_password: PdfPassword,
    as_json: bool,
) -> None:
    """Time-stamp files, with no key.

    Each file costs one stamp from the agent's time-stamp authority, and is left as it is. One file's failure does
    not stop the others.

    \b
    a.pdf -> a.stamped.pdf   with a document time-stamp
    a.csv -> a.csv.tsr       a TimeStampResp; only the file's digest is sent

    A stamped PDF can be renewed by `jitsuin archive`. A .tsr file cannot, and lasts as long as the authority's
    certificate.
    """
    from jitsuin._calls.timestamp import default_output

    pipes.require_one_reader([*paths, pdf_password.file])
    pipes.require_output(paths, out)
    outputs = place_outputs(
        {path: default_output(path, detached=detached) for path in paths}, output_path(out)
    )
    agent = connect()
    results: dict[Path, SignedFile] = {}

    def stamp(wanted: dict[Path, Path], id_: str) -> None:
        with naming_options(), progress(tr("Stamping"), len(wanted)) as advance:
            for result in agent.timestamp_files(
                wanted,
                detached=detached,
                force=force,
                reference=reference or "",
                password=pdf_password.get(),
                request_id=id_,
            ):
                results[result.source] = result
                advance()

    try:
        stamp(outputs, request_id or "")
        if locked := [path for path, result in results.items() if pdf_password.is_wanted(result.error, path)]:
            pdf_password.ask(locked[0])
            stamp({path: outputs[path] for path in locked}, f"{request_id}/password" if request_id else "")
    finally:
        report_written(list(results.values()), as_json)
    raise SystemExit(exit_status(results.values()))
