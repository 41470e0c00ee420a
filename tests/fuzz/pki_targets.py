"""ASN.1, certificates, revocation data, time-stamps and the network's answers."""

import asyncio
import gzip
import socket
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from unittest.mock import patch

from fuzz.harness import NOW, Answering, each, pki, saved, signer, target, text
from jitsuin_agent import der
from jitsuin_agent.algorithms import Hash
from jitsuin_agent.cades.facts import gather
from jitsuin_agent.documents.messages.certificate_details import _birth_date, certificate_details
from jitsuin_agent.documents.messages.report import report_message
from jitsuin_agent.pki import chains, challenges, identifiers, ocsp, pem
from jitsuin_agent.pki.certificate import Certificate, read_certificates
from jitsuin_agent.pki.extensions import Extension
from jitsuin_agent.pki.names import Name
from jitsuin_agent.pki.network import Network, connection
from jitsuin_agent.pki.pkcs12.reading import read_pkcs12
from jitsuin_agent.pki.profiles.birth_date import BirthDate
from jitsuin_agent.pki.timestamp_client import TimestampClient
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.validation.fetching import RevocationSource
from jitsuin_agent.pki.validation.supplied import read_evidence
from support import cades, profile_certificates
from support.blocking import Blocking
from support.canned import http
from support.tools import openssl

DIGEST = Hash.SHA256.of(b"")


def _certificates():
    makers = ("jpki", "jpki_ca", "registrar", "subscriber")
    return [*(getattr(profile_certificates, name)() for name in makers), profile_certificates.jpki("1.30")]


@cache
def _signatures():
    return gather(cades.opened(cades.sign(pki(), "t", signer=signer())))


def _report(signatures, **policy):
    report_message(pki().validator(**policy).validate(signatures)).SerializeToString()


@target(lambda: [signer().certificate.raw], "registry-extensions/*")
def ber(data):
    def visit(node):
        each(node.boolean, node.integer, node.oid, node.octets, node.bits, node.flags, node.text, node.time)
        for child in node.children if node.constructed else ():
            visit(child)

    each(lambda: visit(der.read(data, allow_trailing=True)), lambda: der.read_strict(data))


def _answer():
    algorithm = signer().public_key.signing_algorithm()
    parts = (
        signer().sign(challenges.message(bytes(16), None), algorithm),
        identifiers.write_signature(algorithm),
        signer().public_key.spki,
    )
    return [der.sequence(*map(der.octet_string, parts), *(member.raw for member in signer().chain))]


@target(_answer)
def challenge_answer(data):
    fields = der.read(data).fields()
    signature, algorithm, key = (fields.take().octets() for _ in range(3))
    chain = tuple(node.raw for node in der.read(data).children[3:])
    _report(
        [challenges.gather(challenges.Answer(signature, algorithm, chain, key), bytes(16), None)],
        offline=True,
    )


def _armoured():
    wrapped = pem.wrap(signer().certificate.raw, "CERTIFICATE")
    bundle = openssl("crl2pkcs7", "-nocrl", "-certfile", saved("chain.pem", wrapped.encode()))
    return [wrapped.encode(), wrapped.encode("utf-16"), wrapped.split("-----")[2].encode(), bundle]


@target(_armoured, "jpki-ca/*.pem")
def pem_file(data):
    each(lambda: read_certificates(data), lambda: read_evidence(data))


@target(lambda: [b'CN=Taro\\, Jr,O="A+B",2.5.4.5=1,C=JP', "/C=JP/O=見本/E=a@b.example".encode()])
def typed_name(data):
    name = Name.parse(text(data))
    str(name).encode(), name.comparable


@target(lambda: [b"319800217", b"41990A1A2", b"000000000"])
def birth_date(data):
    _birth_date(BirthDate.parse(text(data)))


@target(_certificates, "jpki-ca/*.cer", weight=3)
def certificate(data):
    for found in read_certificates(data):
        each(
            lambda found=found: certificate_details(found).SerializeToString(),
            lambda found=found: chains.chain_for(found.public_key, [found, *signer().chain], NOW),
            lambda found=found: chains.fitness_warnings("key", found, NOW),
        )


def _paths():
    subtree = der.sequence(der.explicit(4, Name.parse("C=JP").raw)) + der.sequence(der.tlv(0x82, b"example"))
    policy = der.oid("2.999.1")
    extensions = [
        Extension("2.5.29.30", der.sequence(der.explicit(0, subtree)), True),
        Extension("2.5.29.32", der.sequence(der.sequence(policy))),
        Extension("2.5.29.33", der.sequence(der.sequence(policy, der.oid("2.999.2")))),
        Extension("2.5.29.36", der.sequence(der.tlv(0x80, b"\5"))),
    ]
    ca = pki().new_ca("Constrained CA", parent=pki().root, extensions=extensions)
    names = Extension("2.5.29.17", der.sequence(der.tlv(0x82, b"a.example"), der.tlv(0x81, b"a@b.example")))
    chains_ = (signer().chain, pki().signer(ca=ca, extensions=[names]).chain)
    return [der.sequence(*(member.raw for member in chain)) for chain in chains_]


@target(_paths, weight=4)
def certificate_path(data):
    """The signer's certificate first, and the caller's anchor last."""
    chain = tuple(Certificate(member.raw) for member in der.read(data).members())
    if chain:
        signature = replace(_signatures()[0], certificate=chain[0], data=ValidationData(chain))
        _report([signature], anchors=(chain[-1], *pki().anchors))


def _question():
    return ocsp.Request((ocsp.Question(ocsp.CertId.of(*signer().chain[:2])),)).write()


def _statements():
    ca = replace(pki().ca, revoked={})
    scope = der.sequence(der.explicit(0, der.explicit(0, der.tlv(0x86, ca.crl_url.encode()))))
    good = [ca.crl([Extension("2.5.29.28", scope, True)]), ca.ocsp(_question())]
    ca.revoke(signer().certificate.serial, invalid_since=NOW)
    pki().delegate(ca)
    return [*good, ca.crl(), ca.ocsp(_question())]


@target(_statements, weight=4)
def crl_and_ocsp(data):
    """As a caller supplies them, and as the signer's CA answers."""

    def answer(url, request):
        return data if url in (pki().ca.crl_url, pki().ca.ocsp_url) else pki().network.answer(url, request)

    online = replace(pki().validator(), source=Blocking(RevocationSource(Answering(answer))))
    each(
        lambda: report_message(online.validate(_signatures())),
        lambda: _report(_signatures(), offline=True, data=read_evidence(data)),
    )


def _stamp(answer):
    with patch("secrets.randbits", lambda _: 1):
        return replace(
            pki().extender(), tsa=Blocking(TimestampClient(pki().tsa.url, Answering(answer)))
        ).stamp(DIGEST)


def _replies():
    refusal = der.sequence(der.sequence(der.integer(2), der.bit_string(b"\x80", 7)))
    return [der.sequence(der.sequence(der.integer(0)), _stamp(pki().network.answer).raw), refusal]


@target(_replies, weight=3)
def timestamp_reply(data):
    signature = _signatures()[0]
    stamp = replace(signature.timestamps[0], token=_stamp(lambda *_: data))
    _report([replace(signature, timestamps=(stamp,))])


@target(lambda: [_question(), openssl("ts", "-query", "-cert", "-tspolicy", "2.999.1")])
def practice_ca_request(data):
    pki().ca.ocsp(data), pki().tsa.service.respond(data)


def _bundles():
    command = ("pkcs12", "-export", "-in", saved("key.pem", signer().pem()), "-passout", "pass:a")
    plain = ("-keypbe", "NONE", "-certpbe", "NONE", "-nomac")
    return [openssl(*command, *more) for more in (plain, ("-iter", "2"), ("-iter", "2", "-nomac"))]


@target(_bundles, weight=2)
def pkcs12(data):
    read_pkcs12(data, "a")


def _fetch(url, answer):
    """Every connection is one end of a pair, whose other end has said `answer` and no more."""

    def pair():
        ours, theirs = map(sockets.enter_context, socket.socketpair())
        theirs.sendall(answer[:30_000])
        theirs.shutdown(socket.SHUT_WR)
        return ours

    async def look_up(*_):
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", 1))]

    async def start_connection(*_, **__):
        return pair()

    network, open_connection = Blocking(Network(ldap_url="ldap://directory.example")), asyncio.open_connection
    with (
        ExitStack() as sockets,
        patch.object(connection, "look_up", look_up),
        patch("aiohappyeyeballs.start_connection", start_connection),
        patch("asyncio.open_connection", lambda *_, **__: open_connection(sock=pair())),
    ):
        each(lambda: network.get(url, max_size=999), lambda: network.ldap(url, max_size=999))


@target(lambda: [b"https://a:b@[::1]:8/c?d", b"ldap:///cn=a%20b,c=JP?crl;binary?base?(objectClass=*)?e"])
def url(data):
    _fetch(text(data), http(b"body"))


def _http_answers():
    chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\n\r\n"
    packed = http(gzip.compress(b"body"), extra="Content-Encoding: gzip\r\n")
    busy = http(status=503, extra="Retry-After: Fri, 31 Dec 2100 23:59:59 GMT\r\n")
    return [http(b"body"), http(status=302, extra="Location: http://b.example/c\r\n"), chunked, packed, busy]


@target(_http_answers)
def http_answer(data):
    _fetch("http://ca.example/ca.crl", data)


def _ldap_answers():
    name, empty = der.octet_string(b"c=JP"), der.octet_string(b"")
    values = der.sequence(der.sequence(der.octet_string(b"crl;binary"), der.set_of(name)))
    parts = (der.tlv(0x64, name + values), der.tlv(0x65, der.integer(0, der.ENUMERATED) + empty * 2))
    return [b"".join(der.sequence(der.integer(1), part) for part in parts)]


@target(_ldap_answers)
def ldap_answer(data):
    _fetch("ldap://directory.example/c=JP", data)
