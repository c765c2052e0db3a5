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
HEAVY = 4  # of those, ensembles, spectra, sweeps and sensitivities
PROCESSES = 2  # fits at work beside it
READINGS = 1  # files being read beside it
WAITING = 200  # for each kind of place
FILES = 20  # that are opened with a model
BY_HAND_BYTES = 1_000_000  # of data that travel with each move of a slider
FORECAST = 200  # rows
PARTICLES = 20_000
