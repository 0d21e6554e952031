"""What errors of assembly add to the field."""
