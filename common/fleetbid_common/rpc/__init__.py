"""The plumbing of gRPC: addresses, identities, servers and channels."""
