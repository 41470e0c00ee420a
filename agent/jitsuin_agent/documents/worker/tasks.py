"""The table of what a worker can be asked to do. Each name is a `task` of a Job."""

from collections.abc import Callable

from jitsuin_agent.content import Content
from jitsuin_agent.documents.messages import worker_pb2 as pb
from jitsuin_agent.documents.worker import certificates, shinsei, signatures, traces
from jitsuin_agent.documents.worker.daemon import Daemon

_TASKS: dict[str, Callable[[Daemon, pb.Job, list[Content]], pb.Result]] = {
    "check_options": signatures.check_options,
    "sign": signatures.sign,
    "extend": signatures.extend,
    "verify": signatures.verify,
    "verify_batch": signatures.verify_batch,
    "extract": signatures.extract,
    "stamp_pdf": signatures.stamp_pdf,
    "trace": traces.trace,
    "describe_egov": signatures.describe_egov,
    "list_contents": signatures.list_contents,
    "describe_certificates": certificates.describe,
    "verify_certificate": certificates.verify,
    "verify_challenge": certificates.verify_challenge,
    "find_subject": certificates.find_subject,
    "build_chain": certificates.build_chain,
    "open_pkcs12": certificates.open_pkcs12,
    "inspect_shinsei": shinsei.inspect,
}


def run(daemon: Daemon, job: pb.Job, documents: list[Content]) -> pb.Result:
    return _TASKS[str(job.WhichOneof("task"))](daemon, job, documents)
