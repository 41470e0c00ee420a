"""xmlsec1 as the judge and the other party for XML signatures, and short ways to sign and verify."""

from lxml import etree

from jitsuin_agent import xades
from jitsuin_agent.content import Content
from jitsuin_agent.pki import pem
from jitsuin_agent.xades.xml.document import read
from support.tools import run

DSIG = "http://www.w3.org/2000/09/xmldsig#"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
ORDER = """<?xml version="1.0" encoding="UTF-8"?>
<!-- 注文書 -->
<注文 xmlns="urn:sample:order" xmlns:p="urn:sample:price" xml:lang="ja">
  <品目 Id="item" p:単位="個">印鑑 &amp; 朱肉</品目>
  <p:金額 Id="amount">12000</p:金額>
</注文>
""".encode()


def sign(pki, contents=ORDER, signer=None, **options):
    contents = [Content(contents)] if isinstance(contents, bytes) else contents
    options = xades.SignOptions(**options)
    return xades.sign(contents, signer or pki.signer(), options, pki.clock(), pki.extender()).data


def extend(pki, data, level, contents=(), **options):
    return xades.extend(data, contents, xades.ExtendOptions(level, **options), pki.extender())


def verify(pki, signed, contents=(), **policy):
    return pki.validator(**policy).validate(xades.gather(signed, contents))


def reasons(report):
    return {problem.reason for signature in report.signatures for problem in signature.problems}


def warnings(report):
    return {finding.reason for signature in report.signatures for finding in signature.findings}


def kept(before, after):
    """Whether `after` is `before` with one run of bytes inserted."""
    same = next(
        (n for n, (one, other) in enumerate(zip(before, after, strict=False)) if one != other), len(before)
    )
    return len(after) > len(before) and after.endswith(before[same:])


def _id_options(data):
    found = {
        (etree.QName(element).localname, name)
        for element in read(data).root.iter(etree.Element)
        for name in ("Id", "ID")
        if name in element.attrib
    }
    return [part for element, name in found for part in (f"--id-attr:{name}", element)]


def xmlsec_accepts(pki, folder, data, files=()):
    """Whether xmlsec1 accepts every signature and counter-signature, trusting only the root."""
    for file in files:
        (folder / file.name).write_bytes(file.data)
    (folder / "signed.xml").write_bytes(data)
    count = len(list(read(data).root.iter(f"{{{DSIG}}}Signature")))
    command = ["xmlsec1", "--verify", "--trusted-pem", pki.write_anchor(folder), *_id_options(data)]
    command += ["--enabled-reference-uris", "empty,same-doc,local,remote", "--enabled-key-data", "x509"]
    chosen = (["--node-xpath", f"(//*[local-name()='Signature'])[{n + 1}]"] for n in range(count))
    return count > 0 and all(
        run(*command, *choice, "signed.xml", cwd=folder, check=False).returncode == 0 for choice in chosen
    )


def template(*references, canonicalization=INCLUSIVE, method="rsa-sha256", key="<X509Data/>", objects=""):
    """A signature for xmlsec1 to fill in. Each reference is a URI and its transforms."""
    listed = "".join(
        f'<Reference URI="{uri}">{f"<Transforms>{transforms}</Transforms>" if transforms else ""}'
        '<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference>'
        for uri, transforms in references
    )
    return (
        f'<Signature xmlns="{DSIG}">\n<SignedInfo><!-- note -->'
        f'<CanonicalizationMethod Algorithm="{canonicalization}"/>'
        f'<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#{method}"/>{listed}</SignedInfo>'
        f"<SignatureValue/><KeyInfo>{key}</KeyInfo>{objects}</Signature>"
    )


def transform(algorithm, content=""):
    return f'<Transform Algorithm="{algorithm}">{content}</Transform>'


ENVELOPED = transform(f"{DSIG}enveloped-signature")


def xmlsec_sign(signer, folder, data):
    (folder / "key.pem").write_bytes(signer.pem())
    names = ["key.pem"]
    for number, certificate in enumerate(signer.chain[:2]):
        names.append(f"certificate{number}.pem")
        (folder / names[-1]).write_text(pem.wrap(certificate.raw, "CERTIFICATE"))
    (folder / "template.xml").write_bytes(data)
    options = ["--privkey-pem", ",".join(names), *_id_options(data)]
    return run("xmlsec1", "--sign", *options, "template.xml", cwd=folder).stdout
