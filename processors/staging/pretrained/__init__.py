"""Stagers that others have trained, run through ONNX Runtime."""
