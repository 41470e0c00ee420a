"""One module for each gRPC service. A handler translates, calls, and translates."""
