"""The inside of the template and of a document worker. The daemon imports none of this."""
