"""Certificates and revocation data in a file: in a signer's attributes (handbook I, 1.4), or in the lists
that all signers share (RFC 5652, 5.1, and RFC 5940)."""

from jitsuin._language import tr
from jitsuin_agent import der
from jitsuin_agent.cades.editing import Editor
from jitsuin_agent.pki import cms
from jitsuin_agent.pki.ocsp import OcspResponse
from jitsuin_agent.pki.validation.facts import ValidationData
from jitsuin_agent.pki.writing import attribute


def present(signer: cms.SignerInfo) -> bool:
    return bool(signer.unsigned(cms.CERTIFICATE_VALUES) and signer.unsigned(cms.REVOCATION_VALUES))


def in_attributes(signer: cms.SignerInfo) -> ValidationData:
    nodes = [node for value in signer.unsigned(cms.CERTIFICATE_VALUES) for node in value.members()]
    cms.require_at_most(len(nodes), cms.MAX_CERTIFICATES, tr("certificates"))
    certificates = cms.readable_certificates(node.raw for node in nodes)
    crls: list[der.Node] = []
    answers: list[der.Node] = []
    for value in signer.unsigned(cms.REVOCATION_VALUES):
        crl_list, answer_list = _revocation_lists(value)
        crls += crl_list.children if crl_list else ()
        answers += answer_list.children if answer_list else ()
    cms.require_at_most(len(crls) + len(answers), cms.MAX_REVOCATION_VALUES, tr("CRLs and OCSP answers"))
    return ValidationData(certificates, tuple(n.raw for n in crls), tuple(n.raw for n in answers))


def revocation_data(value: der.Node) -> list[der.Node]:
    """The CRLs and OCSP answers in one value of the revocation-values attribute."""
    return [member for found in _revocation_lists(value) if found for member in found.children]


def _revocation_lists(value: der.Node) -> tuple[der.Node | None, der.Node | None]:
    fields = value.fields()
    crls, answers = (fields.optional(der.context(number)) for number in range(2))
    fields.optional(der.context(2))
    fields.finish()
    return (crls and crls.inner().expect(der.SEQUENCE), answers and answers.inner().expect(der.SEQUENCE))


def add_attributes(editor: Editor, signer: cms.SignerInfo, *attributes: bytes) -> None:
    """Add unsigned attributes. Call this at most once for each signer and editor."""
    if signer.unsigned_attributes_node:
        editor.append(signer.unsigned_attributes_node, *attributes)
    elif attributes:
        editor.append(signer.node, der.implicit(1, der.set_of(*attributes)))


def add_to_attributes(editor: Editor, signer: cms.SignerInfo, data: ValidationData) -> None:
    """Put what is new of `data` in the two attributes, of which a signer has one each."""
    held = in_attributes(signer)
    certificates, crls = [found.raw for found in (data - held).certificates], list((data - held).crls)
    basic = dict.fromkeys(OcspResponse(raw).basic for raw in data.ocsp_responses)
    answers = [answer for answer in basic if answer not in held.ocsp_responses]
    created = []
    if existing := signer.unsigned(cms.CERTIFICATE_VALUES):
        editor.append(existing[-1], *certificates)
    else:
        created.append(attribute(cms.CERTIFICATE_VALUES, der.sequence(*certificates)))
    if existing := signer.unsigned(cms.REVOCATION_VALUES):
        for number, (node, members) in enumerate(
            zip(_revocation_lists(existing[-1]), (crls, answers), strict=True)
        ):
            if node:
                editor.append(node, *members)
            elif members:
                _insert_field(editor, existing[-1], number, _revocation_list(number, members))
    else:
        value = der.sequence(_revocation_list(0, crls), _revocation_list(1, answers))
        created.append(attribute(cms.REVOCATION_VALUES, value))
    add_attributes(editor, signer, *created)


def _revocation_list(number: int, members: list[bytes]) -> bytes:
    return der.explicit(number, der.sequence(*members)) if members else b""


def _insert_field(editor: Editor, parent: der.Node, number: int, field: bytes) -> None:
    if later := [child for child in parent.children if child.tag > der.context(number)]:
        editor.insert_before(later[0], field)
    else:
        editor.append(parent, field)


def add_to_lists(editor: Editor, signed: cms.SignedData, data: ValidationData) -> None:
    """Put what is new of `data` in the certificates and crls fields."""
    data -= ValidationData.in_lists(signed)
    certificates = [found.raw for found in data.certificates]
    whole = (OcspResponse(raw).whole for raw in data.ocsp_responses)
    answers = [raw for raw in dict.fromkeys(whole) if raw not in signed.ocsp_responses]
    revocations = [*data.crls, *(der.explicit(1, der.oid(cms.OCSP_RESPONSE_FORMAT), raw) for raw in answers)]
    if signed.certificates_node:
        editor.append(signed.certificates_node, *certificates)
    elif certificates:
        editor.insert_before(
            signed.crls_node or signed.signers_node, der.implicit(0, der.set_of(*certificates))
        )
    if signed.crls_node:
        editor.append(signed.crls_node, *revocations)
    elif revocations:
        editor.insert_before(signed.signers_node, der.implicit(1, der.set_of(*revocations)))
