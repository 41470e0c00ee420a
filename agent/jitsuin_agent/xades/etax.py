"""A warning for e-Tax files. Their schemas take only plain XML-DSig, straight inside DATA, with a valid Id."""

from jitsuin._language import spelled, tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.xades.options import SignOptions
from jitsuin_agent.xades.xml.document import Document, is_element, split_name
from jitsuin_agent.xades.xml.parsing import Element

_NAMESPACES = "http://xml.e-tax.nta.go.jp/"


def warnings(host: Document, parent: Element, signature_id: str, options: SignOptions) -> tuple[Finding, ...]:
    namespace, name = split_name(host.root.tag)
    passes = options.is_plain and parent is host.root and not signature_id[0].isdigit()
    if name != "DATA" or not namespace.startswith(_NAMESPACES) or passes:
        return ()
    procedure = next(filter(is_element, host.root), None)
    procedure_id = ("" if procedure is None else procedure.get("id", "")[:100]) or "ID_OF_THE_PROCEDURE"
    option = spelled(
        f"--level plain --element-id {procedure_id}",
        python=f'level="plain", element_ids=[{procedure_id!r}]',
        node=f'level: "SIGNATURE_LEVEL_PLAIN", xml: {{ elementIds: [{procedure_id!r}] }}',
    )
    message = tr(
        "This is an e-Tax file, and its schema rejects this signature. To pass it, sign with {option}. "
        "Choose no parent element, and no Id that starts with a digit.",
        option=option,
    )
    return (Finding("ETAX_SCHEMA", message),)
