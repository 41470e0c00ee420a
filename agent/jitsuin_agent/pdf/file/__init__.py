"""The PDF file itself, whatever is signed in it: its objects, cross-references, encryption and pages."""
