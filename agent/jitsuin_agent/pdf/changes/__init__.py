"""What the updates after a signature did to the document (ISO 32000-1, 12.8.2.2.2).

`usage` knows where each object is used, so that `comparison` can go straight to those that an update touches.
`ambiguity` checks that every viewer reads the update as we do.
"""
