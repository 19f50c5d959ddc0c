"""The radio link from node to gateway, in emulated time."""
