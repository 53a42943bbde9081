"""The head: surfaces, segmentation, coregistration and source spaces."""
