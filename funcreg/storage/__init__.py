"""From records to a file and back."""
