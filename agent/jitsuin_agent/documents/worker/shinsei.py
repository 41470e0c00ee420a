"""The task that reads a caller's SHINSEI file."""

from jitsuin.v1 import shinsei_pb2
from jitsuin_agent.content import Content
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.documents.messages.values import digest_message
from jitsuin_agent.documents.worker.daemon import Daemon
from jitsuin_agent.registry import shinsei


def inspect(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    file = shinsei.read(bytes(documents[0].data))
    response = shinsei_pb2.InspectShinseiResponse(
        kind=shinsei_pb2.ShinseiKind.Value(f"SHINSEI_KIND_{file.kind.name}"),
        pop_valid=file.pop_valid,
        findings=findings(file.departures),
        warnings=findings(file.warnings),
        **(vars(file.application) if file.application else {}),
    )
    if key := file.public_key:
        response.public_key, response.key_description = key.spki, key.description
        response.key_fingerprint = key.fingerprint
    secret_code = digest_message(file.secret_code_digest) if file.secret_code_digest else None
    return pb.Result(shinsei=pb.InspectedShinsei(response=response, secret_code=secret_code))
