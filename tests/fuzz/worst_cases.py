"""Inputs that no mutation arrives at: small or within the size limits, and shaped to cost the most."""

import hashlib
import zlib
from io import BytesIO

from PIL import Image

from jitsuin_agent import der
from jitsuin_agent.algorithms import KeyType
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.names import Name
from support import cades, pdf_judges, xml_judges
from support.tools import openssl


def marks(count):
    """Combining marks in the wrong order, which Unicode normalisation sorts in quadratic time."""
    return "a" + "\u0301" * (count // 2) + "\u0316" * (count // 2)


def name(*values):
    return der.sequence(*(der.set_of(der.sequence(der.oid("2.5.4.3"), der.utf8_string(v))) for v in values))


def replaced(raw, path, new):
    node = root = der.read(raw)
    for step in path:
        node = node.children[step]
    editor = Editor(root)
    editor.replace(node, new)
    return editor.write()


def signature(pki, **options):
    return cades.sign(pki, attached=True, signer=pki.signer(key_type=KeyType.P256, **options))


def with_certificates(data, certificates):
    root = der.read(data)
    editor = Editor(root)
    editor.append(root.children[1].inner().children[3], *certificates)
    return editor.write()


def crl_named_with_marks(pki, count):
    return replaced(pki.ca.crl(), (0, 2), name(marks(count)))


def many_long_names(pki):
    raw = pki.ca.certificate.raw
    return with_certificates(
        signature(pki), [replaced(raw, (0, 5), name(str(n), *"a" * 5000)) for n in range(3)]
    )


def many_small_values(pki, count=3):
    usage = Extension("2.5.29.37", der.sequence(der.oid("2.1") * 20_000)).write()
    raw = replaced(pki.ca.certificate.raw, (0, 7), der.explicit(3, der.sequence(usage)))
    return with_certificates(signature(pki), [replaced(raw, (0, 1), der.integer(n)) for n in range(count)])


def policy_tree(pki):
    """Each CA maps every policy to every other, so the tree of RFC 5280, 6.1.2 has 8 ** 8 leaves."""
    policies = [der.oid(f"2.999.{n}") for n in range(8)]
    listed = Extension("2.5.29.32", der.sequence(*map(der.sequence, policies)))
    mapped = Extension("2.5.29.33", der.sequence(*(der.sequence(a, b) for a in policies for b in policies)))
    return _under(pki, [listed, mapped], [listed])


def repeated_policies(pki):
    listed = Extension("2.5.29.32", der.sequence(der.sequence(der.oid("2.999.1")) * 8))
    return _under(pki, [listed], [listed])


def _under(pki, of_cas, of_signer, depth=7):
    ca = pki.root
    for number in range(depth):
        ca = pki.new_ca(f"CA {number}", parent=ca, extensions=of_cas)
    return signature(pki, ca=ca, extensions=of_signer)


def name_constraints(pki):
    excluded = b"".join(der.sequence(der.tlv(0x82, b"x%d" % n)) for n in range(5000))
    names = Extension("2.5.29.17", der.sequence(*(der.tlv(0x82, b"y%d" % n) for n in range(8000))))
    return _under(pki, [Extension("2.5.29.30", der.sequence(der.explicit(1, excluded)))], [names], 1)


def crl_with_many_places(pki):
    """A signature, and a CRL whose every place must be compared with every place in the certificate."""

    def places(letter, count):
        urls = b"".join(der.tlv(0x86, b"%b%d" % (letter, n)) for n in range(count))
        return der.sequence(der.explicit(0, der.explicit(0, urls)))

    points = Extension("2.5.29.31", der.sequence(places(b"a", 8000)))
    return signature(pki, extensions=[points]), pki.ca.crl([Extension("2.5.29.28", places(b"b", 60_000))])


def rsa_key(modulus_bits, exponent_bits):
    numbers = der.sequence(der.integer((1 << modulus_bits) - 1), der.integer((1 << exponent_bits) - 3))
    return der.sequence(der.sequence(der.oid("1.2.840.113549.1.1.1"), der.null()), der.bit_string(numbers))


def group_key(oid, bits):
    """A DSA or Diffie-Hellman key."""
    numbers = ((1 << bits) - 1, (1 << 256) - 189, 2) if "10040" in oid else ((1 << bits) - 1, 2)
    parameters = der.sequence(*map(der.integer, numbers))
    return der.sequence(der.sequence(der.oid(oid), parameters), der.bit_string(der.integer(3)))


def certificate_mesh(pki):
    """Many certificates of one CA, each of which certifies all the others."""
    ca = pki.new_ca("Mesh")
    subject = Name(ca.certificate.subject.raw)
    return with_certificates(
        signature(pki, ca=ca), [ca.issue(subject, ca.key.public_key).raw for _ in range(300)]
    )


def _data(content):
    return der.sequence(der.oid("1.2.840.113549.1.7.1"), der.explicit(0, der.octet_string(content)))


def _pbes2(derivation, cipher="2.16.840.1.101.3.4.1.42"):
    cipher = der.sequence(der.oid(cipher), der.octet_string(bytes(16)))
    return der.sequence(der.oid("1.2.840.113549.1.5.13"), der.sequence(derivation, cipher))


def _pbkdf2(rounds, salt=None):
    parameters = der.sequence(salt or der.octet_string(bytes(8)), der.integer(rounds))
    return der.sequence(der.oid("1.2.840.113549.1.5.12"), parameters)


def _key_bags(derivation):
    key = der.sequence(_pbes2(derivation), der.octet_string(bytes(32)))
    return der.sequence(der.sequence(der.oid("1.2.840.113549.1.12.10.1.2"), der.explicit(0, key)))


def _pfx(content):
    return der.sequence(der.integer(3), _data(der.sequence(content)))


def pkcs12_with_split_salt():
    return _pfx(_data(_key_bags(_pbkdf2(2**31 - 1, der.tlv(0x24, der.octet_string(bytes(8)))))))


def pkcs12_with_scrypt():
    costs = der.sequence(der.octet_string(bytes(8)), *map(der.integer, (1 << 14, 8, 10_000)))
    return _pfx(_data(_key_bags(der.sequence(der.oid("1.3.6.1.4.1.11591.4.11"), costs))))


def pkcs12_with_hidden_rounds(password):
    """The key's costly derivation is inside a part that only the library can decrypt."""
    key = hashlib.pbkdf2_hmac("sha1", password.encode(), bytes(8), 1, 32)
    bags = _key_bags(_pbkdf2(2**31 - 1))
    sealed = openssl("enc", "-aria-256-cbc", "-K", key.hex(), "-iv", "00" * 16, stdin=bags)
    aria = _pbes2(_pbkdf2(1), "1.2.410.200046.1.1.12")
    info = der.sequence(der.oid("1.2.840.113549.1.7.1"), aria, der.tlv(0x80, sealed))
    encrypted = der.explicit(0, der.sequence(der.integer(0), info))
    return _pfx(der.sequence(der.oid("1.2.840.113549.1.7.6"), encrypted))


def xml_with_filter(pki, expression, elements):
    signed = xml_judges.sign(pki, b"<a>%b</a>" % (b"<b>c</b>" * elements))
    step = '<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>{}</ds:XPath>'
    return signed.replace(
        b"<ds:Transforms>", f"<ds:Transforms>{step.format(expression)}</ds:Transform>".encode(), 1
    )


def pdf_bomb():
    """Its catalogue is in a stream that inflates to 1 GB."""
    deflater = zlib.compressobj()
    first = deflater.compress(bytes(1 << 20)) + deflater.flush(zlib.Z_FULL_FLUSH)
    packed = first + (deflater.compress(bytes(1 << 20)) + deflater.flush(zlib.Z_FULL_FLUSH)) * 1000
    entries = b"/Type /XRef /Size 2 /W [1 1 1] /Root 1 0 R /Filter /FlateDecode"
    return b"%%PDF-1.5\n1 0 obj\n%b\nendobj\nstartxref\n9\n%%%%EOF\n" % pdf_judges.stream(packed, entries)


def pdf_with_a_packed_comment(index):
    """Its catalogue is an unended comment in an object stream, at place 0 or wrongly at another."""
    packed = pdf_judges.stream(b"1 0 %", b"/Type /ObjStm /N 1 /First 4")
    data = b"%%PDF-1.5\n2 0 obj\n%b\nendobj\n" % packed
    rows = pdf_judges.stream(
        bytes((0, 0, 0, 2, 2, index, 1, 9, 0)), b"/Type /XRef /Size 4 /Index [0 3] /W [1 1 1] /Root 1 0 R"
    )
    return data + b"3 0 obj\n%b\nendobj\nstartxref\n%d\n%%%%EOF\n" % (rows, len(data))


def pdf_tree():
    """Each node of its page tree has the next as both its children."""
    more = {n: b"<< /Type /Pages /Kids [%d 0 R %d 0 R] /Count 1 >>" % (n + 1, n + 1) for n in range(4, 45)}
    more[2], more[45] = more[4], b"<< /Type /Pages /Kids [] /Count 0 >>"
    return pdf_judges.document(more=more)


def huge_image():
    output = BytesIO()
    Image.new("1", (9000, 9000)).save(output, "PNG")
    return output.getvalue()
