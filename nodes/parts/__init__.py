"""What sensors are made of, and what each must offer."""
