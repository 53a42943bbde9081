"""Zero-phase filters, and the convolution that applies them."""
