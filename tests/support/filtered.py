"""Runs a command as systemd would: `python filtered.py allow|kill CALL,CALL… COMMAND…`."""

import errno
import os
import sys

import pyseccomp

mode, names, *command = sys.argv[1:]
refused = pyseccomp.KILL_PROCESS if mode == "kill" else pyseccomp.ERRNO(errno.EPERM)
calls = pyseccomp.SyscallFilter(refused if mode == "allow" else pyseccomp.ALLOW)
for name in names.split(","):
    if pyseccomp.resolve_syscall(pyseccomp.Arch.NATIVE, name) >= 0:
        calls.add_rule(pyseccomp.ALLOW if mode == "allow" else refused, name)
calls.load()
os.execv(command[0], command)
