"""Validating signatures of any format, and gathering what extends their life.

A format reads its file into `facts.SignatureFacts`, which takes no trust, clock or network. Then:

    report = validator.validate(signatures)              # validator.Validator; gives a report.Report
    validator.certificates                            # the user's anchors and intermediates

To sign above BES or to extend, a format takes an `extender.Extender`:

    extender.hash                                     # the algorithm for imprints and references
    extender.certificates                             # as validator.certificates
    extender.require_fit(signature)                   # raises InvalidSignature or Indeterminate
    extender.require_ready(level, signer.chain)       # before the key is used
    token = extender.stamp(digest)                    # a checked timestamp.Token; raises Unavailable
    evidence = extender.signer_evidence(signature)    # facts.Evidence; raises Indeterminate, with retry_at
    evidence = extender.stamp_evidence(token, signature)
    data = extender.referenced_data(signature)        # the values that C's references name, for X-Long
    data = extender.missing_data(signature)           # the ValidationData that LT or a renewal must add
"""
