"""What is made of source estimates."""
