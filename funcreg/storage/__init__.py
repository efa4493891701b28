"""From records to a file and back. Start at ``archive``.

- ``archive``: the zip file, and the errors that a bad one gives.
- ``format``: every stored field of every record.
- ``codec``: records and plain values to JSON and arrays, and back.
- ``checks``: whether the loaded records fit together.
- ``version1``: the migration from format 1.
"""
