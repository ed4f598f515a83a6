"""The engine that runs a plan on CSR arrays, on the CPU or a GPU."""
