"""What `jitsuin-agent check` finds in settings that load, and yet may not do what was meant."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

from jitsuin._language import tr
from jitsuin.v1 import agent_pb2, common_pb2
from jitsuin_agent.documents.messages.common import findings
from jitsuin_agent.errors import Finding
from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.service.daemon import TOKEN_STOP_SECONDS
from jitsuin_agent.service.serving.identity import issued_by_any
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.rights import LOCAL, Right
from jitsuin_agent.settings.sections.agent import AgentSettings
from jitsuin_agent.settings.sections.aliases import AliasSettings
from jitsuin_agent.settings.sections.clients import ClientSettings
from jitsuin_agent.settings.sections.keys import KeySettings
from jitsuin_agent.settings.sections.tcp import TcpSettings
from jitsuin_agent.tokens.card.facts import Role

UNIT_STOP_SECONDS = 45
"""TimeoutStopSec in deploy/jitsuin.service."""
_PURPOSES = {"serverAuth": "1.3.6.1.5.5.7.3.1", "clientAuth": "1.3.6.1.5.5.7.3.2"}


def cross_check(loaded: Settings) -> Iterator[str]:
    """Settings that are each sound, and yet cannot do what was meant."""
    tcp = loaded.get(TcpSettings)
    if tcp.listen:
        yield from _unfit("tcp.certificate", tcp.chain[:1], "serverAuth")
        if not any(authority.valid_at(datetime.now(UTC)) for authority in tcp.client_cas):
            yield tr("tcp.client_ca is outside its validity period.")
    keys = loaded.get(KeySettings)
    patterns = [(f'keys."{name}"', name) for name in sorted({*keys.digest_signers, *keys.approval})]
    for caller, certificates in loaded.get(ClientSettings).certificates_by_caller().items():
        where = f"clients.{caller.name}"
        patterns += [(f"{where}.rights", grant.pattern) for grant in caller.grants]
        if not tcp.listen:
            yield tr("{where} cannot connect, as there is no [tcp] table.", where=where)
        elif not all(issued_by_any(certificate, tcp.client_cas) for certificate in certificates):
            yield tr("The issuer of {where}.certificate is not in tcp.client_ca.", where=where)
        yield from _unfit(f"{where}.certificate", certificates, "clientAuth")
    for where, pattern in patterns:
        if (token := pattern.partition("/")[0]) not in ("*", *loaded.tokens):
            yield tr(
                "{where} names the token {token!r}, which is not under [tokens].", where=where, token=token
            )


def _unfit(where: str, certificates: Sequence[Certificate], purpose: str) -> Iterator[str]:
    """After a renewal a client has several certificates, and one that works is enough."""
    valid = [certificate for certificate in certificates if certificate.valid_at(datetime.now(UTC))]
    usages = [certificate.extended_key_usage for certificate in valid]
    if not valid:
        yield tr("{where} is outside its validity period.", where=where)
    elif not any(usage is None or _PURPOSES[purpose] in usage for usage in usages):
        yield tr("{where} lacks the extended key usage {purpose}.", where=where, purpose=purpose)


def slow_stop(loaded: Settings) -> list[common_pb2.Finding]:
    seconds = loaded.get(AgentSettings).stop_seconds
    if seconds + TOKEN_STOP_SECONDS <= UNIT_STOP_SECONDS:
        return []
    enough = seconds + 3 * TOKEN_STOP_SECONDS
    message = tr(
        "`stop_seconds` is {seconds:g}, and the shipped systemd unit kills the agent after "
        "{unit_stop_seconds} seconds, which would cut calls off. "
        "Under systemd, set TimeoutStopSec to {enough:.0f} or more.",
        seconds=seconds,
        unit_stop_seconds=UNIT_STOP_SECONDS,
        enough=enough,
    )
    return [common_pb2.Finding(reason="STOP_TOO_SLOW", message=message, field="agent.stop_seconds")]


def unfit_aliases(
    loaded: Settings, tokens: Iterable[agent_pb2.Token], certified: set[str]
) -> list[common_pb2.Finding]:
    """Warnings about aliases whose key cannot sign.

    Keys on a card, or on a token that is not ready, cannot be checked.
    """
    unasked = {
        token.name
        for token in tokens
        if token.state != agent_pb2.TOKEN_STATE_READY or token.kind == "mynumber"
    }
    return findings(
        Finding(
            "ALIAS_KEY_UNFIT",
            tr(
                "The alias {alias} stands for {key}, which is missing or has no certificate.",
                alias=alias,
                key=key,
            ),
            alias,
        )
        for alias, key in loaded.get(AliasSettings).keys.items()
        if key not in certified and key.partition("/")[0] not in unasked
    )


def unknown_names(
    loaded: Settings, tokens: Iterable[agent_pb2.Token], names: list[str]
) -> list[common_pb2.Finding]:
    """Names that stand for nothing. They are only warnings, as the key or client may be yet to come."""
    # A card's keys have fixed names, whether or not it is there.
    keys = {
        token.name: [f"{token.name}/{role.value}" for role in Role] if token.kind == "mynumber" else names
        for token in tokens
        if token.kind == "mynumber" or token.state == agent_pb2.TOKEN_STATE_READY
    }
    return findings(_unknown_among(loaded, keys))


def _unknown_among(loaded: Settings, keys: Mapping[str, Collection[str]]) -> Iterator[Finding]:
    """`keys` has the full names of the keys on each token that could be listed."""
    callers, own = loaded.get(ClientSettings).certificates_by_caller(), loaded.get(KeySettings)
    for caller in callers:
        for grant in caller.grants:
            token, _, label = grant.pattern.partition("/")
            # "TOKEN/*" names no key in particular. A client that makes its own keys may have none yet.
            is_open = label == "*" or (label.endswith("*") and Right.MANAGE in grant.rights)
            if token in keys and not is_open and not any(map(grant.covers, keys[token])):
                yield Finding(
                    "SETTING_NAMES_NO_KEY",
                    tr(
                        "Client {caller} has rights on {pattern}, and there is no such key.",
                        caller=caller.name,
                        pattern=grant.pattern,
                    ),
                    f"clients.{caller.name}.rights",
                )
    for key in sorted({*own.digest_signers, *own.approval}):
        if (token := key.partition("/")[0]) in keys and key not in keys[token]:
            yield Finding(
                "SETTING_NAMES_NO_KEY",
                tr("There is no key {key}, so its settings under [keys] apply to nothing.", key=key),
                f'keys."{key}"',
            )
    clients = {LOCAL.name, *(caller.name for caller in callers)}
    for key, policy in own.approval.items():
        for approver in sorted(policy.approvers - clients):
            yield Finding(
                "SETTING_NAMES_NO_CLIENT",
                tr("The approver {approver!r} of {key} is not under [clients].", approver=approver, key=key),
                f'keys."{key}".approvers',
            )
