"""What a node sends, and when."""
