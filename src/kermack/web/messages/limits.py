"""How much one request may ask for."""

from __future__ import annotations

REQUEST_BYTES = 2_000_000
UPLOAD_BYTES = 20_000_000
MODEL_CHARACTERS = 300_000
STATES = 10_000
PINS = 5
INTERVENTIONS = 50
RUNS = 10_000
CSV_VALUES = 4_000_000
SECONDS = 30.0
FIT_SECONDS = 300.0
THREADS = 8  # requests at work in the server
PROCESSES = 2  # readings and fits at work beside it
