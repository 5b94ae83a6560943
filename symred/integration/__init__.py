"""From scalar integrals to master integrals, and on to numbers."""
