"""Reading recordings, and the bank that nodes play them from."""
