"""The Ministry of Justice's object identifiers in files and messages, by part of the notice."""

from jitsuin_agent.pki.oids import MOJ

# Parts 1 and 4: the application and the change of the secret code.
TIME_LIMIT = f"{MOJ}.2.104"
SUSPENSION_SECRET_CODE = f"{MOJ}.2.105"

# Parts 3 and 5: the start exchange, in which the algorithms are agreed.
START_REQUEST = f"{MOJ}.2.21"
START_RESPONSE = f"{MOJ}.2.22"

# Part 5: suspension.
SUSPENSION_REQUEST = f"{MOJ}.2.1"
SUSPENSION_RESPONSE = f"{MOJ}.2.2"

# Part 6: OCSP extensions.
CONFIRMATION_TIME = f"{MOJ}.2.102"
OCSP_STATUS_CODE = f"{MOJ}.2.103"
