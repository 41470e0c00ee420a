"""The agent's only way out: HTTP and LDAP, with limits on time, size and redirects (design rule 8).

    response = await Network(timeout=10).get("http://ca.example/ca.crl", max_size=1 << 20)

Which addresses may be contacted is for the caller to decide. Every failure is a `NetworkError`.
"""

from jitsuin_agent.pki.network.address import Address
from jitsuin_agent.pki.network.client import DEFAULT_TIMEOUT, Network
from jitsuin_agent.pki.network.results import NetworkError, Response

__all__ = ["DEFAULT_TIMEOUT", "Address", "Network", "NetworkError", "Response"]
