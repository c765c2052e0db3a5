"""The page's name for each control that the library's advice calls by a flag."""

from __future__ import annotations

CONTROLS = {
    "--set": "Parameters",
    "--at": "Interventions",
    "--when": "Interventions",
    "--until": "Until",
    "--method": "Method",
    "--dt": "Step",
    "--seed": "Seed",
    "--time-unit": "Time unit",
    "--start": "Start date",
    "--target-r0": "R₀",
    "--of": "Of",
    "--log": "Log scale",
    "--skip": "Skip",
    "--runs": "Runs",
    "--runs 1000": "Ensemble",
    "--vary": "Vary",
    "--spread": "Spread",
    # Reading data
    "--where": "Rows where",
    "--time": "Time column",
    "--from": "From",
    "--to": "To",
    "--date-order": "Date order",
    "--decimal": "Decimal",
    "--count": "Count rows by",
    "--weeks": "Weeks",
    "--year": "Year",
    "--sheet": "Sheet",
    "--missing": "Also missing",
    "--separator": "Separator",
    "--encoding": "Encoding",
    "--sum": "Sum the rows that share a time",
    "--by": "A series for each",
    "--as-of": "As known on",
    "--data-unit": "Times are in",
    "--interval": "Each row counts",
    "--censored": "Cells such as <5 are ranges",
    # Fitting
    "--observe": "What it measures",
    "--free": "What to estimate",
    "--noise": "Noise",
    "--difference": "Difference column",
    "--negative": "Negative counts",
    "--param": "New parameters",
    "--bounds": "Bounds",
    "--prior": "Priors",
    "--drift": "Drifts in time",
    "--forecast": "Forecast",
    "--particles": "Particles",
}

# In the view "Fit to data", these flags are other controls.
FIT_CONTROLS = CONTROLS | {"--start": "Model starts at", "--method": "Chance"}
