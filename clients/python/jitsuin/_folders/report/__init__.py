"""The report for an auditor, as HTML or CSV."""
