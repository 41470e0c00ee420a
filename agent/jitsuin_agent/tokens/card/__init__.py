"""The My Number card as a token. Only `pcsc`, `application` and `driver` run in the worker process."""
