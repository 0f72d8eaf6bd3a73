"""The page of `hdrplus view`. It needs Gradio, and gets all its pictures from `pipeline`.

`server.py` starts it behind `guard.py`. `events.py` joins its `layout.py` to its `actions.py`.
"""
