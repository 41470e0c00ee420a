import inspect
import re
import subprocess
import sys

import jitsuin


def test_every_public_name_can_be_had():
    assert all(getattr(jitsuin, name) for name in jitsuin.__all__)
    assert set(jitsuin.__all__) <= set(dir(jitsuin))


def test_the_classes_in_the_methods_signatures_are_public():
    methods = [method for name, method in inspect.getmembers(jitsuin.Agent) if not name.startswith("_")]
    signatures = " ".join(str(inspect.signature(method)) for method in methods)
    named = set(re.findall(r"\bjitsuin\.(?!v1\.)[\w.]*\.(\w+)", signatures))
    assert {"Signed", "SignedFile", "SignOptions"} <= named <= set(jitsuin.__all__)


def test_importing_the_library_does_not_load_grpc():
    code = "import sys, jitsuin; sys.exit('grpc' in sys.modules or 'google.protobuf' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
