"""An answer to a login challenge, as a server receives it."""

import json
from collections.abc import Mapping
from pathlib import Path

from jitsuin._disk import reading, text
from jitsuin._language import tr
from jitsuin.errors import BadInput
from jitsuin.v1.possession_pb2 import SignChallengeResponse

Answer = SignChallengeResponse | Mapping[str, object] | bytes | Path


def answer_message(answer: Answer) -> SignChallengeResponse:
    from google.protobuf import json_format

    if isinstance(answer, SignChallengeResponse):
        return answer
    try:
        if isinstance(answer, Mapping):
            fields = dict(answer)
        else:
            fields = json.loads(
                text.decode(reading.small_file(answer), answer if isinstance(answer, Path) else "JSON")
            )
        if isinstance(fields, dict):
            return json_format.ParseDict(fields, SignChallengeResponse(), ignore_unknown_fields=True)
    except (json_format.Error, ValueError, TypeError, RecursionError):
        pass
    raise BadInput(
        "ANSWER_MALFORMED",
        tr("The answer is not the JSON that `jitsuin challenge --json` prints."),
        field="answer",
    )
