"""What users read: predictions, tables and summaries. They rest on records alone."""
