"""How kernels run, on CPU threads or on CUDA. All that knows numba-cuda and CuPy is here."""
