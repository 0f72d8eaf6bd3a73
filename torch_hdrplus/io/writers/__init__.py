"""The merged DNG and the finished picture."""
