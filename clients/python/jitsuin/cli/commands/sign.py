from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin import errors
from jitsuin.cli.framework import describe_failure
from jitsuin.cli.options import PATH, algorithm_options, connect, force_option, json_option, key_option
from jitsuin.cli.output import as_dict, complain, print_json, progress, say
from jitsuin.cli.secrets import PinSource, pin_options

if TYPE_CHECKING:
    from jitsuin.calls.base import Pin
    from jitsuin.calls.signing import SignedFile, SignOptions


@click.command()
@key_option
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option("-o", "--output", type=PATH, metavar="OUT", help="The signature's file, or a folder for them.")
@click.option("--attached", is_flag=True, help="Put the file inside its signature.")
@click.option("--pem", is_flag=True, help="Write PEM instead of DER.")
@algorithm_options
@force_option
@pin_options
@json_option
def command(
    key: str,
    paths: tuple[Path, ...],
    output: Path | None,
    attached: bool,
    pem: bool,
    hash_name: Any,
    scheme: Any,
    force: bool,
    pin: PinSource,
    as_json: bool,
) -> None:
    """Sign files.

    Each gets a CAdES signature in FILE.p7s, or with --attached in FILE.p7m. One file's failure does not stop
    the others, and the exit status is that of the gravest.
    """
    options: SignOptions = {"attached": attached, "pem": pem, "hash": hash_name, "scheme": scheme}
    agent, outputs = connect(), _outputs(paths, output, options)
    results: dict[Path, SignedFile] = {}

    def sign_the_rest(given: "Pin | None") -> None:
        rest = {source: target for source, target in outputs.items() if source not in results}
        with progress("Signing", len(rest)) as advance:
            for result in agent.sign_files(key, rest, force=force, **(options | {"pin": given})):
                if isinstance(result.error, errors.PinError):
                    raise result.error
                results[result.source] = result
                advance()

    try:
        pin.use(sign_the_rest, key)
    finally:
        _report([results[source] for source in outputs if source in results], as_json)
    raise SystemExit(
        max(describe_failure(result.error)[0] if result.error else 0 for result in results.values())
    )


def _outputs(paths: tuple[Path, ...], output: Path | None, options: "SignOptions") -> dict[Path, Path]:
    from jitsuin.calls.signing import default_output

    beside = {path: default_output(path, **options) for path in paths}
    if output is None:
        return beside
    if output.is_dir():
        return {path: output / default.name for path, default in beside.items()}
    if len(beside) > 1:
        raise click.UsageError(f"With several files, -o names a folder, and {output} is not one.")
    return {paths[0]: output}


def _report(results: "list[SignedFile]", as_json: bool) -> None:
    if as_json and results:
        print_json({"results": [_as_json(result) for result in results]})
    for result in results:
        if result.error:
            message = describe_failure(result.error)[1]
            complain(message if str(result.source) in message else f"{result.source}: {message}")
        elif not as_json:
            say(f"Wrote {result.output}")


def _as_json(result: "SignedFile") -> dict[str, Any]:
    error = as_dict(errors.to_message(result.error)) if result.error else None
    return {"file": str(result.source), "output": str(result.output), "error": error}
