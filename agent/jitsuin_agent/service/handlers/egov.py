"""EgovService."""

from jitsuin.v1 import egov_pb2 as pb
from jitsuin_agent.documents.messages.worker_pb2 import Job
from jitsuin_agent.errors import blame
from jitsuin_agent.service.broker import jobs
from jitsuin_agent.service.serving.call import Call
from jitsuin_agent.service.serving.rpc import Handlers, rpc
from jitsuin_agent.settings.rights import Right


class Egov(Handlers):
    SERVICE = pb.DESCRIPTOR.services_by_name["EgovService"]

    @rpc(Right.SIGN, "egov.describe")
    async def DescribeEgovApplication(
        self, request: pb.DescribeEgovApplicationRequest, call: Call
    ) -> pb.DescribeEgovApplicationResponse:
        with blame("structure"):
            return (await jobs.read(call, Job(describe_egov=True), request.structure)).egov
