"""The jitsuin signing agent. Its public interface is the gRPC API and the `jitsuin-agent` command."""
