"""A real OpenLDAP server on loopback.

with slapd(folder) as directory:
    directory.publish("CN=Sample CA,O=Sample,C=JP", certificateRevocationList=crl)
"""

import base64
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import quote

from support.ports import free_port
from support.tools import run

_CONFIG = """
include /etc/ldap/schema/core.schema
modulepath /usr/lib/ldap
moduleload back_mdb
sockbuf_max_incoming_auth 16777215
database mdb
dbnosync
suffix "C=JP"
rootdn "CN=admin,C=JP"
rootpw practice
directory "{folder}"
"""
_CLASSES = {"C": "country", "O": "organization", "OU": "organizationalUnit", "CN": "applicationProcess"}


@dataclass(frozen=True)
class Directory:
    url: str

    def url_of(self, name, attribute="certificateRevocationList;binary"):
        return f"{self.url}/{quote(name, '=,')}?{attribute}"

    def publish(self, name, **attributes):
        """Set binary attributes of the entry `name`, which is below C=JP and has no escaped commas."""
        parts = name.split(",")
        for start in reversed(range(len(parts))):
            kind = _CLASSES[parts[start].partition("=")[0].upper()]
            entry = _line("dn", ",".join(parts[start:]).encode())
            result = self._modify(
                f"{entry}changetype: add\nobjectClass: {kind}\nobjectClass: extensibleObject\n", check=False
            )
            assert result.returncode in (0, 68), result.stderr  # 68: it exists already.
        changes = (
            f"replace: {key};binary\n{_line(f'{key};binary', value)}-\n" for key, value in attributes.items()
        )
        self._modify(f"{_line('dn', name.encode())}changetype: modify\n{''.join(changes)}")

    def _modify(self, ldif, check=True):
        login = ("-x", "-D", "CN=admin,C=JP", "-w", "practice")
        return run("ldapmodify", "-H", self.url, *login, stdin=ldif.encode(), check=check)


def _line(key, value):
    return f"{key}:: {base64.b64encode(value).decode()}\n"


@contextmanager
def slapd(folder):
    """Run an empty directory for C=JP that keeps its files in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "slapd.conf").write_text(_CONFIG.format(folder=folder))
    address = "127.0.0.1", free_port()
    url = f"ldap://127.0.0.1:{address[1]}"
    with subprocess.Popen(["/usr/sbin/slapd", "-d", "0", "-f", folder / "slapd.conf", "-h", url]) as process:
        try:
            while True:
                assert process.poll() is None, "slapd did not start"
                with socket.socket() as probe:
                    if probe.connect_ex(address) == 0:
                        break
                time.sleep(0.02)
            yield Directory(url)
        finally:
            process.terminate()
