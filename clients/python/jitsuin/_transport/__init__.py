"""The gRPC connection: addresses, deadlines, retries and the API's enums."""
