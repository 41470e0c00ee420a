"""The least that one call for each signature can cost: gRPC, a worker, the check and one synced write.

It builds no CMS and knows no caller, limit or failure. It serves from threads, which is the faster of gRPC's two
ways. It ends with its input.
"""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import grpc
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, utils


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


def main(folder, public_key, module, pin_file):
    idle, key = start_workers(module, pin_file), serialization.load_der_public_key(bytes.fromhex(public_key))
    log = os.open(f"{folder}/skeleton.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    scheme = padding.PKCS1v15(), utils.Prehashed(hashes.SHA256())

    def sign(digest, context):
        worker = idle.get()
        worker.sendall(digest)
        signature = worker.recv(key.key_size // 8, socket.MSG_WAITALL)
        idle.put(worker)
        key.verify(signature, digest, *scheme)
        os.write(log, signature)
        os.fsync(log)
        return signature

    server = grpc.server(ThreadPoolExecutor(4))
    methods = {"Sign": grpc.unary_unary_rpc_method_handler(sign)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Skeleton", methods)])
    server.add_insecure_port(f"unix:{folder}/skeleton.sock")
    server.start()
    sys.stdin.read()
    server.stop(None)


if __name__ == "__main__":
    main(*sys.argv[1:])
