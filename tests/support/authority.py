"""A two-level CA run by OpenSSL, so that certificates and PKCS#12 files come from outside our code."""

from support.tools import openssl

_CA = "basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign\n"


class OpensslAuthority:
    def __init__(self, folder):
        self.folder = folder
        self.root, self.intermediate = folder / "root.pem", folder / "intermediate.pem"
        self._count = 0
        root_key, self._key = self.new_key("root"), self.new_key("intermediate")
        openssl("req", "-x509", "-key", root_key, "-subj", "/CN=Test Root", "-out", self.root)
        public = openssl("pkey", "-in", self._key, "-pubout")
        self._issue(self.intermediate, public, "/CN=Test Issuing CA", self.root, root_key, _CA, 3650)

    def new_key(self, name, *options):
        path = self.folder / f"{name}.key"
        openssl(
            "genpkey", *(options or ("-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256")), "-out", path
        )
        return path

    def issue(self, public_pem, *, subject="/CN=Test Signer", usage="digitalSignature", days=365):
        self._count += 1
        path = self.folder / f"issued-{self._count}.pem"
        self._issue(
            path, public_pem, subject, self.intermediate, self._key, f"keyUsage=critical,{usage}\n", days
        )
        return path

    def certify(self, home, key, **options):
        """Issue a certificate for the agent's key, and store it there with its chain."""
        certificate = self.issue(home.cli("key", "public", key).stdout.encode(), **options)
        home.client.import_certificate(key, certificate, self.intermediate, self.root, replace=True)
        return certificate

    def _issue(self, path, public_pem, subject, issuer, issuer_key, extensions, days):
        public, config = path.with_suffix(".pub"), path.with_suffix(".cnf")
        public.write_bytes(public_pem)
        config.write_text(extensions)
        openssl(
            *("x509", "-new", "-force_pubkey", public, "-subj", subject, "-days", days, "-extfile", config),
            *("-CA", issuer, "-CAkey", issuer_key, "-set_serial", 100 + self._count, "-out", path),
        )
