from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin import errors
from jitsuin.cli.framework import describe_failure
from jitsuin.cli.options import PATH, algorithm_options, connect, force_option, json_option, key_option
from jitsuin.cli.output import as_dict, complain, print_json, progress, say
from jitsuin.cli.secrets import PinSource, pin_options
from jitsuin.cli.signature_options import LEVELS, given, property_options, trust_options

if TYPE_CHECKING:
    from jitsuin.calls.base import Pin
    from jitsuin.calls.signing import SignedFile, SignOptions


@click.command()
@key_option
@click.argument("paths", nargs=-1, type=PATH, metavar="FILE...")
@click.option("-o", "--output", type=PATH, metavar="OUT", help="The signature's file, or a folder for them.")
@click.option("--attached", is_flag=True, help="Put the file inside its signature.")
@click.option("--format", type=click.Choice(["cades"], case_sensitive=False), help="cades by default.")
@click.option(
    "--level",
    type=click.Choice(["bes", "epes", *LEVELS], case_sensitive=False),
    help="bes by default. See `jitsuin extend --help`.",
)
@click.option("--pem", is_flag=True, help="Write PEM instead of DER.")
@algorithm_options
@force_option
@pin_options
@json_option
@click.option("--add-to", type=PATH, metavar="SIGNATURE", help="Sign beside the signers of this file.")
@click.option("--counter-sign", type=PATH, metavar="SIGNATURE", help="Sign the signature in this file.")
@click.option("--signature-id", metavar="ID", help="Which one, as `jitsuin verify` names it.")
@trust_options
@property_options
def command(
    key: str,
    paths: tuple[Path, ...],
    output: Path | None,
    force: bool,
    pin: PinSource,
    as_json: bool,
    add_to: Path | None,
    counter_sign: Path | None,
    signature_id: str | None,
    hash_name: str | None,
    **chosen: Any,
) -> None:
    """Sign files.

    Each gets a CAdES signature in FILE.p7s, or with --attached in FILE.p7m. One file's failure does not stop
    the others, and the exit status is that of the gravest.

    With --add-to or --counter-sign, the signature goes into an existing one, which is written to OUT or, with
    --force, replaced. FILE is then needed only if it is neither inside SIGNATURE nor beside it.
    """
    options: SignOptions = given(chosen | {"hash": hash_name})
    if (add_to and counter_sign) or (signature_id and not counter_sign):
        raise click.UsageError("Use --add-to alone, or --counter-sign with or without --signature-id.")
    if existing := add_to or counter_sign:
        target = output or existing
        if target.is_dir():
            target /= existing.name
        _add(key, existing, target, paths, signature_id or bool(counter_sign), force, pin, as_json, options)
    elif paths:
        _sign(key, _outputs(paths, output, options), force, pin, as_json, options)
    else:
        raise click.UsageError("Missing argument 'FILE...'.")


def _add(
    key: str,
    existing: Path,
    output: Path,
    paths: tuple[Path, ...],
    counter_sign: bool | str,
    force: bool,
    pin: PinSource,
    as_json: bool,
    options: "SignOptions",
) -> None:
    from jitsuin.calls.signing import SignedFile

    agent = connect()
    pin.use(
        lambda typed: agent.add_signature_file(
            key, existing, output, paths, counter_sign=counter_sign, force=force, **(options | {"pin": typed})
        ),
        key,
    )
    _report([SignedFile(existing, output)], as_json)


def _sign(
    key: str, outputs: dict[Path, Path], force: bool, pin: PinSource, as_json: bool, options: "SignOptions"
) -> None:
    agent = connect()
    results: dict[Path, SignedFile] = {}

    def sign_the_rest(typed: "Pin | None") -> None:
        rest = {source: target for source, target in outputs.items() if source not in results}
        with progress("Signing", len(rest)) as advance:
            for result in agent.sign_files(key, rest, force=force, **(options | {"pin": typed})):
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
