"""Names in the settings that stand for nothing. They are only warnings, as the key or client may be yet to come."""

from collections.abc import Collection, Iterator, Mapping

from jitsuin._language import tr
from jitsuin_agent.errors import Finding
from jitsuin_agent.settings import Settings
from jitsuin_agent.settings.rights import LOCAL, Right
from jitsuin_agent.settings.sections.clients import ClientSettings
from jitsuin_agent.settings.sections.keys import KeySettings


def unknown_names(loaded: Settings, keys: Mapping[str, Collection[str]]) -> Iterator[Finding]:
    """`keys` has the full names of the keys on each token that could be listed."""
    callers, own = loaded.get(ClientSettings).certificates_by_caller(), loaded.get(KeySettings)
    for caller in callers:
        for grant in caller.grants:
            token, _, label = grant.pattern.partition("/")
            # These two name no key in particular, and a client that makes its own keys starts with none.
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
