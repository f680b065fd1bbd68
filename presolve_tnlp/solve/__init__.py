"""The attempt loop and its verdict, which keep the promise. Start reading at `call.py`."""
