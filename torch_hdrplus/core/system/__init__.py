"""What lies outside the tensors: files, memory, devices, processes, and torch's private parts."""
