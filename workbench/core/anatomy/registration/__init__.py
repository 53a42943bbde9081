"""Registration of one volume to another."""
