"""The paper's method: masters, Phase I and Phase II. `dantzig_wolfe.py` is the place to start."""
