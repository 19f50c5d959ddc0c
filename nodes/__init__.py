"""What is inside a wearable. Arrays in, arrays out: no sockets, no clock."""
