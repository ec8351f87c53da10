"""Private: timing and move evaluation on packed arrays, with their CPU and CUDA launchers."""
