"""The CPU and CUDA implementations of the protocol in `protocol.py`."""
