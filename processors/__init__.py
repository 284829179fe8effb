"""Signal in, results out: synchronous, causal and blind to how the signal is chunked."""
