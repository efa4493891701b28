"""From what users pass to records: a formula or arrays, options, and new data."""
