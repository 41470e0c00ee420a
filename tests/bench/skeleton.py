"""The least that one call for each signature can cost: gRPC, a worker, the check and one synced write.

It builds no CMS and knows no caller, limit or failure. It serves from threads, which is the faster of gRPC's two
ways, or on an asyncio loop as the daemon does. It ends with its input.
"""

import asyncio
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import grpc
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, utils

SCHEME = padding.PKCS1v15(), utils.Prehashed(hashes.SHA256())


def start_workers(module, pin_file):
    idle = SimpleQueue()
    for _ in range(2):
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-m", "bench.baseline", "worker", module, pin_file]
            subprocess.Popen(command, stdin=theirs, stdout=theirs)
        assert ours.recv(100)
        idle.put(ours)
    return idle


def start(server, sign, address):
    methods = {"Sign": grpc.unary_unary_rpc_method_handler(sign)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Skeleton", methods)])
    server.add_insecure_port(address)
    return server.start()


def serve_from_threads(address, idle, key, record):
    def sign(digest, context):
        worker = idle.get()
        worker.sendall(digest)
        signature = worker.recv(key.key_size // 8, socket.MSG_WAITALL)
        idle.put(worker)
        key.verify(signature, digest, *SCHEME)
        record(signature)
        return signature

    server = grpc.server(ThreadPoolExecutor(4))
    start(server, sign, address)
    sys.stdin.read()
    server.stop(None)


async def serve_on_loop(address, workers, key, record):
    loop, idle = asyncio.get_running_loop(), asyncio.Queue()
    while not workers.empty():
        idle.put_nowait(await asyncio.open_unix_connection(sock=workers.get()))

    async def sign(digest, context):
        reader, writer = worker = await idle.get()
        writer.write(digest)
        signature = await reader.readexactly(key.key_size // 8)
        idle.put_nowait(worker)
        key.verify(signature, digest, *SCHEME)
        await loop.run_in_executor(None, record, signature)
        return signature

    server = grpc.aio.server()
    await start(server, sign, address)
    await asyncio.to_thread(sys.stdin.read)
    await server.stop(None)


def main(way, folder, public_key, module, pin_file):
    key = serialization.load_der_public_key(bytes.fromhex(public_key))
    log = os.open(f"{folder}/{way}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def record(signature):
        os.write(log, signature)
        os.fsync(log)

    arguments = f"unix:{folder}/{way}.sock", start_workers(module, pin_file), key, record
    if way == "threads":
        serve_from_threads(*arguments)
    else:
        asyncio.run(serve_on_loop(*arguments))


if __name__ == "__main__":
    main(*sys.argv[1:])
