"""What a certificate says: its ordinary fields, and the identity in a JPKI or registry certificate.

description = describe(certificate)
if description.registry:
    print(description.registry.corporate_name)

Anyone can make a certificate that follows a profile, so nothing here is a reason to trust one.
"""

from jitsuin_agent.pki.certificate import Certificate
from jitsuin_agent.pki.profiles import jpki, jpki_holder, ordinary, registry
from jitsuin_agent.pki.profiles.description import Description, Profile
from jitsuin_agent.pki.profiles.findings import Findings

__all__ = ["Description", "Profile", "describe"]


def describe(certificate: Certificate) -> Description:
    """Never fails: whatever cannot be read, or departs from the profile, becomes a finding."""
    findings = Findings()
    fields = ordinary.read(certificate, findings)
    if profile := registry.recognise(certificate, fields):
        identity = registry.read(certificate, fields, profile, findings)
        return Description(certificate, profile, fields, findings.all(), registry=identity)
    if profile := jpki.recognise(fields):
        environment = jpki.check(certificate, fields, profile, findings)
        holder = jpki_holder.read(fields.subject_alt_names, findings, required=profile in jpki.SIGNING)
        return Description(
            certificate,
            profile,
            fields,
            findings.all(),
            jpki=holder,
            jpki_environment=environment,
            genuine_jpki_root=certificate.fingerprint in jpki.GENUINE_ROOTS,
        )
    return Description(certificate, Profile.X509, fields, findings.all())
