"""Where the cases of a batch run: in processes of this machine, or on Dask."""
