"""A gRPC server that only repeats its request: what the transport alone allows. It ends with its input."""

import asyncio
import sys

import grpc


async def main(address):
    async def repeat(request, context):
        return request

    server = grpc.aio.server()
    methods = {"Repeat": grpc.unary_unary_rpc_method_handler(repeat)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Echo", methods)])
    server.add_insecure_port(address)
    await server.start()
    await asyncio.to_thread(sys.stdin.read)
    await server.stop(None)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
