"""OpenSSL as the other party: its CA, OCSP responder and TSA, with nothing of ours in them."""

from jitsuin_agent.pki.certificate import read_certificates
from support.tools import openssl, run

_CONFIG = """
[ca]
default_ca = authority
[authority]
database = index.txt
new_certs_dir = .
certificate = ca.pem
private_key = ca.key
rand_serial = yes
default_md = sha256
default_days = 30
default_crl_days = 7
policy = anything
[anything]
commonName = supplied
[signer]
keyUsage = critical, nonRepudiation
authorityInfoAccess = OCSP;URI:{url}/openssl/ocsp
[stamper]
extendedKeyUsage = critical, timeStamping
authorityInfoAccess = OCSP;URI:{url}/openssl/ocsp
[responder]
extendedKeyUsage = OCSPSigning
[tsa]
default_tsa = stamping
[stamping]
serial = tsa.serial
signer_cert = stamper.pem
signer_key = stamper.key
signer_digest = sha256
default_policy = 2.999.5
other_policies = 2.999.6
digests = sha256, sha384
accuracy = secs:1, millisecs:500
clock_precision_digits = 3
tsa_name = yes
"""
_NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")


class OpensslPki:
    """Serves under /openssl/ of a `support.pki.Pki`."""

    def __init__(self, folder, pki):
        self.folder, self.tsa_url = folder, f"{pki.url}/openssl/tsa"
        (folder / "openssl.cnf").write_text(_CONFIG.format(url=pki.url))
        (folder / "index.txt").write_text("")
        self._run("req", "-x509", *_NEW_KEY, "-subj", "/CN=OpenSSL CA", "-keyout", "ca.key", "-out", "ca.pem")
        self.root = read_certificates((folder / "ca.pem").read_bytes())[0]
        self.issue("stamper", "stamper")
        self.issue("responder", "responder")
        pki.routes.update({"/openssl/ocsp": self.ocsp, "/openssl/tsa": self.stamp})

    def issue(self, name, profile="signer"):
        self._run("req", *_NEW_KEY, "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", "csr")
        return self.certify(name, profile)

    def certify(self, name, profile="signer"):
        """Issue NAME.pem for the request in the file `csr`."""
        self._ca("-batch", "-notext", "-extensions", profile, "-in", "csr", "-out", f"{name}.pem")
        return read_certificates((self.folder / f"{name}.pem").read_bytes())[0]

    def revoke(self, name):
        self._ca("-revoke", f"{name}.pem", "-crl_reason", "keyCompromise")

    def crl(self):
        return self._ca("-gencrl")

    def ocsp(self, request):
        (self.folder / "request").write_bytes(request)
        responder = (
            "-index",
            "index.txt",
            "-CA",
            "ca.pem",
            "-rsigner",
            "responder.pem",
            "-rkey",
            "responder.key",
        )
        self._run("ocsp", *responder, "-reqin", "request", "-respout", "response")
        return (self.folder / "response").read_bytes()

    def stamp(self, request):
        (self.folder / "query").write_bytes(request)
        return run(
            "openssl", "ts", "-reply", "-config", "openssl.cnf", "-queryfile", "query", cwd=self.folder
        ).stdout

    def _ca(self, *arguments):
        return self._run("ca", "-config", "openssl.cnf", *arguments)

    def _run(self, *arguments):
        return openssl(*arguments, cwd=self.folder)
