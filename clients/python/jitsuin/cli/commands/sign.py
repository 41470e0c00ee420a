from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jitsuin import errors
from jitsuin._language import tr
from jitsuin.cli import pipes
from jitsuin.cli.options import (
    PATH,
    PATH_AS_TYPED,
    algorithm_options,
    connect,
    force_option,
    half_width,
    json_option,
    key_option,
)
from jitsuin.cli.output import progress
from jitsuin.cli.secrets import PdfPassword, PinSource, password_option, pin_options
from jitsuin.cli.signature_options import (
    LEVELS,
    content_option,
    given,
    naming_options,
    pdf_options,
    property_options,
    request_id_option,
    trust_options,
    xml_options,
)
from jitsuin.cli.unfinished import saving_unfinished
from jitsuin.cli.written import exit_status, output_path, place_outputs, report_written

if TYPE_CHECKING:
    from jitsuin._calls.signer import SignSummary
    from jitsuin._disk.batch_writing import SignedFile
    from jitsuin._options.pin import Pin
    from jitsuin._options.signing import SignOptions


@click.command()
@key_option
@click.argument("paths", nargs=-1, type=PATH, metavar="FILE...")
@click.option(
    "-o",
    "--output",
    "out",
    type=PATH_AS_TYPED,
    metavar="OUT",
    help="The signature's file, or a folder for them. With a final /, the folder is made.",
)
@click.option("--attached", is_flag=True, help="Put the file inside its signature.")
@click.option(
    "--format", type=click.Choice(["cades", "xades", "pdf"], case_sensitive=False), help="cades by default."
)
@click.option(
    "--level",
    type=click.Choice(["plain", "bes", "epes", *LEVELS], case_sensitive=False),
    help="bes by default. epes needs --policy, and plain is XML-DSig without XAdES. See `jitsuin extend --help`.",
)
@click.option("--together", is_flag=True, help="XML: one signature covers all the files.")
@click.option("--pem", is_flag=True, help="CAdES: write PEM instead of DER.")
@click.option(
    "--reference",
    "references",
    multiple=True,
    metavar="TEXT",
    help="Your own text for the audit log, such as an invoice number. Give it once, or once for each FILE.",
)
@click.option(
    "--approval", type=half_width, metavar="ID", help="For a key with approvers: see `jitsuin approval`."
)
@request_id_option
@algorithm_options
@force_option
@pin_options
@json_option
@click.option("--add-to", type=PATH, metavar="SIGNATURE", help="Sign beside the signers of this file.")
@click.option("--counter-sign", type=PATH, metavar="SIGNATURE", help="Sign the signature in this file.")
@click.option("--signature-id", metavar="ID", help="Which one, as `jitsuin verify` names it.")
@content_option
@trust_options
@property_options
@xml_options
@pdf_options
@password_option
def command(
    key: str,
    paths: tuple[Path, ...],
    out: str | None,
    force: bool,
    pin: PinSource,
    as_json: bool,
    add_to: Path | None,
    counter_sign: Path | None,
    signature_id: str | None,
    content: tuple[Path, ...],
    hash_name: str | None,
    together: bool,
    references: tuple[str, ...],
    pdf_password: PdfPassword,
    **chosen: Any,
) -> None:
    """Sign files.

    Each file gets a signature of its own, and is left as it is. One file's failure does not stop the others,
    and the exit status is that of the gravest. The FILE - is standard input, and needs -o.

    \b
    (default)                              a.txt -> a.txt.p7s
    --attached                             a.txt -> a.txt.p7m
    --format pdf                           a.pdf -> a.signed.pdf
    --format xades                         a.xml -> a.signed.xml
    --format xades --packaging enveloping  a.txt -> a.txt.signed.xml
    --format xades --packaging detached    a.txt -> a.txt.sig.xml

    With --together, one XML signature covers all the files, and is named after the first. If enveloped, it goes
    into the first and refers to the others by name.

    With --add-to or --counter-sign, the signature goes into an existing one, which is written to OUT or, with
    --force, replaced. If the document is neither inside SIGNATURE nor beside it, name it with --content,
    as for `verify`, or as FILE.
    """
    options: SignOptions = given(chosen | {"hash": hash_name})
    if (add_to and counter_sign) or (signature_id and not counter_sign):
        raise click.UsageError(tr("Use --add-to alone, or --counter-sign with or without --signature-id."))
    existing = add_to or counter_sign
    if together and (existing or options.get("format") != "xades"):
        raise click.UsageError(tr("--together applies to a new signature with --format xades only."))
    if content and not existing:
        raise click.UsageError(
            tr("--content is for --add-to and --counter-sign. Name the files to sign without it.")
        )
    if not existing and not paths:
        raise click.UsageError(tr("Missing argument 'FILE...'."))
    if len(references) == 1:
        options["reference"], references = references[0], ()
    elif references and (existing or together or len(references) != len(paths)):
        raise click.UsageError(
            tr("Give --reference once, or once for each file that gets a signature of its own.")
        )
    pipes.require_one_reader([*paths, *content, existing, pin.file, pdf_password.file, *chosen.values()])
    if not existing:
        pipes.require_output(paths[:1] if together else paths, out)
        pipes.require_names(_outside(paths, together, options))
    if pdf_password.file:
        options["password"] = pdf_password.get()
    output = output_path(out)
    with naming_options():
        if existing:
            target = output or existing
            if target.is_dir():
                target /= existing.name
            signer, documents = signature_id or bool(counter_sign), paths + content
            add = partial(
                connect().add_signature_file,
                key,
                existing,
                target,
                documents,
                counter_sign=signer,
                force=force,
            )
            pdf_password.use(
                lambda password: _sign_once(
                    add, key, (existing, *documents), target, pin, as_json, options | {"password": password}
                ),
                existing,
            )
        elif together:
            target = _outputs(paths[:1], output, options)[paths[0]]
            sign = partial(connect().sign_file, key, paths, target, force=force)
            _sign_once(sign, key, paths, target, pin, as_json, options)
        else:
            by_file = dict(zip(paths, references, strict=False))
            _sign_each(
                key, _outputs(paths, output, options), by_file, force, pin, pdf_password, as_json, options
            )


def _outside(paths: tuple[Path, ...], together: bool, options: "SignOptions") -> tuple[Path, ...]:
    """The files that an XML signature would refer to by name."""
    from jitsuin._options.formats import shape

    return {"detached": paths, "enveloped": paths[1:] if together else ()}.get(shape(options), ())


def _sign_once(
    sign: "Callable[..., SignSummary]",
    key: str,
    inputs: tuple[Path, ...],
    output: Path,
    pin: PinSource,
    as_json: bool,
    options: "SignOptions",
) -> None:
    """Have `sign` write one signature to `output`, with the PIN among its options if the key needs one."""
    from jitsuin._disk.batch_writing import SignedFile

    with saving_unfinished(output):
        summary = pipes.with_pin(pin, key, inputs, lambda typed: sign(**(options | {"pin": typed})))
    report_written([SignedFile(inputs[0], output, warnings=summary.warnings)], as_json)


def _sign_each(
    key: str,
    outputs: dict[Path, Path],
    references: dict[Path, str],
    force: bool,
    pin: PinSource,
    pdf_password: PdfPassword,
    as_json: bool,
    options: "SignOptions",
) -> None:
    agent = connect()
    results: dict[Path, SignedFile] = {}

    def sign_the_rest(typed: "Pin | None") -> None:
        rest = {source: target for source, target in outputs.items() if source not in results}
        own = {source: text for source, text in references.items() if source in rest}
        with progress(tr("Signing"), len(rest)) as advance:
            for result in agent.sign_files(
                key, rest, force=force, references=own, **(options | {"pin": typed})
            ):
                if isinstance(result.error, errors.PinError):
                    raise result.error
                results[result.source] = result
                advance()

    try:
        pipes.with_pin(pin, key, outputs, sign_the_rest)
        locked = [
            source for source, result in results.items() if pdf_password.is_wanted(result.error, source)
        ]
        if locked:
            options["password"] = pdf_password.ask(locked[0])
            if request_id := options.get("request_id"):
                options["request_id"] = f"{request_id}/password"
            for source in locked:
                del results[source]
            pipes.with_pin(pin, key, outputs, sign_the_rest)
    finally:
        report_written([results[source] for source in outputs if source in results], as_json)
    raise SystemExit(exit_status(results.values()))


def _outputs(paths: tuple[Path, ...], output: Path | None, options: "SignOptions") -> dict[Path, Path]:
    from jitsuin._calls.signing import default_output

    return place_outputs({path: default_output(path, **options) for path in paths}, output)
