"""The Dipoles menu."""
