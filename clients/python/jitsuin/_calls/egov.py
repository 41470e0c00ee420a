"""EgovService, and the zip that e-Gov takes."""

import io
import os
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from pathlib import Path

from jitsuin._calls.base import Calls
from jitsuin._calls.signer import Signer, SignSummary
from jitsuin._disk import reading, writing
from jitsuin._language import tr
from jitsuin._options.pin import Pin
from jitsuin._options.signing import SignOptions
from jitsuin.errors import BadInput
from jitsuin.v1 import common_pb2
from jitsuin.v1 import egov_pb2 as pb

_STRUCTURE = "kousei.xml"
_MAX_STRUCTURE_SIZE = 8 << 20
_MAX_FILE_SIZE = 256 << 20


class EgovCalls(Calls):
    def sign_egov(
        self,
        key: str,
        folder: Path,
        output: Path,
        *,
        force: bool = False,
        pin: str | Pin | None = None,
        reference: str = "",
        approval: str = "",
    ) -> SignSummary:
        """Sign the e-Gov application in `folder`, and write the zip to send. The folder is left as it is.

        All that can be found wrong with the application is refused before the key is used. If its kousei.xml is
        signed already, this signer is added. Files that it does not name are left out, with a warning.
        """
        if Path(os.path.realpath(output.parent)).is_relative_to(os.path.realpath(folder)):
            raise BadInput(
                "FILE_UNWRITABLE",
                tr("{output} would lie in the application's folder. Put it elsewhere.", output=output),
            )
        writing.require_free(output, force=force)
        structure = reading.read_bytes(folder / _STRUCTURE, _MAX_STRUCTURE_SIZE)
        application = self._connection.call(
            pb.DescribeEgovApplicationRequest(structure=structure), pb.DescribeEgovApplicationResponse
        )
        paths = dict(reading.find_in(folder, [*application.signed_files, *application.other_files]))
        if missing := next((name for name in application.signed_files if name not in paths), None):
            raise BadInput(
                "EGOV_FILE_MISSING",
                tr(
                    "kousei.xml names {missing}, and {folder} holds no such file.",
                    missing=missing,
                    folder=folder,
                ),
            )
        # Each is read once, so the zip holds what was signed.
        files = {name: reading.read_bytes(path, _MAX_FILE_SIZE) for name, path in paths.items()}
        options: SignOptions = {
            "format": "xades",
            "level": "plain",
            "egov": True,
            "xml_id": _signature_id(application.signature_ids),
            "pin": pin,
            "reference": reference,
            "approval": approval,
        }
        left_out = _left_out(folder, paths.values())
        summary = Signer(self._connection, key).one(
            {_STRUCTURE: structure, **{name: files[name] for name in application.signed_files}},
            options,
            lambda chunks: writing.write(
                output, _zip(application.procedure_id, files | {_STRUCTURE: b"".join(chunks)}), force=force
            ),
        )
        return SignSummary((*summary.warnings, *left_out))


def _signature_id(taken: Collection[str]) -> str:
    moment = datetime.now().astimezone()
    while (found := f"{moment:%Y%m%d%H%M%S}") in taken:
        moment += timedelta(seconds=1)
    return found


def _left_out(folder: Path, sent: Collection[Path]) -> list[common_pb2.Finding]:
    kept = set(map(writing.identity, (folder / _STRUCTURE, *sent)))
    with reading.naming_failures(folder):
        others = sorted(path.name for path in folder.iterdir() if writing.identity(path) not in kept)
    return [
        common_pb2.Finding(
            reason="EGOV_FILE_LEFT_OUT",
            message=tr("{name} is not in the zip, as kousei.xml does not name it.", name=name),
        )
        for name in (os.fsencode(name).decode(errors="replace") for name in others)
    ]


def _zip(procedure_id: str, files: Mapping[str, bytes]) -> bytes:
    import zipfile

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir(procedure_id, 0o755)
        for name, data in sorted(files.items()):
            archive.writestr(f"{procedure_id}/{name}", data)
    return packed.getvalue()
